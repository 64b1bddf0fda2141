"""Rebuilds a model in which a number of groups is a constant, so that it can take any other."""

from collections.abc import Collection, Sequence

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Variable

from pymc_gpdesign.internals.of_pymc import draws_of, resized, size_of
from pymc_gpdesign.internals.of_pytensor import einsum_subscripts, on_new_inputs
from pymc_gpdesign.posterior.model.graph_tools.axes import Axis, ShapeEntry, axes_of, can_be_resized
from pymc_gpdesign.posterior.model.graph_tools.traversal import rebuilt
from pymc_gpdesign.posterior.model.problem.groups import Factor, written_lengths


def with_open_lengths(source: pm.Model, factors: Sequence[Factor]) -> pm.Model:
    """Return the model with a new dimension for each growing factor whose length is a constant.

    It shares the source's pm.Data and dimensions. Without such a factor it is the source itself.
    """
    opened = [factor for factor in factors if factor.grows and factor.written_length]
    remade = opened + [factor for factor in factors if _has_outdated_type(factor)]
    if not remade:
        return source
    model = pm.Model(model=None, check_bounds=source.check_bounds)
    for dim, length in source.dim_lengths.items():
        model.add_coord(dim, source.coords[dim], length=length)
    replacements = dict[Variable, Variable]()
    for factor in opened:
        model.add_coord(factor.lengths[-1], length=factor.written_length)
        length = model.dim_lengths[factor.lengths[-1]]
        for constant, member, _ in written_lengths(factor.members):
            with_length = _array_with_length if isinstance(member, Axis) else _shape_with_length
            so_far = replacements.get(constant, constant)
            replacements[constant] = with_length(so_far, member[1], length)

    members = frozenset().union(*(factor.members for factor in remade))
    observed = {rv: source.rvs_to_values[rv] for rv in source.observed_RVs}
    originals = [*source.basic_RVs, *observed.values(), *source.deterministics, *source.potentials]
    clones = rebuilt(originals, replacements, lambda node, new: _remade(node, new, members))
    copies = dict(zip(originals, clones, strict=True))
    dims = source.named_vars_to_dims
    for data in source.data_vars:
        model.register_data_var(data, dims=dims.get(data.name))
    for rv in source.free_RVs:
        model.register_rv(
            copies[rv],
            rv.name,
            dims=dims.get(rv.name),
            default_transform=source.rvs_to_transforms[rv],
            initval=source.rvs_to_initial_values[rv],
        )
    for rv, values in observed.items():
        model.register_rv(copies[rv], rv.name, observed=copies[values], dims=dims.get(rv.name))
    # Not by pm.Deterministic, which would name a copy that the other variables do not read.
    for original in (*source.deterministics, *source.potentials):
        copy, is_potential = copies[original], original in source.potentials
        copy.name = original.name
        (model.potentials if is_potential else model.deterministics).append(copy)
        model.add_named_variable(copy, dims=dims.get(original.name))
    return model


def _has_outdated_type(factor: Factor) -> bool:
    """Return whether a length is computed from data, while a type still holds the pilot's.

    A distribution with an inner graph is left so, if a function of the data built the model.
    """
    is_computed = any(isinstance(m, ShapeEntry) and m.shape.owner for m in factor.members)
    is_fixed = any(isinstance(m, Axis) and m.fixed_length for m in factor.members)
    return is_computed and is_fixed and not factor.lengths


def _shape_with_length(shape: Variable, position: int, length: Variable) -> Variable:
    if not shape.ndim:
        return length
    entries = list(shape.data) if isinstance(shape, Constant) else list(shape.owner.inputs)
    entries[position] = length
    return pt.as_tensor(entries)


def _array_with_length(array: Variable, axis: int, length: Variable) -> Variable:
    """Return an array whose values are all equal, with another length along one axis."""
    shape = [fixed or array.shape[k] for k, fixed in enumerate(array.type.shape)]
    shape[axis] = length
    value = array.data.flat[0] if isinstance(array, Constant) else array.owner.inputs[0]
    return pt.alloc(value, *shape)


def _remade(node: Apply, inputs: list[Variable], opened: Collection) -> Sequence[Variable]:
    """Return the outputs of the node on new inputs, in which the `opened` axes have no length."""
    axes = (axis for v in (*node.inputs, *node.outputs) for axis in axes_of(v))
    has_old_inner_graph = hasattr(node.op, "inner_outputs") and any(axis in opened for axis in axes)
    if has_old_inner_graph and can_be_resized(node):
        if subscripts := einsum_subscripts(node):
            return [pt.einsum(subscripts, *inputs)]
        if size_of(node) is not None:
            unchecked = Apply(node.op, inputs, [output.type() for output in node.outputs])
            draws, size = draws_of(unchecked), size_of(unchecked)
            return [resized(v, size) if v is draws else v for v in unchecked.outputs]
    return node.outputs if inputs == node.inputs else on_new_inputs(node, inputs)
