"""Whether the model can be evaluated on a data set at all and, if not, why."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.data_error import DataError
from pymc_gpdesign.posterior.model.batch import Batch, Data
from pymc_gpdesign.posterior.model.data_checks.indices import check_indices
from pymc_gpdesign.posterior.model.data_checks.support import check_support
from pymc_gpdesign.posterior.model.evaluation import EVALUATION_ERRORS, logp_at_start
from pymc_gpdesign.posterior.model.lookups import OUT_OF_RANGE
from pymc_gpdesign.posterior.model.problem import Problem


def check_evaluates(problem: Problem, data: Data) -> None:
    """Fail now, and in words, if the model cannot take data like these."""
    value = _explained_logp(problem, data)
    check_support(problem, data)
    if not np.isfinite(value):
        raise ValueError(
            f"The model's log density is {value} at its initial point for these data. Check "
            "that the data lie in the likelihood's support, or set `initval` on the priors."
        )


def can_start(problem: Problem, data: Data) -> bool:
    try:
        return bool(np.isfinite(logp_at_start(problem, data)))
    except EVALUATION_ERRORS:  # as when a matrix is singular there
        return False


@contextmanager
def explaining_errors(problem: Problem, batch: Batch) -> Iterator[None]:
    """Compiled code notices a wrong index or shape, but cannot say which. This looks for it."""
    try:
        yield
    except DataError:
        raise
    except (IndexError, ValueError, AssertionError) as error:
        for row in range(batch.size if isinstance(error, IndexError) else 1):
            _explained_logp(problem, batch[row])
        if str(error) != OUT_OF_RANGE:
            raise
        raise DataError(
            f"An index in the model is negative or beyond its array{_ranges(batch.columns)}. "
            "Code the levels from 0, or give the array more."
        ) from error


def _explained_logp(problem: Problem, data: Data) -> float:
    graph, resolved = problem.graph, problem.resolve(Batch.of(data))[0]
    try:
        check_indices(problem, data)
        return logp_at_start(problem, data)
    except DataError:
        raise
    except EVALUATION_ERRORS as error:
        shapes = ", ".join(f"{name} {resolved[name].shape}" for name in graph.data_names)
        missing = [k for k in graph.data_names if k not in data and resolved[k].ndim]
        raise DataError(
            (f"The data lack {listed(missing)}. " if missing else "")
            + f"The model cannot be evaluated on data of these shapes: {shapes}. Supply every "
            "pm.Data whose size follows the trial's, under its own name; wrap in pm.Data any "
            "that the model holds as a plain array; and let shapes in the model follow the "
            f"data, as in shape=x.shape. (PyTensor: {str(error).splitlines()[0]}"
            f"{_ranges(data) if isinstance(error, IndexError) else ''})"
        ) from None


def _ranges(columns: Data) -> str:
    """For an index that cannot be traced to its column, as in a loop."""
    return "".join(
        f"; {name!r} runs from {column.min():.15g} to {column.max():.15g}"
        for name, column in columns.items()
        if column.size > 1 and not (column % 1).any()
    )
