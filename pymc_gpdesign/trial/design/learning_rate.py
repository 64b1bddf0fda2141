"""Learning rates, as functions of a batch of data sets."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number, listed, positive
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.methods import BootstrapRate, Fitter, IndependentUnits, SandwichRate
from pymc_gpdesign.posterior.model import (
    LEARNING_RATE,
    Batch,
    Data,
    ModelGraph,
    Problem,
    rate_tempers_data,
)
from pymc_gpdesign.trial.inputs import call, copied

SANDWICH, BOOTSTRAP = "sandwich", "bootstrap"
LearningRate = float | str | Callable[[Data], float] | None


@dataclass(frozen=True)
class MedianRate:
    """The learning rate for the absolute loss: twice the data's density at their median.

    The density is a Gaussian kernel estimate with Silverman's bandwidth,
    0.9 min(sd, IQR / 1.34) n^(-1/5), or with the sd alone where the IQR is 0.

    Parameters
    ----------
    name : str
        The pm.Data that holds the observations.

    Examples
    --------
    >>> rate = gpd.MedianRate("y")
    >>> round(rate({"y": np.linspace(0, 1, 101)}), 1)
    2.0
    """

    name: str

    def __call__(self, data: Data) -> float:
        return float(_median_rates(np.asarray(data[self.name], float).reshape(1, -1))[0])


def check_learning_rate(rate: LearningRate, graph: ModelGraph) -> None:
    """Refuse a learning rate of an unknown kind, or one that the model would not use."""
    if rate is None:
        return
    if is_number(rate):
        positive("learning_rate", rate)
    elif not (callable(rate) or (isinstance(rate, str) and rate in (SANDWICH, BOOTSTRAP))):
        raise ValueError(
            "learning_rate must be a number, a function of the data, 'sandwich' or 'bootstrap', "
            f"not {rate!r}."
        )
    if LEARNING_RATE not in graph.used_names or graph.inputs[LEARNING_RATE].ndim:
        raise ValueError(
            "learning_rate sets the model's scalar data 'omega', but the model uses none. Write "
            "omega = pm.Data('omega', 1.0) and pm.Potential('loss', -omega * loss). A Potential "
            "that reads no data is a prior, and gets no rate. To temper a likelihood, write its "
            "loss as -pm.logp(distribution, y).sum()."
        )
    if not graph.inputs[LEARNING_RATE].dtype.startswith("float"):
        raise ValueError("pm.Data('omega') holds integers. Create it from a float, such as 1.0.")
    if isinstance(rate, MedianRate) and rate.name not in graph.data_names:
        raise ValueError(f"MedianRate needs one of {listed(graph.data_names)}, not {rate.name!r}.")


def corrects_sandwich(small_sample: bool | None, cluster: str | None) -> bool:
    """Return whether a design with these settings corrects the sandwich for few units."""
    return cluster is not None if small_sample is None else small_sample


def check_rate_tempers_data(rate: LearningRate, graph: ModelGraph, names: Collection[str]) -> None:
    """Report a learning rate that enters no loss of the data in `names`, which a trial supplies.

    A rate that is estimated from the loss is refused. Another may be meant to discount a prior.
    """
    if rate is None or rate_tempers_data(graph, names):
        return
    message = (
        "learning_rate sets 'omega', which multiplies no loss of the trial's data, so it would "
        "temper only a prior. Write pm.Potential('loss', -omega * loss), with a loss that is "
        "computed from the data."
    )
    if isinstance(rate, str | MedianRate):
        raise ValueError(message)
    warn(
        f"{message} To discount a prior on purpose, leave learning_rate out and set 'omega' in the "
        "model or the scenario."
    )


def batch_rate(
    rate: LearningRate, units: IndependentUnits, plain: Fitter, corrects: bool
) -> Callable[[Batch], np.ndarray] | None:
    """Return the function that gives each data set of a batch its learning rate.

    `plain` fits the model at the rate that comes with the data. `corrects` asks for the sandwich's
    small-sample correction.
    """
    problem = units.problem
    if rate is None:
        return None
    if isinstance(rate, str):
        return SandwichRate(units, corrects) if rate == SANDWICH else BootstrapRate(units, plain)
    if isinstance(rate, MedianRate):
        return lambda batch: _median_rates(problem.resolve(batch).columns[rate.name])
    if callable(rate):
        return functools.partial(_user_rates, rate, problem)
    return lambda batch: np.array([float(rate)])


def _median_rates(column: np.ndarray) -> np.ndarray:
    """Return twice each data set's kernel density at its median, or NaN if it has no spread."""
    x = np.sort(column.reshape(len(column), -1), axis=1).astype(float)
    n = x.shape[1]
    if n < 2:
        return np.full(len(x), np.nan)
    low, median, high = np.quantile(x, [0.25, 0.5, 0.75], axis=1)
    sd = x.std(axis=1, ddof=1)
    bandwidth = 0.9 * np.where(high > low, np.minimum(sd, (high - low) / 1.34), sd) * n**-0.2
    bandwidth[x[:, 0] == x[:, -1]] = np.nan
    z = (x - median[:, None]) / bandwidth[:, None]
    return 2 * np.exp(-0.5 * z**2).mean(axis=1) / (bandwidth * np.sqrt(2 * np.pi))


def _user_rates(function: Callable, problem: Problem, batch: Batch) -> np.ndarray:
    """Return the user's rate for each data set, from a copy of all the model's data."""
    constants = {name: problem.constants[name] for name in problem.graph.data_names}
    rates = [call(function, copied(constants | batch[row])) for row in range(batch.size)]
    return np.array([_usable(rate) for rate in rates])


def _usable(rate: Any) -> float:
    value = np.asarray(rate)
    if value.size != 1 or value.dtype.kind not in "iuf" or value.item() < 0:
        raise ValueError(
            f"The learning_rate function must return one positive number, not {rate!r}."
        )
    # A degenerate data set, such as one without spread, fails its own fit and no other.
    return value.item() if 0 < value.item() < np.inf else np.nan
