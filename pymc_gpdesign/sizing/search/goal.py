"""What a search aims at, and where its simulations come from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import xarray as xr
from scipy.special import ndtri

from pymc_gpdesign.sizing.calibration.calibration import Calibration
from pymc_gpdesign.sizing.evidence.lines import LineOptions
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.trial.protocol import TrialProtocol
from pymc_gpdesign.trial.rules import ANY_CLAIM, Rules, SuccessCriterion, Thresholds

NULL, ALTERNATIVE = "null", "alternative"
SMALLEST_N = 2
# The least ratio between the first two sizes.
LEAST_SECOND_RATIO = 1.3
# A search gives up at this multiple of n_start.
LARGEST_MULTIPLE = 100


class SteeringNeededError(Exception):
    """Trials in which every arm stays open do not stand for the design's, at size `n`."""

    def __init__(self, n: int) -> None:
        self.n = n


class Purpose(NamedTuple):
    """What some trials will decide, which tells an emulator where exact fits matter.

    Attributes
    ----------
    thresholds : callable
        Takes the trials as they are predicted, and returns the thresholds that will judge them.
    tunes : bool
        Whether the trials will place thresholds.
    confirms : bool
        Whether they will give the figures that the user quotes.
    """

    thresholds: Callable[[StoredTrials], list[Thresholds]]
    tunes: bool = False
    confirms: bool = False

    @classmethod
    def under(
        cls, rules: Sequence[Rules], criterion: SuccessCriterion, *, confirms: bool = False
    ) -> "Purpose":
        """Return the purpose of counting the trials that meet a criterion under fixed rules."""
        return cls(lambda stored: [stored.thresholds(r, criterion) for r in rules], False, confirms)


class TrialSource(Protocol):
    """A simulator of a search's trials. A scenario is known by its role, such as "null 2"."""

    @property
    def nulls(self) -> list[str]:
        """The roles of the null scenarios."""

    @property
    def reps(self) -> int:
        """The user's number of trials for each simulation."""

    @property
    def protocol(self) -> TrialProtocol:
        """The design's looks, hypotheses and arms."""

    @property
    def uses_predictive(self) -> bool:
        """Whether the rules need predictive probabilities."""

    @property
    def is_steered(self) -> bool:
        """Whether later data depend on earlier decisions."""

    def steered(self) -> "TrialSource":
        """Return a source whose trials all run under their rules, with arms that really close."""

    def shortfall(self, n: int) -> str | None:
        """Return why the subjects cannot supply size n, or None if they can."""

    def expect(self, n: int, trials: int) -> None:
        """Announce that so many more trials of size n are to come."""

    def __call__(
        self,
        role: str,
        n: int,
        round: int = 0,
        *,
        reps: int | None = None,
        purpose: Purpose | None = None,
        pp_only: bool = False,
        stop_under: Rules | None = None,
        past_success: bool = False,
        settled_for: Rules | None = None,
        exact_loops: bool = False,
    ) -> xr.Dataset:
        """Return simulated trials of one scenario at size n.

        Parameters
        ----------
        round : int
            Each round is a fresh set of trials. The search itself uses round 0.
        reps : int, optional
            By default the user's number.
        purpose : Purpose, optional
            With it, the trials may be emulated. There are then more of them than `reps`.
        pp_only : bool
            Leave out the predictive probabilities.
        stop_under : Rules, optional
            The rules under which the trials run. The analyses after a stop are skipped.
        past_success : bool
            Go on after a success, so that the trials serve other thresholds for it too.
        settled_for : Rules, optional
            End each predictive loop once it has decided these rules.
        exact_loops : bool
            End a predictive loop only once no further draws could change its answer.

        Raises
        ------
        SteeringNeededError
            If the trials keep every arm open, and closing one is seen to matter at this size.
        """


@dataclass(frozen=True)
class SearchGoal:
    """What a search must reach, a `power` or else a `mean_width`, and the user's settings for it.

    Attributes
    ----------
    calibration : Calibration or None
        How the error rate is held. Without one, `rules` are used as they are.
    n_start, n_second : int
        The first size to simulate and, unless it is None, the second.
    confirm : bool
        Whether fresh trials check the answer.
    smallest : int
        The least n. Below it, two looks would have the same size.
    step : int
        n is a multiple of this.
    criterion : SuccessCriterion
        The claims that count as power.
    n_margin : float or None
        How far the interval for n may reach to either side, as a share of n.
    keeps : bool
        Whether the user's rules are left as they are if they hold alpha.
    """

    calibration: Calibration | None
    power: float | None
    n_start: int
    n_second: int | None
    lines: LineOptions
    confirm: bool
    ci_prob: float
    smallest: int
    step: int = 1
    criterion: SuccessCriterion = ANY_CLAIM
    n_margin: float | None = None
    mean_width: float | None = None
    rules: Rules = Rules()
    keeps: bool = True

    @property
    def template(self) -> Rules:
        """The rules before any tuning."""
        return self.calibration.template if self.calibration else self.rules

    @property
    def target_score(self) -> float:
        """The `score` of the wanted power or mean width."""
        return self.score(self.power or self.mean_width or 0)

    def score(self, value: float) -> float:
        """Return the probit of a power, or minus the log of a width, which rise steadily with n."""
        return -math.log(value) if self.power is None else ndtri(min(max(value, 1e-9), 1 - 1e-9))

    def round_up(self, n: float) -> int:
        """Return the least size that is allowed, from n on."""
        return self.step * math.ceil(max(n, self.smallest) / self.step)

    def describe(self, power_or_width: float) -> str:
        """Return the start of a sentence that states this power or mean width."""
        return (
            f"The mean width is {power_or_width:.4g}"
            if self.power is None
            else f"Power is {power_or_width:.3f}"
        )

    def out_of_reach(self, power_or_width: float, n: int) -> ValueError:
        """Return the error for a goal that no n will reach."""
        return ValueError(
            f"{self.describe(power_or_width)} at n={n}, and is not on course to reach "
            f"{self.power or self.mean_width:g} by n={LARGEST_MULTIPLE * self.n_start}. Check "
            "that the alternative lies inside H1 (a random truth that often lies outside it caps "
            "the power) and, with Dates, that accrual can enrol more in time. Or raise n_start."
        )


def null_roles(count: int) -> list[str]:
    """Return the roles of so many nulls: "null", "null 2" and so on."""
    return [NULL, *(f"{NULL} {k}" for k in range(2, count + 1))][:count]
