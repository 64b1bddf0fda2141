"""Choose a method by comparing it with MCMC on pilot data sets, or vet the one asked for."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import norm

from pymc_gpdesign.posterior.compiler import UnsuitableMethodError
from pymc_gpdesign.posterior.methods.fitter import METHODS, Fitter
from pymc_gpdesign.posterior.methods.interface import Fit, Request
from pymc_gpdesign.posterior.model import Batch, Data

LEVELS = (0.025, 0.975)
PILOT_CHAINS = 4
PILOT_DRAWS = 4000
CHECK_DRAWS = 1000
TRUSTED_ESS = 200
# The mean error allowed in a quantile, in posterior standard deviations. At PP = 0.975, 0.05 of
# them are 0.003 of probability. The dearer the next method, the more is allowed.
AGAINST_QUADRATURE = 0.03
AGAINST_MCMC = 0.05
AGAINST_MCMC_IN_REFITS = 0.15


@dataclass(frozen=True)
class Choice:
    """`error` is how far the method is from MCMC, in posterior sds, if that was measured."""

    method: str
    reason: str
    requested: bool = False
    error: float | None = None


def choose_method(fitter: Fitter, pilots: list[Data], seeds: np.ndarray, *, refits: bool) -> Choice:
    """Resolve `fitter.method`, which may be "auto"."""
    request = Request(seeds, LEVELS)
    if fitter.method == "mcmc" and not fitter.fit_each(pilots[:1], request.rows([0])).failed[0]:
        return Choice("mcmc", "as requested", requested=True)
    if fitter.method != "auto":
        _vetted_fit(fitter, pilots, request)
        return Choice(fitter.method, "as requested", requested=True)
    fits, objections = {}, []
    for method in ("laplace", "quadrature"):
        try:
            fits[method] = _vetted_fit(replace(fitter, method=method), pilots, request)
        except UnsuitableMethodError as error:
            objections.append(f"{method} does not apply ({str(error).split('. ')[0].rstrip('.')})")
    if not fits:
        return Choice("mcmc", "; ".join(objections))
    mcmc, watched = _vetted_fit(_thorough(fitter, PILOT_DRAWS), pilots, request), _watched(fitter)
    allowed = AGAINST_MCMC_IN_REFITS if refits and "quadrature" not in fits else AGAINST_MCMC
    verdicts = {method: _compare(fit, mcmc, watched, allowed) for method, fit in fits.items()}
    if len(fits) == 2 and verdicts["quadrature"][0] and verdicts["laplace"][0]:
        # Quadrature has just been vouched for, and measures without Monte Carlo noise.
        verdicts["laplace"] = _compare(
            fits["laplace"], fits["quadrature"], watched, AGAINST_QUADRATURE
        )
    for method, (agrees, gap) in verdicts.items():
        if agrees:
            found = f"within {gap:.3f} posterior sd of MCMC on {len(pilots)} pilot data set(s)"
            cheaper = [] if method == "laplace" else objections
            return Choice(method, "; ".join([found, *cheaper]), error=gap)
        objections.append(f"{method} is off by {gap:.3f} posterior sd")
    return Choice("mcmc", "; ".join(objections))


def error_against_mcmc(fitter: Fitter, pilots: list[Data], seeds: np.ndarray) -> float:
    """The largest mean error in a quantile, in posterior sds. NaN if MCMC is no yardstick here."""
    request = Request(seeds, LEVELS)
    fit, mcmc = (own.fit_each(pilots, request) for own in (fitter, _thorough(fitter, CHECK_DRAWS)))
    usable = ~fit.failed & ~mcmc.failed & (mcmc.extras["ess"] >= TRUSTED_ESS)
    if not usable.any():
        return np.nan
    errors = (fit.quantiles - mcmc.quantiles)[usable] / mcmc.sd[usable, None]
    return float(np.abs(errors.mean(axis=0))[_watched(fitter)].max())


def _thorough(fitter: Fitter, draws: int) -> Fitter:
    sampling = replace(fitter.sampling, chains=PILOT_CHAINS, draws=draws, tune=1000)
    return replace(fitter, method="mcmc", sampling=sampling)


def _watched(fitter: Fitter) -> np.ndarray:
    """Success turns on the median and on the tail that faces each bound."""
    return np.array([True, np.isfinite(fitter.problem.lower), np.isfinite(fitter.problem.upper)])


def _vetted_fit(fitter: Fitter, pilots: list[Data], request: Request) -> Fit:
    problem = fitter.problem
    for data in pilots:
        resolved, _ = fitter.resolve(Batch.of(data))
        METHODS[fitter.method].vet(problem, resolved[0], problem.layout(data))
    fit = fitter.fit_each(pilots, request)
    if fit.failed.all():
        raise UnsuitableMethodError(
            f"The {fitter.method} fit failed on every data set tried. Check that the posterior is "
            "proper (replace flat priors by wide ones) and that the learning rate is defined for "
            "these data, or use another method: Laplace needs a smooth, monotone target."
        )
    return fit


def _compare(fit: Fit, yardstick: Fit, watched: np.ndarray, allowed: float) -> tuple[bool, float]:
    """Whether the quantiles agree within what is allowed plus noise, and the largest mean error."""
    usable = ~yardstick.failed & (yardstick.sd > 0)
    if not usable.any() or fit.failed[usable].any():
        return False, np.inf
    errors = ((fit.quantiles - yardstick.quantiles) / yardstick.sd[:, None])[usable][:, watched]
    noise = np.zeros_like(errors)
    if "ess" in yardstick.extras:
        levels = np.array([0.5, *LEVELS])[watched]
        # A chain that mixes badly must not make everything agree with it.
        ess = np.maximum(yardstick.extras["ess"][usable], 1000)[:, None]
        noise = np.sqrt(levels * (1 - levels) / ess) / norm.pdf(norm.ppf(levels))
    mean_error = np.abs(errors.mean(axis=0))
    mean_noise = np.sqrt((noise**2).sum(axis=0)) / len(errors)
    on_average = (mean_error <= allowed + 2 * mean_noise).all()
    one_by_one = (np.abs(errors) <= 3 * allowed + 4 * noise).all()
    return bool(on_average and one_by_one), float(mean_error.max())
