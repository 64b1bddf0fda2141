"""Finds the value behind an index that is out of range, which compiled code cannot name."""

from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.data_error import DataError, describe_value
from pymc_gpdesign.posterior.model.data_checks.new_levels import how_to_grow
from pymc_gpdesign.posterior.model.graph_tools.lookups import Lookup, lookups_of
from pymc_gpdesign.posterior.model.graph_tools.traversal import read_by_value
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.evaluation import evaluator
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph
from pymc_gpdesign.posterior.model.problem.problem import Problem


def check_indices(problem: Problem, data: Data) -> None:
    """Raise DataError if an index that is computed from the data lies outside its array."""
    graph = problem.graph
    for i, (lookup, names) in enumerate(graph.once("lookups", lambda: _data_lookups(graph))):
        outputs = [lookup.index, *lookup.lengths]
        index, length = evaluator(problem, ("lookup", i), outputs.copy, data)(0.0)
        outside = (index < 0) | (index >= length)
        if not outside.any():
            continue
        position = outside.argmax()
        value = index.ravel()[position]
        columns = {name: (problem.constants | data)[name] for name in names}
        causes = [
            describe_value(name, column, position)
            for name, column in columns.items()
            if column.shape == index.shape
        ]
        cause = " and ".join(causes) or f"A value in {names[0]!r} is out of range"
        message = (
            f"{cause}, which gives the index {value} into an array of length {length}. "
            f"Code the levels from 0 to {length - 1}, or give the array more."
        )
        if value < 0:
            message += (
                " A blank category is often coded -1. To count from the end, write index % length."
            )
        else:
            message += _why_no_growth(graph, names)
        raise DataError(message) from None


def _why_no_growth(graph: ModelGraph, names: list[str]) -> str:
    """Return sentences on why the axis that these data index has kept its length, and the fix."""
    reasons = (
        f" {factor.name!r} does not grow with the data, as {reason}."
        for factor in graph.factors
        if any(index.name in names for index in factor.indices)
        and (reason := factor.reason_to_stay)
    )
    return f"{next(reasons, '')} If new levels are meant, {how_to_grow(names[0])}."


def _data_lookups(graph: ModelGraph) -> list[tuple[Lookup, list[str]]]:
    """Return each lookup whose integer index depends on data alone, with the names of those data.

    A lookup that needs the result of another comes after it.
    """
    lookups = []
    for node in toposort([graph.logp, graph.target]):
        for lookup in lookups_of(node).values():
            sources = read_by_value([lookup.index])
            names = [name for name in graph.data_names if graph.inputs[name] in sources]
            if lookup.index.dtype != "bool" and names and sources.isdisjoint(graph.values):
                lookups.append((lookup, names))
    return lookups
