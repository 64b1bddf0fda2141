"""Checks that the log density can be evaluated on a data set, and explains why if it cannot."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.data_error import DataError
from pymc_gpdesign.posterior.model.data_checks.indices import check_indices
from pymc_gpdesign.posterior.model.data_checks.support import check_support
from pymc_gpdesign.posterior.model.graph_tools.lookups import OUT_OF_RANGE
from pymc_gpdesign.posterior.model.problem.batch import Batch, Data
from pymc_gpdesign.posterior.model.problem.evaluation import EVALUATION_ERRORS, logp_at_start
from pymc_gpdesign.posterior.model.problem.problem import Problem


def check_evaluates(problem: Problem, data: Data) -> None:
    """Raise an error that gives the cause, unless the log density is finite at the start."""
    value = _logp_or_data_error(problem, data)
    check_support(problem, data)
    if not np.isfinite(value):
        raise ValueError(
            f"The model's log density is {value} at its initial point for these data. Check "
            "that the data lie in the likelihood's support, or set `initval` on the priors."
        )


def has_finite_initial_logp(problem: Problem, data: Data) -> bool:
    """Return whether the log density is finite at the initial point."""
    try:
        return bool(np.isfinite(logp_at_start(problem, data)))
    except EVALUATION_ERRORS:  # as when a matrix is singular there
        return False


@contextmanager
def explaining_errors(problem: Problem, batch: Batch) -> Iterator[None]:
    """Turn an error of indexing or shape in compiled code into a DataError that names its cause.

    Compiled code notices a wrong index or shape, but cannot say which, so the batch is searched
    for it. If the data do not explain an error, it is raised as it is.
    """
    try:
        yield
    except DataError:
        raise
    except (IndexError, ValueError, AssertionError) as error:
        n_searched = batch.size if isinstance(error, IndexError) else 1
        for position in range(n_searched):
            _logp_or_data_error(problem, batch[position])
        if str(error) != OUT_OF_RANGE:
            raise
        raise DataError(
            "An index in the model is negative or beyond its array"
            f"{_integer_ranges_text(batch.columns)}. "
            "Code the levels from 0, or give the array more."
        ) from error


def _logp_or_data_error(problem: Problem, data: Data) -> float:
    """Return the log density at the initial point, or raise a DataError that says why not."""
    graph, resolved = problem.graph, problem.resolve(Batch.of(data))[0]
    try:
        check_indices(problem, data)
        return logp_at_start(problem, data)
    except DataError:
        raise
    except EVALUATION_ERRORS as error:
        shapes = ", ".join(f"{name} {resolved[name].shape}" for name in graph.data_names)
        missing = [name for name in graph.data_names if name not in data and resolved[name].ndim]
        raise DataError(
            (f"The data lack {listed(missing)}. " if missing else "")
            + f"The model cannot be evaluated on data of these shapes: {shapes}. Supply every "
            "pm.Data whose size follows the trial's, under its own name; wrap in pm.Data any "
            "that the model holds as a plain array; and let shapes in the model follow the "
            f"data, as in shape=x.shape. (PyTensor: {str(error).splitlines()[0]}"
            f"{_integer_ranges_text(data) if isinstance(error, IndexError) else ''})"
        ) from None


def _integer_ranges_text(columns: Data) -> str:
    """Return the range of each column of whole numbers, as clauses for a message.

    They help to find an index that cannot be traced to its column, as in a Scan.
    """
    return "".join(
        f"; {name!r} runs from {column.min():.15g} to {column.max():.15g}"
        for name, column in columns.items()
        if column.size > 1 and not (column % 1).any()
    )
