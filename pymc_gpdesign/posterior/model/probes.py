"""Evaluating a model on altered data, to find forgotten arrays and a loss's sign."""

import itertools
from collections.abc import Sequence

import numpy as np
from pytensor.graph import Variable

from pymc_gpdesign.posterior.model.batch import Data
from pymc_gpdesign.posterior.model.data_checks.indices import check_indices
from pymc_gpdesign.posterior.model.evaluation import EVALUATION_ERRORS, evaluator
from pymc_gpdesign.posterior.model.graph import LEARNING_RATE, ModelGraph
from pymc_gpdesign.posterior.model.problem import Problem

MOST_AXES = 6
ENOUGH_ROWS = 500
# Along an axis, from the initial point. They span outcomes on any usual scale.
STEPS = np.r_[-(4.0 ** np.arange(14, -8, -1)), 0, 4.0 ** np.arange(-7, 15)]


def forgotten_rows(problem: Problem, data: Data) -> tuple[list[str], list[str]]:
    """Arrays that `data` lacks and the model reads as subjects' rows.

    First those that line up with supplied rows, then those that are a group of their own. Told
    apart from constants, such as doses or knots, by what happens when rows are added.
    """
    graph, held = problem.graph, problem.constants
    read = graph.once("data term's names", lambda: graph.names_in([_data_term(graph)]))
    missing = [k for k in read if k in graph.data_names and k not in data and held[k].ndim]
    if not missing or (before := _at_start(problem, data)) is None:
        return [], []

    def doubled(names: list[str]) -> float | None:
        values = {name: (held | data)[name] for name in names}
        # Blank rows may add nothing to a loss, so their copies are moved off them.
        copies = {k: v + (k in missing and is_blank(v)) for k, v in values.items()}
        more = {k: np.concatenate([v, copies[k].astype(v.dtype)]) for k, v in values.items()}
        return _at_start(problem, data | more, like=data)

    def matters(name: str, others: list[str]) -> bool:
        whole, rest = doubled([name, *others]), doubled(others) if others else before
        return whole is not None and (rest is None or not np.isclose(whole, rest, 1e-12, 0))

    aligned, apart = [], []
    for name in missing:
        rows = held[name].shape[:1]
        supplied = [k for k in read if k in data and data[k].shape[:1] == rows]
        peers = [k for k in missing if k != name and held[k].shape[:1] == rows]
        if not held[name].size or matters(name, []) or matters(name, peers):
            apart.append(name)
        elif supplied and (matters(name, supplied) or matters(name, supplied + peers)):
            aligned.append(name)
    return aligned, apart


def effect_of_more_rows(problem: Problem, data: Data, names: Sequence[str]) -> bool | None:
    """Whether repeating these arrays changes the likelihood. None if the model cannot take it."""
    if (before := _at_start(problem, data)) is None:
        return False
    for share in (1, 2):  # a mean shows only when some of its rows are repeated
        more = {k: np.concatenate([data[k], data[k][: len(data[k]) // share]]) for k in names}
        if (after := _at_start(problem, data | more)) is None:
            return None if share == 1 else False
        if not np.isclose(after, before, 1e-12, 0):
            return True
    return False


def separate_parts(problem: Problem, data: Data, names: Sequence[str]) -> list[list[str]]:
    """These arrays, of one length, split wherever the model lets their lengths differ."""
    graph, read = problem.graph, problem.subject_names(names)
    candidates = [[name] for name in read]
    for term in (*graph.model.observed_RVs, *graph.model.potentials):
        own = graph.names_in(graph.with_inputs([term, graph.model.rvs_to_values.get(term, term)]))
        candidates.append([name for name in read if name in own])
    if len(read) <= MOST_AXES:  # the terms of one Potential show only by trial
        for size in range(2, len(read) // 2 + 1):
            candidates += map(list, itertools.combinations(read, size))
    parts, left = [], list(names)
    for part in sorted(candidates, key=len):
        is_proper = set(part) < set(left) & set(read)
        if part and is_proper and effect_of_more_rows(problem, data, part):
            parts.append(part)
            left = [name for name in left if name not in part]
    return [*parts, left]


def density_near_start(problem: Problem, data: Data) -> float:
    """With the priors and the target, or 0 where it is not finite."""
    graph, size = problem.graph, problem.layout(data).size
    evaluate = evaluator(problem, "logp and target", lambda: [graph.logp, graph.target], data)
    check_indices(problem, data)
    value = sum(evaluate(0.01 * np.cos(np.arange(size)) * graph.continuous))
    return float(value) if np.isfinite(value) else 0.0


def is_blank(values: np.ndarray) -> bool:
    return bool((values == values[:1]).all())


def has_wrong_sign(problem: Problem, data: Data) -> bool:
    """Whether the Potentials fall into a valley around the data, where they should peak."""
    graph = problem.graph
    if not (graph.model.potentials and graph.continuous):
        return False
    data = data | {LEARNING_RATE: np.ones(())}
    fewer = {k: v[:ENOUGH_ROWS] if v.ndim else v for k, v in data.items()}
    data = data if _at_start(problem, fewer) is None else fewer
    start, valleys = problem.layout(data).start, 0
    for axis in np.eye(min(MOST_AXES, len(start)), len(start)):
        profile = _evaluate(problem, data, STEPS[:, None] * axis)
        profile = profile[np.isfinite(profile)]
        rises = np.diff(profile)
        noise = 1e-9 * np.maximum(np.abs(profile[1:]), np.abs(profile[:-1]))
        turns = [sign for sign, _ in itertools.groupby(np.sign(rises[np.abs(rises) > noise]))]
        if turns == [-1, 1]:
            valleys += 1
        elif len(turns) > 1:
            return False
    return valleys > 0


def _data_term(graph: ModelGraph) -> Variable:
    """The log density without the priors."""
    return graph.once("data term", lambda: graph.with_inputs([graph.model.datalogp])[0])


def _at_start(problem: Problem, data: Data, like: Data | None = None) -> float | None:
    """Near the initial point. None if the model cannot take the data with the same parameters."""
    try:
        if like is not None and problem.layout(data).shapes != problem.layout(like).shapes:
            return None
        return _evaluate(problem, data, [0.37 * problem.graph.continuous])[0]
    except EVALUATION_ERRORS:
        return None


def _evaluate(problem: Problem, data: Data, offsets: np.ndarray | list) -> np.ndarray:
    graph, values = problem.graph, []
    evaluate = evaluator(
        problem, "data term", lambda: [graph.without_assertions(_data_term(graph))], data
    )
    for offset in offsets:
        try:
            values.append(evaluate(offset)[0])
        except EVALUATION_ERRORS:
            if len(offsets) == 1:
                raise
            values.append(np.array(np.nan))  # far out on a profile, as when a matrix turns singular
    return np.array(values, float)
