"""Decides which axes of the free variables run over groups, such as subjects or sites.

The number of groups follows each data set. Any other axis keeps its length, so that a code beyond
it is an error.
"""

import functools
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.scalar as ps
from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import Elemwise

from pymc_gpdesign.posterior.model.graph_tools.axes import (
    Axis,
    ShapeEntry,
    TiedAxes,
    axes_of,
    broadcast,
    indexed_axes,
)
from pymc_gpdesign.posterior.model.graph_tools.traversal import (
    is_cast,
    is_selection,
    read_by_value,
    without_unary_ops,
)
from pymc_gpdesign.posterior.model.problem.indices import Index, as_index, indices_by_dimension

NO_LEARNED_SPREAD = "its prior has no learned mean or spread, so it is taken for a fixed effect"
NOT_FOLLOWED = "its levels could not be matched to the values of that index"
PRODUCTS = ("Dot", "Matmul", "Einsum")


@dataclass(frozen=True)
class Factor:
    """An axis of some free variables that lines up with data, or that data index.

    Attributes
    ----------
    name : str
        Its dimension's name or, if it has none, words that stand for one.
    members : frozenset
        All the axes, and entries of shapes, that have its length.
    dims : tuple of str
        The model's dimensions among those.
    written_length : int, optional
        Its length, if the model holds that as a constant, as in shape=12.
    indices : tuple of Index
        The data that index it.
    spans : tuple
        The name of each pm.Data that lines up with it, and the number of the axis that does.
    obstacle : str, optional
        Why it should keep its length.
    grows : bool
        Whether the package sets its length, which it need not if the model computes that. A
        dimension in `indices_by_dimension` grows in spite of an obstacle, if it can.
    """

    name: str
    members: frozenset
    dims: tuple[str, ...]
    written_length: int | None
    indices: tuple[Index, ...]
    spans: tuple[tuple[str, int], ...]
    obstacle: str | None
    grows: bool

    @property
    def lengths(self) -> tuple[str, ...]:
        """The names of the inputs that hold its length, if it grows."""
        return self.dims + (f"length of {self.name}",) * (self.written_length is not None)

    @property
    def reason_to_stay(self) -> str | None:
        """Why a larger index does not make it longer, or None if it does."""
        if not self.grows:
            return self.obstacle if self.lengths else None
        return f"it has the length of {self.spans[0][0]!r}" if self.spans else None


def factors_of(model: pm.Model, targets: Sequence[Variable]) -> list[Factor]:
    """Return the axes of the model's free variables whose lengths data could set."""
    if not (model.dim_lengths or any(rv.ndim for rv in model.free_RVs)):
        return []
    return list(_FactorFinder(model, targets).factors())


