"""Reasons to doubt a simulation's fits, read from its Dataset alone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pymc_gpdesign.checks import warn
from pymc_gpdesign.posterior.mcmc import HIGHEST_R_HAT, LOWEST_ESS, MOST_DIVERGENCES, poorly_mixed
from pymc_gpdesign.simulation.failures import failure_counts

OK, WARNING, NOT_CHECKED = "ok", "warning", "not checked"
TOLERATED_SHARE = 0.02
DRIFT_LIMIT = 0.15
# More repetitions than this would change no verdict, and cost time and memory.
ENOUGH_REPS = 20_000


@dataclass(frozen=True)
class Check:
    """One row of `diagnose`. `advice` is for when it is not "ok"."""

    check: str
    status: str
    finding: str
    advice: str = ""
    value: float = math.nan
    limit: float = math.nan

    @classmethod
    def judged(
        cls, name: str, value: float, limit: float, passed: bool, finding: str, advice: str
    ) -> "Check":
        return cls(name, OK if passed else WARNING, finding, "" if passed else advice, value, limit)

    @property
    def message(self) -> str:
        return f"{self.finding} {self.advice}".strip()


def warn_of(checks: Iterable[Check]) -> None:
    for check in checks:
        if check.status == WARNING:
            warn(check.message)


def fit_checks(sims: xr.Dataset) -> list[Check]:
    return [_failures(sims), *_sampler(sims)]


def sampler_summary(sims: xr.Dataset) -> dict[str, float]:
    if "r_hat" not in sims:
        return {}
    return {
        "max_r_hat": float(sims["r_hat"].max()),
        "min_ess": float(sims["ess"].min()),
        "divergences": float(sims["divergences"].sum()),
    }


def _failures(sims: xr.Dataset) -> Check:
    failed, fits = int(sims["failed"].sum()), sims["failed"].size
    if not (failed or ("failed_refits" in sims and sims["failed_refits"].any())):
        return Check("failed fits", OK, "No fit failed.", value=0, limit=0)
    return Check(
        "failed fits",
        WARNING,
        f"{failed} of {fits} fits failed: {failure_counts(sims)}",
        "They stay in every denominator and count as no success, which lowers both power and "
        "type I error by up to the `failed_share` of the operating characteristics.",
        failed / fits,
        0,
    )


def _sampler(sims: xr.Dataset) -> list[Check]:
    shares = {}
    if "r_hat" in sims:
        poor = poorly_mixed(sims, sims["posterior_sd"])
        shares["MCMC fits"] = float(poor.sum()) / max(int(sims["divergences"].count()), 1)
    if "poor_refits" in sims:
        poor = sims["poor_refits"]
        poor = poor.isel(analysis=slice(-1)) if "analysis" in poor.dims else poor
        shares["MCMC refits"] = float(poor.mean()) / sims.attrs["predictive_draws"]
    return [
        Check.judged(
            "sampler",
            share,
            TOLERATED_SHARE,
            share <= TOLERATED_SHARE,
            f"{share:.0%} of {fits} have R-hat above {HIGHEST_R_HAT}, ESS below {LOWEST_ESS} or "
            f"over {MOST_DIVERGENCES} divergences.",
            "Raise draws or target_accept in the Design, or reparameterize the model.",
        )
        for fits, share in shares.items()
    ]


def has_drift(sims: xr.Dataset) -> bool:
    """Whether it can be measured. Skipping after a stop selects trials, which looks like drift."""
    return "estimate_complete" in sims and "stop_under" not in sims.attrs


def estimand_drift(sims: xr.Dataset) -> xr.Dataset:
    """Over (n, analysis): how far follow-up moves the estimate, in interim posterior sds.

    If the loss suits the data, pending outcomes move it as often up as down. The median ignores
    the few wild estimates from data sets with almost no events.
    """
    sims = sims.isel(rep=slice(ENOUGH_REPS), analysis=slice(-1))
    shift = (sims["estimate_complete"] - sims["estimate"]) / sims["posterior_sd"]
    count = shift.count("rep").clip(min=1)
    shift = shift.where(count > 1, 0.0)
    error = np.sqrt(np.pi / 2 / count) * shift.std("rep")
    return xr.Dataset({"drift": shift.median("rep"), "drift_se": error}).where(count >= 30)


def drift_checks(sims: xr.Dataset, used: np.ndarray | None = None) -> list[Check]:
    """`used` marks the analyses that the rules decide at."""
    if not has_drift(sims):
        return []
    found = estimand_drift(sims)
    found = found if used is None else found.isel(analysis=used[:-1])
    excess = abs(found["drift"]) - np.maximum(DRIFT_LIMIT, 4 * found["drift_se"])
    if not excess.count():
        return []
    worst, drifts = found.isel(excess.argmax(...)), float(excess.max()) > 0  # type: ignore[arg-type]
    return [
        Check.judged(
            "estimand drift",
            float(worst["drift"]),
            DRIFT_LIMIT,
            not drifts,
            ("The estimand drifts with the share of pending outcomes. " if drifts else "")
            + f"At {place(worst)}, finishing follow-up moves the estimate by "
            f"{float(worst['drift']):+.2f} posterior sd (se {float(worst['drift_se']):.2f}).",
            "The loss is misspecified for censored data, or the prior pulls hard. Lines between "
            "sample sizes are unreliable here: simulate each n directly, or use a loss such as "
            "survival.cox_loss.",
        )
    ]


def place(cell: xr.Dataset) -> str:
    return f"n={int(cell['n'])}, analysis {int(cell['analysis'])}"
