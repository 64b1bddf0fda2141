"""What a search aims at, and where its simulations come from."""

import math
from dataclasses import dataclass
from typing import Protocol

import xarray as xr
from scipy.special import ndtri

from pymc_gpdesign.sizing.calibration.calibration import Calibration
from pymc_gpdesign.sizing.evidence.lines import LineOptions
from pymc_gpdesign.trial.rules import ANY_CLAIM, Rules, SuccessCriterion

NULL, ALTERNATIVE = "null", "alternative"
SMALLEST_N = 2
# The least ratio between the first two sizes.
NEAREST_SECOND = 1.3
LARGEST_MULTIPLE = 100


class Source(Protocol):
    """Simulates. Each `round` is a fresh set of trials, and round 0 explores."""

    @property
    def nulls(self) -> list[str]:
        """Their roles."""

    @property
    def uses_predictive(self) -> bool: ...

    @property
    def is_steered(self) -> bool:
        """Whether later data depend on earlier decisions."""

    def shortfall(self, n: int) -> str | None:
        """Why the subjects cannot supply size n, if they cannot."""

    def expect(self, n: int, trials: int) -> None:
        """That so many more trials are to come."""

    def __call__(
        self,
        role: str,
        n: int,
        round: int = 0,
        *,
        reps: int | None = None,
        pp_only: bool = False,
        stop_under: Rules | None = None,
        past_success: bool = False,
        settled_for: Rules | None = None,
    ) -> xr.Dataset: ...


@dataclass(frozen=True)
class Goal:
    """A `power`, or else a `mean_width`. Without a calibration, the `rules` are fixed."""

    calibration: Calibration | None
    power: float | None
    n_start: int
    n_second: int | None
    lines: LineOptions
    confirm: bool
    ci_prob: float
    smallest: int  # below this the looks collide
    step: int = 1  # n is a multiple of it
    criterion: SuccessCriterion = ANY_CLAIM
    n_margin: float | None = None
    mean_width: float | None = None
    rules: Rules = Rules()
    keeps: bool = True  # rules that hold alpha as they are

    @property
    def template(self) -> Rules:
        return self.calibration.template if self.calibration else self.rules

    @property
    def target(self) -> float:
        return self.score(self.power or self.mean_width or 0)

    def score(self, attained: float) -> float:
        """A power or a mean width, on a scale on which it rises about linearly with n."""
        return (
            -math.log(attained) if self.power is None else ndtri(min(max(attained, 1e-9), 1 - 1e-9))
        )

    def whole(self, n: float) -> int:
        """The least size that is allowed, from n on."""
        return self.step * math.ceil(max(n, self.smallest) / self.step)

    def text(self, attained: float) -> str:
        return (
            f"The mean width is {attained:.4g}"
            if self.power is None
            else f"Power is {attained:.3f}"
        )

    def out_of_reach(self, attained: float, n: int) -> ValueError:
        return ValueError(
            f"{self.text(attained)} at n={n}, and is not on course to reach "
            f"{self.power or self.mean_width:g} by n={LARGEST_MULTIPLE * self.n_start}. Check "
            "that the alternative lies inside H1 (a random truth that often lies outside it caps "
            "the power) and, with Dates, that accrual can enrol more in time. Or raise n_start."
        )


def null_roles(count: int) -> list[str]:
    return [NULL, *(f"{NULL} {k}" for k in range(2, count + 1))][:count]