class _FactorFinder:
    """Follows each axis of the free variables through a model."""

    def __init__(self, model: pm.Model, targets: Sequence[Variable]) -> None:
        self._model = model
        observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
        terms = [*model.basic_RVs, *observed, *model.potentials, *targets]
        self._nodes = list(toposort(terms))
        self._axes_in_terms = _tied_axes(model, terms)
        # Other Deterministics cannot change a result, but a rebuilt model must hold them too.
        self._axes = _tied_axes(model, [*terms, *model.deterministics])
        self._data = [v for v in model.data_vars if isinstance(v, SharedVariable)]
        self._indexed = [pair for node in self._nodes for pair in indexed_axes(node)]
        self._by_dim = indices_by_dimension(model, self._nodes, self._axes_in_terms, self._data)

    def factors(self) -> Iterator[Factor]:
        names = self._named_sets()
        indices = {members: self._indices(members) for members in names}
        random = [members for members in names if self._is_random_effect(members)]
        # Data that number the groups of one variable number groups wherever they are used.
        of_groups = {index for members in random for index in indices[members]}
        for members, name in names.items():
            is_groups = members in random or not of_groups.isdisjoint(indices[members])
            factor = self._factor(members, name, indices[members], is_groups)
            if factor.indices or factor.spans:
                yield factor

    def _named_sets(self) -> dict[frozenset, str]:
        """Return each set of tied axes that may be a factor, with words for it."""
        names = dict[frozenset, str]()
        for dim in self._by_dim:
            members = self._axes_in_terms.tied_to(ShapeEntry(self._model.dim_lengths[dim], 0))
            # Without a constant length, nothing is rebuilt, and other Deterministics have no say.
            names |= {} if any(written_lengths(members)) else {members: dim}
        for rv in self._model.free_RVs:
            for axis in filter(None, axes_of(rv)):
                if not any(axis in members for members in names):
                    words = f"axis {axis.number} of " * (rv.ndim > 1) + rv.name
                    names[self._axes.tied_to(axis)] = words
        return names

    def _factor(
        self, members: frozenset, name: str, followed: tuple[Index, ...], is_groups: bool
    ) -> Factor:
        model = self._model
        lengths = {k: v for k, v in model.dim_lengths.items() if ShapeEntry(v, 0) in members}
        dims = tuple(k for k, v in lengths.items() if isinstance(v, SharedVariable))
        written = next((length for _, _, length in written_lengths(members)), None)
        spans = tuple(
            (data.name, k)
            for data in self._data
            for k in range(data.ndim)
            if Axis(data, k) in members
        )
        count = written or (int(lengths[dims[0]].get_value()) if dims else 0)
        presumed = [index for dim in dims for index in self._by_dim.get(dim, ())]
        indices = tuple(dict.fromkeys([*followed, *presumed]))
        rigidity = self._rigidity(members)
        obstacle = (
            (None if indices == followed else NOT_FOLLOWED)
            or (None if is_groups else NO_LEARNED_SPREAD)
            or rigidity
            or self._singled_out(members)
            or self._frozen_count(members, count)
        )
        grows = bool(dims or written) and not (rigidity if presumed else obstacle)
        name = dims[0] if dims else name
        return Factor(name, members, dims, written, indices, spans, obstacle, grows)

    def _indices(self, members: frozenset) -> tuple[Index, ...]:
        found = (as_index(entry, self._data) for axis, entry in self._indexed if axis in members)
        return tuple(dict.fromkeys(filter(None, found)))

    def _variables_along(self, members: frozenset) -> list[Variable]:
        return [rv for rv in self._model.free_RVs if not members.isdisjoint(axes_of(rv))]

    def _is_random_effect(self, members: frozenset) -> bool:
        """Return whether the levels share a free variable: in their prior, or as their scale."""
        along = self._variables_along(members)
        shared = set(self._model.free_RVs) - set(along)
        return any(
            not shared.isdisjoint(read_by_value([rv, *self._multipliers(rv)])) for rv in along
        )

    def _multipliers(self, rv: Variable) -> Iterator[Variable]:
        """Yield all that multiplies a variable before anything else is done with its values."""
        multiples = {rv}
        for node in self._nodes:
            if multiples.isdisjoint(node.inputs):
                continue
            op = getattr(node.op, "core_op", node.op)
            is_product = isinstance(getattr(op, "scalar_op", None), ps.Mul | ps.TrueDiv)
            if is_product or type(op).__name__ in PRODUCTS:
                yield from (v for v in node.inputs if v not in multiples)
            elif not (
                type(op).__name__ in ("DimShuffle", "Join", "CumOp")
                or is_selection(node)
                or is_cast(node)
            ):
                continue
            multiples.update(node.outputs)

    def _rigidity(self, members: frozenset) -> str | None:
        """Say what has this length and cannot take another, if anything does."""
        for rv in self._variables_along(members):
            if np.ndim(self._model.rvs_to_initial_values[rv]):
                return f"{rv.name!r} has an initial value for each level"
        for array, axis, length in written_lengths(members):
            if isinstance(axis, Axis) and not self._is_filler(array):
                return f"it lines up with a constant array of {length} values"
        if not members.isdisjoint(self._axes.rigid):
            return "it passes through an operation that fixes its length"
        return None

    def _is_filler(self, array: Constant) -> bool:
        """Return whether an array is all 0 or all 1 and is part of a prior, as np.zeros(12) is."""
        is_uniform = isinstance(array.data, np.ndarray) and set(array.data.flat) in ({0}, {1})
        return is_uniform and array in self._in_priors

    @functools.cached_property
    def _in_priors(self) -> set[Variable]:
        return set(ancestors(self._model.free_RVs))

    def _singled_out(self, members: frozenset) -> str | None:
        """Say that a constant index or slice picks from these levels, if one does."""
        for axis, entry in self._indexed:
            bounds = (entry.start, entry.stop) if isinstance(entry, slice) else (entry,)
            sources = ancestors([bound for bound in bounds if isinstance(bound, Variable)])
            if axis in members and all(v.owner or isinstance(v, Constant) for v in sources):
                return "a target, or another part of the model, picks out particular levels"
        return None

    def _frozen_count(self, members: frozenset, count: int) -> str | None:
        """Say which number seems to be computed from the count of levels, as in u.sum() / 12."""
        if count < 2:
            return None
        forms = [count, count - 1, count / (count - 1)]
        forms += [math.sqrt(form) for form in forms]
        # These have too many other uses to be doubted.
        doubted = [number for form in forms if form not in (1, 2) for number in (form, 1 / form)]
        for number in _numbers_beside(self._nodes, members):
            if np.isclose(abs(number), doubted, rtol=1e-6, atol=0).any():
                return f"the model holds the number {number:.6g}, which may stem from its length"
        return None


