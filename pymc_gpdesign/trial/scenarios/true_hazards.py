"""The true distribution of a simulated trial's times to an event."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import is_number, limited_length
from pymc_gpdesign.trial.hazards import Baseline, Hazard, Piecewise, tabulated

HazardOption = Hazard | Callable[[np.ndarray], np.ndarray]


class TrueHazards:
    """A baseline for each stratum, and a treatment effect that may change with time since entry."""

    def __init__(
        self,
        hazard: HazardOption | Sequence[HazardOption],
        strata: Sequence[float] | None,
        effect_over_time: Piecewise | None,
        follow_up: float,
    ) -> None:
        self.given = list(hazard) if isinstance(hazard, list | tuple) else [hazard]
        self.shares = None if strata is None else _checked_shares(strata)
        if len(self.given) not in (1, 1 if self.shares is None else len(self.shares)):
            raise ValueError(
                f"{len(self.given)} hazards need as many shares in `strata`, not {strata!r}."
            )
        if not (effect_over_time is None or getattr(effect_over_time, "rates", None)) or not (
            isinstance(effect_over_time, Piecewise | None)
        ):
            raise ValueError(
                "effect_over_time multiplies the log hazard ratio by time since entry, as in "
                f"survival.Piecewise([4], [0, 1]) for a delay of 4; got {effect_over_time!r}."
            )
        self._baselines = [_baseline(given, follow_up) for given in self.given]
        self._effect = effect_over_time
        breaks = np.array([0, *(effect_over_time.breaks if effect_over_time else ())])
        self._knots = [baseline.cumulative_at(breaks) for baseline in self._baselines]

    @property
    def differ_by_stratum(self) -> bool:
        return len(self._baselines) > 1

    def facts(self) -> dict[str, str]:
        named = ["a cumulative hazard function" if callable(h) else repr(h) for h in self.given]
        facts = {"baseline hazard": "; ".join(named)}
        if self.shares is not None:
            facts["shares of the strata"] = ", ".join(f"{share:.4g}" for share in self.shares)
        if self._effect is not None:
            facts["effect over time"] = self._effect._text()
        return facts

    def strata(self, rng: np.random.Generator, n: int) -> np.ndarray | None:
        """Draw n subjects' strata, if there are any."""
        if self.shares is None:
            return None
        return self.shares.cumsum()[:-1].searchsorted(rng.random(n), "right")

    def times(
        self,
        rng: np.random.Generator,
        log_ratios: np.ndarray,
        others: np.ndarray | float,
        strata: np.ndarray | None,
    ) -> np.ndarray:
        """Draw times under these log hazard ratios, from treatment and from `others`."""
        constant = others if self._effect else log_ratios + others
        exposures = rng.standard_exponential(len(log_ratios))
        exposures *= np.exp(-constant)
        if len(self._baselines) == 1:
            return self._times(0, exposures, log_ratios)
        for k in range(len(self._baselines)):
            members = strata == k
            exposures[members] = self._times(k, exposures[members], log_ratios[members])
        return exposures

    def _times(self, stratum: int, exposures: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
        """Return when the cumulative hazards of one stratum's subjects reach their exposures."""
        if self._effect is not None:
            # Piece by piece, what is left of each exposure buys baseline hazard at that ratio.
            left, exposures = exposures, np.zeros(len(exposures))
            spans = [*np.diff(self._knots[stratum]), math.inf]
            for span, multiple in zip(spans, self._effect.rates or (), strict=True):
                ratios = np.exp(multiple * log_ratios)
                gained = np.minimum(left / ratios, span)
                left, exposures = np.maximum(left - span * ratios, 0), exposures + gained
        survived = np.zeros(len(exposures))
        return self._baselines[stratum].event_times(slice(None), survived, exposures[None])[0]


def _baseline(hazard: Any, follow_up: float) -> Baseline:
    """Return the baseline of a hazard that has its rates, or of a cumulative hazard function."""
    baseline = None
    if isinstance(hazard, Hazard):
        baseline = hazard._fixed(follow_up)
    elif callable(hazard) and not isinstance(hazard, type):
        baseline = tabulated(hazard, follow_up)
    if baseline is None:
        raise ValueError(
            "hazard needs its rates, as in survival.Exponential(0.4) or Weibull(0.08, 2.25), "
            f"or is a cumulative hazard function; got {hazard!r}."
        )
    return baseline


def _checked_shares(strata: Any) -> np.ndarray:
    shares = np.asarray(limited_length("strata", strata, limits.LIST_LENGTH), dtype=object)
    if shares.ndim != 1 or not all(is_number(share) and share > 0 for share in shares):
        raise ValueError(
            f"strata takes each stratum's positive share, such as [0.4, 0.6], not {strata!r}."
        )
    if abs(shares.sum() - 1) > 1e-6:
        raise ValueError(
            f"The shares in strata must sum to 1, but {list(shares)} sum to {shares.sum():g}."
        )
    return shares.astype(float)
