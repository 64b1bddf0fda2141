"""The quantities that a trial is about: scalar variables, or elements of larger ones."""

import re
from typing import NamedTuple

import pymc as pm
import pytensor.scalar as ps
from pytensor.graph import Variable, rewrite_graph
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model.graph_tools.traversal import depends_on

NONSMOOTH_SCALAR_OPS = {
    "ScalarMaximum",
    "ScalarMinimum",
    "Maximum",
    "Minimum",
    "Abs",
    "Clip",
    "Sign",
}
NONSMOOTH_TENSOR_OPS = {"Max", "Min", "Argmax", "SortOp"}


class Targets(NamedTuple):
    """The targets of a design.

    Attributes
    ----------
    names : tuple of str
        Each is a variable's name, or an element's, as in "beta[treated]".
    adjusted : bool
        Whether they are computed after a linear map of the parameters: see `methods.sandwich`.
    """

    names: tuple[str, ...]
    adjusted: bool = False


def element_of(model: pm.Model, target: str) -> tuple[Variable, tuple[int, ...]]:
    """Return the variable that a target names, and the target's index in that variable.

    A key in brackets is read as a coordinate label if it is one, and otherwise as a position.
    """
    candidates = {variable.name: variable for variable in model.free_RVs + model.deterministics}
    if isinstance(target, str) and target in candidates:
        return candidates[target], ()
    match = isinstance(target, str) and re.fullmatch(r"(.+?)\[(.*)\]", target, re.S)
    if not match or match[1] not in candidates:
        raise ValueError(
            f"target must be the name of a free variable or Deterministic, not {target!r}. "
            f"The model has {listed(candidates)}."
        )
    name, subscript = match.groups()
    variable = candidates[name]
    keys = [subscript] if variable.ndim == 1 else subscript.split(",")
    if len(keys) != variable.ndim:
        raise ValueError(
            f"{name!r} has {variable.ndim} dimension(s), so the target {target!r} needs as "
            "many labels or positions, with commas between them."
        )
    return variable, tuple(_position(model, variable, axis, key) for axis, key in enumerate(keys))


def labels_of(model: pm.Model, variable: Variable, axis: int) -> tuple[list[str], int]:
    """Return the coordinate labels of a variable's axis, if it has any, and the axis's length."""
    dims = model.named_vars_to_dims.get(variable.name) or (None,) * variable.ndim
    labels = [str(label) for label in model.coords.get(dims[axis]) or ()]
    length = variable.type.shape[axis] or len(labels)
    if not length:  # inferred from shapes alone, as a flat prior cannot be drawn from
        inferred = rewrite_graph(
            variable.shape[axis], include=("ShapeOpt", "canonicalize"), clone=True
        )
        length = int(inferred.eval(mode="FAST_COMPILE"))
    return labels, length


def _position(model: pm.Model, variable: Variable, axis: int, key: str) -> int:
    """Return the position along an axis that a label, or a number written as text, stands for."""
    labels, length = labels_of(model, variable, axis)
    for text in (key, key.strip(), key.strip().strip("'\"")):
        if text in labels:
            return labels.index(text)
    if re.fullmatch(r"-?\d+", key.strip()) and -length <= int(key) < length:
        return int(key) % length
    raise ValueError(
        f"{variable.name!r} has no element {key!r}. Give a position from 0 to {length - 1}"
        + (f", or one of {listed(labels[:20])}." if labels else ".")
    )


def target_variable(model: pm.Model, target: str) -> Variable:
    """Return the scalar that a target names, which must depend on a free variable."""
    variable, index = element_of(model, target)
    if variable.ndim != len(index):
        raise ValueError(
            f"The target {target!r} is not a scalar. Name an element, as in '{target}[0]', or "
            "make the contrast that the trial is about a pm.Deterministic."
        )
    if not depends_on([variable], model.free_RVs):
        raise ValueError(f"The target {target!r} depends on no free variable: choose another.")
    return variable[index] if index else variable


def has_kinked_target(model: pm.Model, names: tuple[str, ...]) -> bool:
    """Return whether any target is a nonsmooth function of the free variables.

    The lesser of two effects is one. An expansion at the mode would take it for just one of them.
    """
    parameter_dependent = set(model.free_RVs)
    for node in toposort([target_variable(model, name) for name in names], model.free_RVs):
        op_name = type(node.op).__name__
        if parameter_dependent.isdisjoint(node.inputs) or op_name.startswith("Shape"):
            continue
        scalar_op = getattr(node.op, "scalar_op", None)
        if (
            isinstance(scalar_op, ps.LT | ps.GT | ps.LE | ps.GE)
            or type(scalar_op).__name__ in NONSMOOTH_SCALAR_OPS
            or op_name in NONSMOOTH_TENSOR_OPS
        ):
            return True
        parameter_dependent.update(node.outputs)
    return False