def written_lengths(members: Collection) -> Iterator[tuple[Constant, Axis | ShapeEntry, int]]:
    """Yield each constant that has or states these members' length, the member, and the length."""
    for member in members:
        constant = member[0]
        if isinstance(constant, Constant):
            is_array = isinstance(member, Axis)
            lengths = constant.data.shape if is_array else np.ravel(constant.data)
            yield constant, member, int(lengths[member[1]])


def _tied_axes(model: pm.Model, outputs: Sequence[Variable]) -> TiedAxes:
    """Return the ties of the graph, with those that observations and `dims` add."""
    axes = TiedAxes(outputs)
    for rv in model.observed_RVs:
        for tie in broadcast(axes_of(rv), axes_of(model.rvs_to_values[rv])):
            axes.tie(tie)
    free_axes = {axis for rv in model.free_RVs for axis in axes_of(rv) if axis}
    for variable in (*model.data_vars, *model.basic_RVs, *model.deterministics):
        dims = model.named_vars_to_dims.get(variable.name, ())
        for axis, dim in zip(axes_of(variable), dims, strict=False):
            if axis and dim in model.dim_lengths:
                pair = (axis, ShapeEntry(model.dim_lengths[dim], 0))
                # Nothing checks a Deterministic's dims, so they may not join two variables' axes.
                joins = all(free_axes & axes.tied_to(member) for member in pair)
                if not (joins and variable in model.deterministics):
                    axes.tie(pair)
    return axes


def _numbers_beside(nodes: Sequence[Apply], members: frozenset) -> Iterator[float]:
    """Yield the constants in arithmetic on scalars, or on arrays along these axes."""
    for node in nodes:
        # A function of one number, such as the scale that PyMC makes of a prior's rate, is none.
        is_arithmetic = isinstance(node.op, Elemwise) and len(node.inputs) > 1
        if not is_arithmetic or isinstance(node.op.scalar_op, ps.Pow):
            continue
        axes = set(axes_of(node.outputs[0])) - {None}
        if node.outputs[0].dtype.startswith("float") and (not axes or axes & members):
            for operand in map(without_unary_ops, node.inputs):
                if isinstance(operand, Constant) and np.size(operand.data) == 1:
                    yield float(np.ravel(operand.data)[0])
