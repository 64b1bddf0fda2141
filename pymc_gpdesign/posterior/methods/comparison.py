"""Checks of a method on a few data sets: whether it applies, and how large its error is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.posterior.compiler import UnsuitableMethodError
from pymc_gpdesign.posterior.methods.fitter import AUTO, EXACT, METHOD_CODES, METHODS, Fitter
from pymc_gpdesign.posterior.methods.interface import Fit, FitRequest
from pymc_gpdesign.posterior.model import Batch, Data

LEVELS = (0.025, 0.975)
# MCMC with a smaller effective sample size is no reference.
MIN_REFERENCE_ESS = 200
# The number of pilot data sets on which a method's suitability is checked.
MAX_CHECKED_PILOTS = 4
# Errors count where a threshold could lie: between these probits, on either side.
MIN_THRESHOLD_PROBIT, MAX_THRESHOLD_PROBIT = 1.0, 3.5
# An error on fewer data sets than this is spread over this many.
MIN_AVERAGED = 4
# References are fitted a few at a time, and no more once this many have needed MCMC.
REFERENCES_AT_A_TIME, MAX_MCMC_REFERENCES = 8, 4


class Comparison(NamedTuple):
    """The error of an approximate method, against a better one on the same data sets.

    Attributes
    ----------
    error : float
        The mean absolute error in the probit of PP, where a threshold could lie.
    data_sets : int
        The number of probabilities that were compared: one for each data set and question.
    pp, reference_pp : float
        PP by each of the two methods, where the error is largest.
    """

    error: float
    data_sets: int
    pp: float
    reference_pp: float


def check_method(fitter: Fitter, pilots: list[Data], seeds: np.ndarray) -> None:
    """Raise UnsuitableMethodError if the method cannot serve data like these."""
    problem, request = fitter.problem, FitRequest(seeds)
    if fitter.method in METHODS:
        for data in pilots[:MAX_CHECKED_PILOTS]:
            resolved, _ = fitter.resolve(Batch.of(data))
            METHODS[fitter.method].check_suitable(problem, resolved[0], problem.layout(data))
    if all(fitter.fit_each([data], request.rows([i])).failed[0] for i, data in enumerate(pilots)):
        raise UnsuitableMethodError(
            f"The {fitter.method} fit failed on every data set tried. Check that the posterior is "
            "proper (replace flat priors by wide ones) and that the learning rate is defined for "
            "these data, or use another method: an approximation needs a smooth, monotone target."
        )


def may_approximate(method: str) -> bool:
    """Return whether some data sets may get an approximate fit under this choice of method."""
    return method == AUTO or (method in METHODS and METHODS[method].approximate)


def is_approximate(fitter: Fitter, fit: Fit) -> np.ndarray:
    """Return a mask of the data sets that an approximate method has fitted."""
    codes = fit.extras.get("fit_method", METHOD_CODES.get(fitter.method, 0))
    approximate = [METHOD_CODES[name] for name, method in METHODS.items() if method.approximate]
    return np.isin(codes, approximate) & ~fit.failed


def is_valid_reference(fit: Fit) -> np.ndarray:
    """Return a mask of the data sets whose fit can serve as a reference."""
    ess = fit.extras.get("ess", np.array(np.inf))  # NaN where the method was not MCMC
    return ~fit.failed & ~(ess < MIN_REFERENCE_ESS)


def compare_with_reference(
    fitter: Fitter, datasets: list[Data], request: FitRequest
) -> Comparison | None:
    """Compare the fitter's approximate fits with those of the next better methods.

    Returns None if no fit was approximate, or if none of those has a reference.
    """
    fit = fitter.fit_each(datasets, request)
    reference_fitter = replace(fitter, method=EXACT if fitter.method == AUTO else AUTO)
    approximate_rows = np.flatnonzero(is_approximate(fitter, fit))
    pairs, mcmc_count = [np.empty((0, 2))], 0
    for first in range(0, len(approximate_rows), REFERENCES_AT_A_TIME):
        rows = approximate_rows[first : first + REFERENCES_AT_A_TIME]
        reference = reference_fitter.fit_each([datasets[i] for i in rows], request.rows(rows))
        pairs.append(paired_logits(fit.logit_pp[rows], reference))
        mcmc_count += int((reference.extras["fit_method"] == METHOD_CODES["mcmc"]).sum())
        if mcmc_count >= MAX_MCMC_REFERENCES:
            break
    return summarize_errors(np.vstack(pairs), MIN_AVERAGED)


def paired_logits(logit_pp: np.ndarray, reference: Fit) -> np.ndarray:
    """Return rows of a method's logit of PP and the reference's.

    There is one for each question of each data set whose reference can be trusted.
    """
    pairs = np.stack([logit_pp, reference.logit_pp], axis=-1)
    return pairs[is_valid_reference(reference)].reshape(-1, 2)


def summarize_errors(logits: np.ndarray, fewest: int = 1) -> Comparison | None:
    """Return the comparison of the rows from `paired_logits`, or None if there are none.

    The sum of the errors is divided by the number of rows that count, or by `fewest` if more.
    """
    if not len(logits):
        return None
    probits = logit_to_probit(logits).clip(-MAX_THRESHOLD_PROBIT, MAX_THRESHOLD_PROBIT)
    errors = np.abs(probits[:, 0] - probits[:, 1])
    counted = (np.abs(probits).max(axis=1) >= MIN_THRESHOLD_PROBIT) & (errors > 0)
    error = errors[counted].sum() / max(counted.sum(), fewest)
    worst = (errors * counted).argmax()
    pp, reference_pp = expit(logits[worst]).tolist()
    return Comparison(float(error), len(logits), pp, reference_pp)


def error_against_mcmc(fitter: Fitter, pilots: list[Data], seeds: np.ndarray) -> float:
    """Return the fitter's largest mean error in a quantile, in posterior sds, against long chains.

    It is NaN if no data set has both a fit and chains that can serve as a reference.
    """
    request = FitRequest(seeds, LEVELS)
    sampling = replace(fitter.sampling, chains=4, draws=1000, tune=1000)
    fit = fitter.fit_each(pilots, request)
    mcmc = replace(fitter, method="mcmc", sampling=sampling).fit_each(pilots, request)
    usable = ~fit.failed & is_valid_reference(mcmc)
    if not usable.any():
        return np.nan
    errors = (fit.quantiles - mcmc.quantiles) / mcmc.sd[..., None]
    mean_errors = errors[usable].mean(axis=0).reshape(-1, 3)  # over (question, quantile)
    questions = fitter.problem.questions
    # Success turns on the median and on the tail that faces each bound.
    has_bound = np.isfinite(questions.bounds[: questions.estimated])
    matters = np.pad(has_bound, [(0, 0), (1, 0)], constant_values=True)
    return float(np.abs(mean_errors[: len(matters)][matters]).max(initial=0))
