"""Finds which of a model's arrays have a row per subject, by evaluating it with rows added."""

import itertools
from collections.abc import Sequence

import numpy as np

from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.evaluation import data_logp, data_logp_near_start
from pymc_gpdesign.posterior.model.problem.problem import Problem

# With more arrays than this, there are too many subsets to try.
MAX_ARRAYS_FOR_SUBSETS = 6


def missing_subject_arrays(problem: Problem, data: Data) -> tuple[list[str], list[str]]:
    """Return the names of the arrays that `data` lacks, and that the model reads as subjects' rows.

    They are told apart from constants, such as doses or knots, by what happens when rows are added.

    Returns
    -------
    aligned : list of str
        Those whose rows line up with the rows of supplied arrays.
    separate : list of str
        Those that form a separate group of subjects.
    """
    graph, constants = problem.graph, problem.constants
    used = graph.once("data logp's names", lambda: graph.names_in([data_logp(graph)]))
    missing = [
        name
        for name in used
        if name in graph.data_names and name not in data and constants[name].ndim
    ]
    if not missing or (original_logp := data_logp_near_start(problem, data)) is None:
        return [], []

    def logp_with_doubled(names: list[str]) -> float | None:
        doubled = {}
        for name in names:
            rows = (constants | data)[name]
            # Placeholder rows, such as zeros, may add nothing to a loss, so their copies gain 1.
            copies = rows + (name in missing and has_identical_rows(rows))
            doubled[name] = np.concatenate([rows, copies.astype(rows.dtype)])
        return data_logp_near_start(problem, data | doubled, same_shapes_as=data)

    def doubling_matters(name: str, companions: list[str]) -> bool:
        """Return whether doubling this array with its companions differs from doubling them."""
        with_it = logp_with_doubled([name, *companions])
        without_it = logp_with_doubled(companions) if companions else original_logp
        return with_it is not None and (without_it is None or _differ(with_it, without_it))

    aligned, separate = [], []
    for name in missing:
        length = constants[name].shape[:1]
        supplied = [key for key in used if key in data and data[key].shape[:1] == length]
        also_missing = [k for k in missing if k != name and constants[k].shape[:1] == length]
        if (
            not constants[name].size
            or doubling_matters(name, [])
            or doubling_matters(name, also_missing)
        ):
            separate.append(name)
        elif supplied and (
            doubling_matters(name, supplied) or doubling_matters(name, supplied + also_missing)
        ):
            aligned.append(name)
    return aligned, separate


def more_rows_change_logp(problem: Problem, data: Data, names: Sequence[str]) -> bool | None:
    """Return whether repeating the rows of these arrays changes the likelihood.

    It is None if the model cannot take the longer arrays.
    """
    if (original_logp := data_logp_near_start(problem, data)) is None:
        return False
    for divisor in (1, 2):  # a mean changes only when some of its rows, not all, are repeated
        longer = {}
        for name in names:
            rows = data[name]
            longer[name] = np.concatenate([rows, rows[: len(rows) // divisor]])
        if (new_logp := data_logp_near_start(problem, data | longer)) is None:
            return None if divisor == 1 else False
        if _differ(new_logp, original_logp):
            return True
    return False


def independent_length_groups(
    problem: Problem, data: Data, names: Sequence[str]
) -> list[list[str]]:
    """Split the names of equally long arrays into groups whose lengths the model lets differ."""
    graph, used = problem.graph, problem.subject_names(names)
    candidates = [[name] for name in used]
    for term in (*graph.model.observed_RVs, *graph.model.potentials):
        observed = graph.model.rvs_to_values.get(term, term)
        names_in_term = graph.names_in(graph.with_inputs([term, observed]))
        candidates.append([name for name in used if name in names_in_term])
    if len(used) <= MAX_ARRAYS_FOR_SUBSETS:  # groups within one Potential show only when tried
        for size in range(2, len(used) // 2 + 1):
            candidates += map(list, itertools.combinations(used, size))

    groups, remaining = [], list(names)
    for group in sorted(candidates, key=len):
        is_proper_subset = set(group) < (set(remaining) & set(used))
        if group and is_proper_subset and more_rows_change_logp(problem, data, group):
            groups.append(group)
            remaining = [name for name in remaining if name not in group]
    return [*groups, remaining]


def has_identical_rows(values: np.ndarray) -> bool:
    """Return whether all the rows are equal, as those of a placeholder usually are."""
    return bool((values == values[:1]).all())


def _differ(logp: float, reference: float) -> bool:
    """Return whether two log densities differ by more than rounding error."""
    return not np.isclose(logp, reference, rtol=1e-12, atol=0)
