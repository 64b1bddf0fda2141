"""Trying a method on a few data sets: whether it applies, and how far it is from the posterior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.posterior.compiler import UnsuitableMethodError
from pymc_gpdesign.posterior.methods.fitter import AUTO, EXACT, METHOD_CODES, METHODS, Fitter
from pymc_gpdesign.posterior.methods.interface import Fit, Request
from pymc_gpdesign.posterior.model import Batch, Data

LEVELS = (0.025, 0.975)
TRUSTED_ESS = 200
MOST_VETTED = 4
# Errors count where a threshold could lie: between these probits, on either side.
DECIDING_FROM, DECIDING_TO = 1.0, 3.5
# An error on fewer data sets than this is spread over this many.
FEWEST_JUDGED = 4
# References are fitted a few at a time, and no more once this many have needed MCMC.
AT_A_TIME, MOST_SAMPLED = 8, 4


class Comparison(NamedTuple):
    """The mean absolute error in the probit of PP over some data sets, and the worst one's PP."""

    error: float
    data_sets: int
    pp: float
    reference_pp: float


def vet(fitter: Fitter, pilots: list[Data], seeds: np.ndarray) -> None:
    """Raise UnsuitableMethodError if the method cannot serve data like these."""
    problem, request = fitter.problem, Request(seeds)
    for data in pilots[:MOST_VETTED] if fitter.method in METHODS else ():
        resolved, _ = fitter.resolve(Batch.of(data))
        METHODS[fitter.method].vet(problem, resolved[0], problem.layout(data))
    if all(fitter.fit_each([data], request.rows([i])).failed[0] for i, data in enumerate(pilots)):
        raise UnsuitableMethodError(
            f"The {fitter.method} fit failed on every data set tried. Check that the posterior is "
            "proper (replace flat priors by wide ones) and that the learning rate is defined for "
            "these data, or use another method: an approximation needs a smooth, monotone target."
        )


def may_approximate(method: str) -> bool:
    return method == AUTO or (method in METHODS and METHODS[method].approximate)


def approximated(fitter: Fitter, fit: Fit) -> np.ndarray:
    """The data sets whose fit is by an approximate method."""
    codes = fit.extras.get("fit_method", METHOD_CODES.get(fitter.method, 0))
    return (
        np.isin(codes, [METHOD_CODES[k] for k, v in METHODS.items() if v.approximate]) & ~fit.failed
    )


def trusted(fit: Fit) -> np.ndarray:
    """The data sets whose fit can be a reference."""
    return ~fit.failed & ~(fit.extras.get("ess", np.array(np.inf)) < TRUSTED_ESS)


def compare(fitter: Fitter, datasets: list[Data], request: Request) -> Comparison | None:
    """With the next better methods. None if nothing was approximated, or has a reference."""
    fit = fitter.fit_each(datasets, request)
    reference = replace(fitter, method=EXACT if fitter.method == AUTO else AUTO)
    rows, pairs, sampled = np.flatnonzero(approximated(fitter, fit)), [np.empty((0, 2))], 0
    for first in range(0, len(rows), AT_A_TIME):
        own = rows[first : first + AT_A_TIME]
        better = reference.fit_each([datasets[i] for i in own], request.rows(own))
        pairs.append(paired_logits(fit.logit_pp[own], better))
        sampled += int((better.extras["fit_method"] == METHOD_CODES["mcmc"]).sum())
        if sampled >= MOST_SAMPLED:
            break
    return comparison_of(np.vstack(pairs), FEWEST_JUDGED)


def paired_logits(logit_pp: np.ndarray, reference: Fit) -> np.ndarray:
    """A row for each question of each data set that has a reference."""
    return np.stack([logit_pp, reference.logit_pp], axis=-1)[trusted(reference)].reshape(-1, 2)


def comparison_of(logits: np.ndarray, fewest: int = 1) -> Comparison | None:
    """From rows of a method's logit of PP and the reference's."""
    if not len(logits):
        return None
    probits = np.abs(clipped := logit_to_probit(logits).clip(-DECIDING_TO, DECIDING_TO))
    errors = np.abs(clipped[:, 0] - clipped[:, 1])
    judged = (probits.max(axis=1) >= DECIDING_FROM) & (errors > 0)
    error = errors[judged].sum() / max(judged.sum(), fewest)
    pp, reference_pp = expit(logits[(errors * judged).argmax()]).tolist()
    return Comparison(float(error), len(logits), pp, reference_pp)


def error_against_mcmc(fitter: Fitter, pilots: list[Data], seeds: np.ndarray) -> float:
    """The largest mean error in a quantile, in posterior sds. NaN if MCMC is no yardstick here."""
    request = Request(seeds, LEVELS)
    sampling = replace(fitter.sampling, chains=4, draws=1000, tune=1000)
    thorough = replace(fitter, method="mcmc", sampling=sampling)
    fit, mcmc = (own.fit_each(pilots, request) for own in (fitter, thorough))
    usable = ~fit.failed & trusted(mcmc)
    if not usable.any():
        return np.nan
    errors = ((fit.quantiles - mcmc.quantiles) / mcmc.sd[..., None])[usable].mean(axis=0)
    questions = fitter.problem.questions
    # Success turns on the median and on the tail that faces each bound.
    watched = np.isfinite(np.pad(questions.bounds[: questions.estimated], [(0, 0), (1, 0)]))
    return float(np.abs(errors.reshape(-1, 3)[: len(watched)][watched]).max(initial=0))
