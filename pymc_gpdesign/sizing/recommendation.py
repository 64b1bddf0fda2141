"""The size and rules that a search recommends."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from pymc_gpdesign.trial.protocol import ANY
from pymc_gpdesign.trial.rules import Rules, SuccessCriterion


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Recommendation:
    """A size and rules, with the evidence for them. Its subclass `SampleSize` lists the fields."""

    n: int
    rules: Rules
    curve: xr.Dataset
    confirmations: xr.Dataset | None
    null_sims: xr.Dataset | None
    alternative_sims: xr.Dataset
    notes: tuple[str, ...]
    other_null_sims: tuple[xr.Dataset, ...] = ()

    @property
    def sample_sizes(self) -> tuple[int, ...]:
        """The planned size of each analysis."""
        return tuple(self.estimated["sample_size"].values.tolist())

    @property
    def n_interval(self) -> tuple[int, float] | None:
        """The Monte Carlo interval for n, with the noise in calibrated thresholds.

        Its upper end may be infinite. A result stored in format 1 has none.
        """
        if "n_lower" not in self.curve.attrs:
            return None
        lower, upper = self.curve.attrs["n_lower"], self.curve.attrs["n_upper"]
        return int(lower), math.inf if math.isinf(upper) else int(upper)

    @property
    def estimated(self) -> xr.Dataset:
        """The search's estimates at n: `power`, `type_i_error`, their standard errors and more."""
        return self.curve.sel(n=self.n)

    @property
    def confirmed(self) -> xr.Dataset | None:
        """The same figures from fresh simulations at n, and whether they `met` both targets."""
        return None if self.confirmations is None else self.confirmations.isel(round=-1)


def worst_null(figures: xr.Dataset) -> int:
    """Return the position of the null with the highest error rate in these figures, of one size."""
    return int(figures["error_by_null"].values.argmax()) if "error_by_null" in figures else 0


def nulls_in(result: Recommendation) -> list[xr.Dataset]:
    """Return the nulls' simulations in the order in which the user gave the nulls."""
    if result.null_sims is None:
        return []
    others, worst = result.other_null_sims, worst_null(result.estimated)
    return [*others[:worst], result.null_sims, *others[worst:]]


def criterion_in(settings: Mapping[Any, Any]) -> SuccessCriterion:
    """Return which claims a search counted as power, from its stored settings."""
    return SuccessCriterion(settings.get("power_of", ANY), bool(settings.get("leading")))
