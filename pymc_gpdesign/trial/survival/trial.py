"""The scenario for a two-arm trial with a time to an event."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import listed, positive
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.inputs.columns import as_data, columns_of, numeric_names
from pymc_gpdesign.trial.inputs.names import check_names
from pymc_gpdesign.trial.inputs.user_code import draw_columns
from pymc_gpdesign.trial.scenarios.scenario import Scenario
from pymc_gpdesign.trial.scenarios.truth import check_truth, truth_text
from pymc_gpdesign.trial.survival.baseline import Hazard
from pymc_gpdesign.trial.survival.parametric import tabulated
from pymc_gpdesign.trial.survival.subjects import OWN_NAMES
from pymc_gpdesign.trial.timeline.allocation import Allocation, FollowUpPlan, check_allocation
from pymc_gpdesign.trial.timeline.snapshot import censored_at
from pymc_gpdesign.trial.timeline.timeline import (
    AtEnrolment,
    Calendar,
    Recruitment,
    Timeline,
    enrolment_times,
)


class Trial(Scenario):
    """Proportional hazards data: `time`, `event`, `arm` (1 is treated) and any covariates.

    An interim analysis falls at the moment its last subject enrols, and censors everyone still
    in follow-up. The final analysis falls when all follow-up has ended.

    Parameters
    ----------
    hazard : hazard or callable
        The baseline (arm 0, covariates 0), or its cumulative hazard as a function of an array.
    log_hazard_ratio : float or distribution
        Of arm 1 to arm 0. This is the scenario's truth.
    accrual_rate : float
        Subjects enrolled per unit of time, as a Poisson process.
    follow_up : float
        The longest that a subject is followed.
    dropout_rate : float
        The constant hazard of being lost to follow-up.
    allocation : float or sequence of float
        The probability of arm 1, or one for the subjects enrolled before each analysis.
    block_size : int, optional
        Randomize in permuted blocks, and not by independent coin flips.
    covariates : callable, optional
        ``covariates(rng, n)`` returns a dict of columns.
    covariate_effects : dict, optional
        Each covariate's log hazard ratio; a vector for a matrix of covariates.
    """

    def __init__(
        self,
        *,
        hazard: Hazard | Callable[[np.ndarray], np.ndarray],
        log_hazard_ratio: Any,
        accrual_rate: float,
        follow_up: float,
        dropout_rate: float = 0.0,
        allocation: Allocation = defaults.ALLOCATION,
        block_size: int | None = None,
        covariates: Callable[[np.random.Generator, int], Any] | None = None,
        covariate_effects: Mapping[str, Any] | None = None,
    ) -> None:
        check_truth("log_hazard_ratio", log_hazard_ratio)
        super().__init__(self._generate, log_hazard_ratio)
        self._rate = positive("accrual_rate", accrual_rate)
        self._follow_up = positive("follow_up", follow_up)
        self._dropout_rate = positive("dropout_rate", dropout_rate, zero=True)
        check_allocation(allocation, block_size)
        self._allocation, self._block_size = allocation, block_size
        baseline = None
        if isinstance(hazard, Hazard):
            baseline = hazard._fixed(self._follow_up)
        elif callable(hazard) and not isinstance(hazard, type):
            baseline = tabulated(hazard, self._follow_up)
        if baseline is None:
            raise ValueError(
                "hazard needs its rates, as in survival.Exponential(0.4) or Weibull(0.08, 2.25), "
                f"or is a cumulative hazard function; got {hazard!r}."
            )
        self._baseline, self._covariates = baseline, covariates
        self._effects = as_data(covariate_effects or {}, "covariate_effects")
        self._hazard = "a cumulative hazard function" if callable(hazard) else repr(hazard)
        columns = (
            columns_of(covariates(np.random.default_rng(0), 2), "covariates") if covariates else {}
        )
        self._needed = {*numeric_names(columns), *self._effects}
        example = self._draw_covariates(np.random.default_rng(0), 2)
        if taken := [name for name in example if name in (*OWN_NAMES, "pending")]:
            raise ValueError(f"The trial itself makes {listed(taken)}: rename the covariate.")
        for name, effect in self._effects.items():
            if name not in example or example[name].shape[1:] != effect.shape:
                raise ValueError(
                    f"covariate_effects[{name!r}] needs a covariate of that name with one column "
                    f"per effect. covariates returns {listed(example)}."
                )
        self._names = [*OWN_NAMES, *example]

    def _facts(self) -> dict[str, str]:
        effects = ", ".join(f"{name} {effect}" for name, effect in self._effects.items())
        facts = {
            "log hazard ratio": truth_text(self.truth),
            "baseline hazard": self._hazard,
            "accrual rate": f"{self._rate:g}",
            "follow-up": f"{self._follow_up:g}",
            "dropout rate": f"{self._dropout_rate:g}",
            "share in arm 1": ", ".join(
                f"{share:.4g}" for share in np.atleast_1d(self._allocation)
            ),
            "block size": str(self._block_size or ""),
            "covariate effects": effects,
        }
        return {name: value for name, value in facts.items() if value}

    def _generate(self, rng: np.random.Generator, n: int, truth: float) -> Data:
        return self._subjects(rng, self._plan((n,)), truth)

    def _recruit(self, design: Design, sizes: tuple[int, ...]) -> Recruitment:
        check_names(design, self._names, "survival.Trial")
        plan = self._plan(sizes)
        looks = [AtEnrolment(size) for size in sizes]

        def draw(rng: np.random.Generator, truth: float) -> Timeline:
            data = self._subjects(rng, plan, truth)
            entry = enrolment_times(rng, sizes[-1], self._rate)
            return Timeline(data, looks, Calendar(entry, entry + data["time"]), censored_at)

        return Recruitment(draw, self._names, sizes[-1], delayed=True, plan=plan)

    def _plan(self, sizes: tuple[int, ...]) -> FollowUpPlan:
        return FollowUpPlan.of(self._follow_up, self._allocation, self._block_size, sizes)

    def _draw_covariates(self, rng: np.random.Generator, n: int) -> Data:
        if self._covariates is None:
            return {}
        return draw_columns(self._covariates, rng, n, "covariates", self._needed)

    def _subjects(self, rng: np.random.Generator, plan: FollowUpPlan, truth: float) -> Data:
        n = len(plan.shares)
        arm = plan.allocate(rng, np.zeros(0), n, 1)[0].astype(int)
        covariates = self._draw_covariates(rng, n)
        eta = truth * arm + sum(
            np.dot(covariates[k], effect) for k, effect in self._effects.items()
        )
        exposures = rng.standard_exponential((1, n)) * np.exp(-eta)
        [times] = self._baseline.event_times(slice(None), np.zeros(n), exposures)
        limits = np.full(n, self._follow_up)
        if self._dropout_rate:
            limits = np.minimum(limits, rng.exponential(1 / self._dropout_rate, n))
        event = (times < limits).astype(int)
        return {"time": np.minimum(times, limits), "event": event, "arm": arm, **covariates}
