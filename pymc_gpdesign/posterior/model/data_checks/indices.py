"""Indices outside the array that they index. Compiled code notices them, and this names them."""

from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.data_error import DataError, value_in
from pymc_gpdesign.posterior.model.batch import Data
from pymc_gpdesign.posterior.model.evaluation import evaluator
from pymc_gpdesign.posterior.model.graph import ModelGraph
from pymc_gpdesign.posterior.model.lookups import Lookup, lookups_of
from pymc_gpdesign.posterior.model.problem import Problem
from pymc_gpdesign.posterior.model.traversal import read_by_value


def check_indices(problem: Problem, data: Data) -> None:
    graph = problem.graph
    for i, (lookup, names) in enumerate(graph.once("lookups", lambda: _data_lookups(graph))):
        index, length = evaluator(
            problem, ("lookup", i), [lookup.index, *lookup.lengths].copy, data
        )(0.0)
        if not (outside := (index < 0) | (index >= length)).any():
            continue
        at, value = outside.argmax(), index.ravel()[outside.argmax()]
        columns = {name: (problem.constants | data)[name] for name in names}
        causes = [value_in(k, v, at) for k, v in columns.items() if v.shape == index.shape]
        raise DataError(
            f"{' and '.join(causes or [f'A value in {names[0]!r} is out of range'])}, which gives "
            f"the index {value} into an array of length {length}. Code the levels from 0 to "
            f"{length - 1}, or give the array more."
            + " A blank category is often coded -1. To count from the end, write index % length."
            * bool(value < 0)
        ) from None


def _data_lookups(graph: ModelGraph) -> list[tuple[Lookup, list[str]]]:
    """With the data behind each index. One that needs another's result comes after it."""
    found = []
    for node in toposort([graph.logp, graph.target]):
        for lookup in lookups_of(node).values():
            read = read_by_value([lookup.index])
            names = [name for name in graph.data_names if graph.inputs[name] in read]
            if lookup.index.dtype != "bool" and names and read.isdisjoint(graph.values):
                found.append((lookup, names))
    return found
