"""A baseline whose logarithm is a natural cubic spline, constant outside its knots."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import limited_length, positive, whole_number
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.trial.hazards.baseline import Baseline, Hazard
from pymc_gpdesign.trial.hazards.breslow import without_events
from pymc_gpdesign.trial.hazards.covariate_patterns import CovariatePatterns
from pymc_gpdesign.trial.hazards.parametric import increasing_times, table_grid

BINS = 40
# The prior sd of the change in log hazard from one knot to the next. The level's prior is flat.
KNOT_STEP_SD = 1.0


@dataclass(frozen=True)
class Spline(Hazard):
    """A spline baseline: fixed by its `rates` at the `knots`, or Bayesian as a predictive.

    `Spline()` has five knots at quantiles of the event times. For each posterior draw of the
    relative hazards, its coefficients are drawn from their approximate conditional posterior.

    Parameters
    ----------
    knots : int or sequence of float
        How many, or their times.
    rates : sequence of float, optional
        The hazard at each knot.
    linear_predictor : str, optional
        As for `Breslow`.

    Examples
    --------
    A hazard that peaks at time 6:

    >>> hazard = gpd.survival.Spline(knots=[0, 6, 24], rates=[0.02, 0.08, 0.03])
    """

    knots: int | Sequence[float] = 5
    rates: Sequence[float] | None = None
    _: KW_ONLY
    linear_predictor: str | None = None

    def __post_init__(self) -> None:
        for field in ("knots", "rates"):
            object.__setattr__(
                self, field, limited_length(field, getattr(self, field), limits.KNOTS)
            )
        if np.ndim(self.knots) == 0:
            count = whole_number("knots", self.knots, least=2, most=limits.KNOTS)
            object.__setattr__(self, "knots", count)
        else:
            times = increasing_times("knots", np.asarray(self.knots).tolist(), zero=True)
            object.__setattr__(self, "knots", times)
            whole_number("The number of knots", len(times), least=2)
        if self.rates is not None:
            rates = tuple(positive("each rate", rate) for rate in self.rates)
            object.__setattr__(self, "rates", rates)
            if np.shape(self.knots) != (len(rates),):
                raise ValueError("With rates, give the knots' times, and one rate for each.")
        warn_of_moot("survival.Spline", linear_predictor=self.linear_predictor and self.rates)

    def _fixed(self, follow_up: float) -> Baseline | None:
        if self.rates is None:
            return None
        # Beyond the last knot the hazard is constant, as a table's last segment is.
        grid = table_grid(follow_up if follow_up < np.inf else 2 * np.max(self.knots))
        return Baseline.from_rates(
            grid, np.exp(_basis(np.array(self.knots), grid) @ np.log(self.rates))
        )

    def _strata(self, subjects: CovariatePatterns) -> np.ndarray:
        return subjects.strata_of_loss(self.linear_predictor)

    def _learned(
        self, subjects: CovariatePatterns, rng: np.random.Generator
    ) -> tuple[Baseline, np.ndarray]:
        risk = subjects.relative_hazards(self.linear_predictor)
        event_times = subjects.time[subjects.event]
        if not event_times.any():
            return without_events(subjects, risk), risk
        knots = self._knot_times(event_times, subjects.time.max())
        grid = np.linspace(0, knots[-1], BINS + 1)
        grid = np.append(grid, 2 * max(subjects.horizon, knots[-1]))
        basis = _basis(knots, grid)
        events = np.histogram(event_times, grid)[0]
        by_pattern = np.zeros((risk.shape[1], BINS + 1))
        in_bins = np.clip(subjects.time[:, None] - grid[:-1], 0, np.diff(grid))
        np.add.at(by_pattern, subjects.pattern, in_bins)
        coefficients = _draw_coefficients(
            basis, events, np.einsum("mp,pb->mb", risk, by_pattern), rng
        )
        return Baseline.from_rates(grid, np.exp(coefficients @ basis.T)), risk

    def _knot_times(self, event_times: np.ndarray, longest: float) -> np.ndarray:
        """Return the knots: the user's, quantiles of the events or, with few events, even ones."""
        if not isinstance(self.knots, int):
            return np.array(self.knots)
        knots = np.quantile(event_times, np.linspace(0.05, 0.95, self.knots))
        if len(event_times) < 2 * self.knots or np.diff(knots).min() < 1e-3 * longest:
            return np.linspace(0, longest, self.knots)
        return knots


def _basis(knots: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return the weight of each knot's log hazard in the middle of each bin, over (bin, knot)."""
    middles = np.clip((grid[:-1] + grid[1:]) / 2, knots[0], knots[-1])
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(middles)


def _draw_coefficients(
    basis: np.ndarray, events: np.ndarray, exposure: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a draw of the log hazards at the knots for each row of `exposure`.

    The rows are posterior draws and the columns bins. Each draw is from a Laplace approximation.

    The mode is found once. A draw's exposures move its level, which is solved exactly, and
    slightly its shape, for which one Newton step is enough.
    """
    steps = np.diff(np.eye(basis.shape[1]), axis=0) / KNOT_STEP_SD
    prior = steps.T @ steps
    typical = (exposure / exposure.sum(axis=1, keepdims=True)).mean(axis=0)
    mode = np.full(basis.shape[1], np.log(events.sum()))
    for _ in range(100):
        expected = typical * np.exp(basis @ mode)
        precision = prior + basis.T @ (expected[:, None] * basis)
        step = np.linalg.solve(precision, basis.T @ (events - expected) - prior @ mode)
        mode += step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-6:
            break
    else:
        raise RuntimeError("The spline baseline did not converge. Use survival.Breslow().")
    expected = exposure * np.exp(basis @ mode)
    level = events.sum() / expected.sum(axis=1, keepdims=True)
    covariance = np.linalg.inv(precision)
    shift = ((events - level * expected) @ basis - prior @ mode) @ covariance
    noise = rng.standard_normal(shift.shape) @ np.linalg.cholesky(covariance).T
    return mode + np.log(level) + shift + noise
