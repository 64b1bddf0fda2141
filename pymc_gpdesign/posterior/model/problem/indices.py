"""Finds the data that index a model's arrays, as `site` does in `u[site]`."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import pymc as pm
import pytensor.scalar as ps
from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import DimShuffle

from pymc_gpdesign.posterior.model.graph_tools.axes import Axis, ShapeEntry, TiedAxes
from pymc_gpdesign.posterior.model.graph_tools.lookups import lookups_of
from pymc_gpdesign.posterior.model.graph_tools.traversal import (
    depends_on,
    is_selection,
    without_unary_ops,
)

# These leave a level's number as it is, which a logarithm or a sign would not.
ROUNDING = ps.Floor | ps.Ceil | ps.Trunc | ps.RoundHalfToEven | ps.RoundHalfAwayFromZero


class Index(NamedTuple):
    """The data that number an axis's levels, and what the model adds to them, as in site - 1."""

    name: str
    shift: int


def as_index(entry: Any, data: Collection[Variable]) -> Index | None:
    """Return the data that a subtensor's entry is, but for casts, new axes, lookups and a shift."""
    if not isinstance(entry, Variable) or entry.dtype == "bool":
        return None
    shift = 0
    while (node := entry.owner) is not None:
        scalar_op = getattr(node.op, "scalar_op", None)
        if isinstance(scalar_op, ps.Add | ps.Sub) and len(node.inputs) == 2:
            added = without_unary_ops(node.inputs[1])
            if not (isinstance(added, Constant) and added.data.size == 1):
                return None
            shift += int(added.data.item()) * (-1 if isinstance(scalar_op, ps.Sub) else 1)
        elif not (
            isinstance(node.op, DimShuffle)
            or isinstance(scalar_op, ps.Cast | ps.Identity | ROUNDING)
            or (is_selection(node) and node.inputs[0].ndim == 1)  # as in school[pupil]
        ):
            return None
        entry = node.inputs[0]
    return Index(entry.name, shift) if entry in data else None


def indices_by_dimension(
    model: pm.Model, nodes: Sequence[Apply], axes: TiedAxes, data: Collection[Variable]
) -> dict[str, list[Index]]:
    """Return the data that directly index a vector which is computed from one dimension alone.

    Such a vector is presumed to be as long as that dimension, even where its axis cannot be
    followed there. Dimensions that are among some data's `dims` do not count.
    """
    of_data = {dim for v in data for dim in model.named_vars_to_dims.get(v.name, ())}
    dims = {
        length: dim
        for dim, length in model.dim_lengths.items()
        if isinstance(length, SharedVariable) and dim not in of_data
    }
    found = dict[str, list[Index]]()
    for node in nodes:
        if list(lookups_of(node)) != [1] or node.inputs[0].ndim != 1:
            continue
        vector, codes = node.inputs[0], without_unary_ops(node.inputs[1])
        lengths = [v for v in ancestors([vector]) if v in dims]
        if codes not in data or len(lengths) != 1 or _is_resized(vector, model):
            continue
        tied = axes.tied_to(Axis(vector, 0))
        if ShapeEntry(lengths[0], 0) in tied or not _has_known_length(tied, model):
            found.setdefault(dims[lengths[0]], []).append(Index(codes.name, 0))
    return found


def _has_known_length(tied: frozenset, model: pm.Model) -> bool:
    """Return whether these axes have a fixed length, or that of some data or a free variable."""
    sources = {*model.data_vars, *model.free_RVs}
    return any(isinstance(m, Axis) and (m.fixed_length or m.variable in sources) for m in tied)


def _is_resized(vector: Variable, model: pm.Model) -> bool:
    """Return whether a vector may be longer or shorter than its dimension.

    An example is a vector of effects with a 0 put in front for the reference level.
    """
    return any(
        type(node.op).__name__ in ("Join", "Subtensor", "IncSubtensor")
        and node.outputs[0].ndim == 1
        and depends_on(node.outputs, model.free_RVs)
        and any(v.ndim == 1 and v.dtype.startswith("float") for v in node.inputs)
        for node in toposort([vector], model.free_RVs)
    )
