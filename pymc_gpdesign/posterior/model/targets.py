"""The quantities that a trial is about: scalar variables, or elements of larger ones."""

import re
from typing import NamedTuple

import pymc as pm
import pytensor.scalar as ps
from pytensor.graph import Variable, rewrite_graph
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model.traversal import depends_on

KINKED_SCALARS = {"ScalarMaximum", "ScalarMinimum", "Maximum", "Minimum", "Abs", "Clip", "Sign"}
KINKED_OPS = {"Max", "Min", "Argmax", "SortOp"}


class Targets(NamedTuple):
    """If `adjusted`, they are read after a linear map of the parameters: see `methods.sandwich`."""

    names: tuple[str, ...]
    adjusted: bool = False


def element_of(model: pm.Model, target: str) -> tuple[Variable, tuple[int, ...]]:
    """The variable that a target names, and its position there. A label goes before a number."""
    candidates = {variable.name: variable for variable in model.free_RVs + model.deterministics}
    if isinstance(target, str) and target in candidates:
        return candidates[target], ()
    found = isinstance(target, str) and re.fullmatch(r"(.+?)\[(.*)\]", target, re.S)
    if not found or found[1] not in candidates:
        raise ValueError(
            f"target must be the name of a free variable or Deterministic, not {target!r}. "
            f"The model has {listed(candidates)}."
        )
    variable = candidates[found[1]]
    keys = [found[2]] if variable.ndim == 1 else found[2].split(",")
    if len(keys) != variable.ndim:
        raise ValueError(
            f"{found[1]!r} has {variable.ndim} dimension(s), so the target {target!r} needs as "
            "many labels or positions, with commas between them."
        )
    return variable, tuple(_position(model, variable, axis, key) for axis, key in enumerate(keys))


def labels_of(model: pm.Model, variable: Variable, axis: int) -> tuple[list[str], int]:
    """Those of the model's coordinates, if it has any for this axis; and the axis's length."""
    dims = model.named_vars_to_dims.get(variable.name) or (None,) * variable.ndim
    labels = [str(label) for label in model.coords.get(dims[axis]) or ()]
    length = variable.type.shape[axis] or len(labels)
    if not length:  # from shapes alone, as a flat prior cannot be drawn from
        inferred = rewrite_graph(
            variable.shape[axis], include=("ShapeOpt", "canonicalize"), clone=True
        )
        length = int(inferred.eval(mode="FAST_COMPILE"))
    return labels, length


def _position(model: pm.Model, variable: Variable, axis: int, key: str) -> int:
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
    """As the lesser of two effects is. At a mode, it would pass for just one of them."""
    moving = set(model.free_RVs)
    for node in toposort([target_variable(model, name) for name in names], model.free_RVs):
        if moving.isdisjoint(node.inputs) or type(node.op).__name__.startswith("Shape"):
            continue
        scalar = getattr(node.op, "scalar_op", None)
        if (
            isinstance(scalar, ps.LT | ps.GT | ps.LE | ps.GE)
            or type(scalar).__name__ in KINKED_SCALARS
            or type(node.op).__name__ in KINKED_OPS
        ):
            return True
        moving.update(node.outputs)
    return False
