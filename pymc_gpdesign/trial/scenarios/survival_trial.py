"""The scenario for a trial with a time to an event."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import is_number, limited_length, listed, positive
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.posterior.model import Censoring, Data
from pymc_gpdesign.trial.design import Design, check_names, needed_names, protocol_of
from pymc_gpdesign.trial.hazards import Piecewise
from pymc_gpdesign.trial.inputs import (
    ARM,
    STRATUM,
    as_data,
    columns_of,
    draw_columns,
    numeric_names,
)
from pymc_gpdesign.trial.observers import NEVER, CensoringObserver
from pymc_gpdesign.trial.protocol import by_enrolment
from pymc_gpdesign.trial.scenarios.recruiting import with_enough_subjects
from pymc_gpdesign.trial.scenarios.scenario import Scenario
from pymc_gpdesign.trial.scenarios.true_hazards import HazardOption, TrueHazards
from pymc_gpdesign.trial.scenarios.truth import (
    check_truth,
    check_truth_covers,
    flattened,
    truth_columns,
    truth_text,
)
from pymc_gpdesign.trial.subjects import RowLayout, SubjectRows
from pymc_gpdesign.trial.timeline import (
    AccrualRate,
    Allocation,
    Cap,
    FollowUpPlan,
    Recruitment,
    check_allocation,
)

ByArm = float | Sequence[float]


class Trial(Scenario):
    """A scenario with the data `time`, `event`, `arm` (1 is treated), `stratum` and covariates.

    Each analysis censors everyone who is still in follow-up. With looks by enrolment, the final
    one falls when all follow-up has ended.

    Parameters
    ----------
    hazard : hazard, callable, or a list with one for each stratum
        The baseline (arm 0, covariates 0), or its cumulative hazard as a function of an array.
    log_hazard_ratio : float or distribution
        Of arm 1 to arm 0. This is the scenario's truth. With `Arms`, a dict by target or by arm,
        for each arm against the control.
    accrual_rate, accrual_time, subjects
        As in `Scenario`. One of the first two is needed.
    follow_up : float
        The longest that a subject is followed. By default there is no cap.
    effect_over_time : Piecewise, optional
        Multiplies the log hazard ratio, by time since entry. ``Piecewise([4], [0, 1])`` delays it.
    dropout_rate : float, or one for each arm
        The constant hazard of being lost to follow-up.
    cured_fraction : float, or one for each arm
        The share who can never have the event. The hazards are those of the others.
    strata : sequence of float, optional
        The share of subjects in each stratum.
    allocation : float or sequence of float
        The probability of arm 1, or one for the subjects enrolled before each analysis.
    block_size : int, optional
        Randomize in permuted blocks within strata, and not by independent coin flips.
    covariates : callable, optional
        ``covariates(rng, n)`` returns a dict of columns.
    covariate_effects : dict, optional
        Each covariate's log hazard ratio; a vector for a matrix of covariates.

    Examples
    --------
    A median survival of 12 months under control, and a hazard ratio of 0.7:

    >>> trial = gpd.survival.Trial(
    ...     hazard=gpd.survival.Exponential(np.log(2) / 12),
    ...     log_hazard_ratio=np.log(0.7),
    ...     accrual_rate=20,
    ...     follow_up=36,
    ... )
    """

    def __init__(
        self,
        *,
        hazard: HazardOption | Sequence[HazardOption],
        log_hazard_ratio: Any,
        accrual_rate: AccrualRate = None,
        accrual_time: float | None = None,
        subjects: Cap = None,
        follow_up: float = math.inf,
        effect_over_time: Piecewise | None = None,
        dropout_rate: ByArm = 0.0,
        cured_fraction: ByArm = 0.0,
        strata: Sequence[float] | None = None,
        allocation: Allocation = defaults.ALLOCATION,
        block_size: int | None = None,
        covariates: Callable[[np.random.Generator, int], Any] | None = None,
        covariate_effects: Mapping[str, Any] | None = None,
    ) -> None:
        check_truth("log_hazard_ratio", log_hazard_ratio)
        if accrual_rate is None and accrual_time is None:
            raise TypeError("survival.Trial needs accrual_rate or accrual_time.")
        super().__init__(
            self._generate,
            log_hazard_ratio,
            accrual_rate=accrual_rate,
            accrual_time=accrual_time,
            subjects=subjects,
        )
        self._follow_up = positive("follow_up", follow_up, infinite=True)
        self._dropout = _by_arm("dropout_rate", dropout_rate, math.inf)
        self._cured = _by_arm("cured_fraction", cured_fraction, 1)
        self._stays = np.array([1 / rate if rate else math.inf for rate in self._dropout])
        allocation = limited_length("allocation", allocation, limits.LOOKS)
        check_allocation(allocation, block_size)
        self._allocation, self._block_size = allocation, block_size
        self._hazards = TrueHazards(hazard, strata, effect_over_time, self._follow_up)
        self._covariates = covariates
        self._effects = as_data(covariate_effects or {}, "covariate_effects")
        columns = (
            columns_of(covariates(np.random.default_rng(0), 2), "covariates") if covariates else {}
        )
        self._needed = {*numeric_names(columns), *self._effects}
        example = self._draw_covariates(np.random.default_rng(0), 2)
        built_in = ["time", "event", ARM] + [STRATUM] * (strata is not None)
        if taken := [name for name in example if name in (*built_in, "pending")]:
            raise ValueError(f"The trial itself makes {listed(taken)}: rename the covariate.")
        for name, effect in self._effects.items():
            if name not in example or example[name].shape[1:] != effect.shape:
                raise ValueError(
                    f"covariate_effects[{name!r}] needs a covariate of that name with one column "
                    f"per effect. covariates returns {listed(example)}."
                )
        self._names = (*built_in, *example)
        effect_changes = effect_over_time is not None and len(set(effect_over_time.rates or ())) > 1
        self._effect_varies = effect_changes or any(self._cured)

    def _facts(self) -> dict[str, str]:
        effects = ", ".join(f"{name} {effect}" for name, effect in self._effects.items())
        facts = {
            "log hazard ratio": truth_text(self.truth),
            **self._hazards.facts(),
            **self._enrolment.facts(),
            "follow-up": f"{self._follow_up:g}" if self._follow_up < math.inf else "no cap",
            "dropout rate": _by_arm_text(self._dropout),
            "cured fraction": _by_arm_text(self._cured) * any(self._cured),
            "share in arm 1": ", ".join(
                f"{share:.4g}" for share in np.atleast_1d(self._allocation)
            ),
            "block size": str(self._block_size or ""),
            "covariate effects": effects,
        }
        return {name: value for name, value in facts.items() if value}

    def _functions(self) -> list[Any]:
        return [*self._hazards.given, self._covariates, self._enrolment.cap]

    def _generate(self, rng: np.random.Generator, n: int, truth: float) -> Data:
        data = self._subjects(self._plan((n,)), [], rng, n, truth, None)
        return data | {"time": np.where(data["time"] < NEVER, data["time"], math.inf)}

    def _recruit(self, design: Design, sizes: tuple[int, ...]) -> Recruitment:
        check_truth_covers(design, self.truth)
        check_names(design, self._names, "survival.Trial")
        if not by_enrolment(design.looks) and np.size(self._allocation) > 1:
            raise ValueError(
                "An allocation that changes between stages needs looks by enrolment. With Events "
                "or Dates, give one number."
            )

        effects = self._effects_by_arm(design)

        def of_size(n: int) -> Recruitment:
            entrants = sizes if by_enrolment(design.looks) else (n,)
            layout = RowLayout(SubjectRows((self._names,), (n,), censoring=Censoring()), entrants)
            plan = self._plan(entrants)
            return Recruitment(
                protocol=protocol_of(design),
                sizes=sizes,
                most=n,
                draw_subjects=functools.partial(self._subjects, plan, effects),
                layout=layout,
                observer=CensoringObserver(layout, Censoring()),
                accrual=self._enrolment.accrual,
                follow_up=plan,
                predicts=design.predictive is not None,
            )

        return with_enough_subjects(of_size, self._enrolment, design.looks, sizes, self.truth)

    def _warn_of_doubts(
        self, design: Design, recruitment: Recruitment, trials: list[Data], *, has_interims: bool
    ) -> None:
        super()._warn_of_doubts(design, recruitment, trials, has_interims=has_interims)
        read = needed_names(design, trials[0])
        warn_of_moot(
            "survival.Trial",
            strata=self._hazards.shares is not None
            and not (self._hazards.differ_by_stratum or self._block_size or STRATUM in read),
            covariates=self._covariates and not (self._effects or self._needed & read),
        )

    def _effects_by_arm(self, design: Design) -> list[int]:
        """Return each arm's place among the truth's numbers. The control's is -1, for 0."""
        protocol = protocol_of(design)
        count = len(protocol.arms) or 2
        for name, values in (("dropout_rate", self._dropout), ("cured_fraction", self._cured)):
            if len(values) not in (1, count):
                raise ValueError(f"{name} needs one value, or one for each of the {count} arms.")
        if not protocol.arms:
            if isinstance(self.truth, Mapping) and len(self.truth) > 1:
                raise ValueError("Several log hazard ratios need a Design with `arms`.")
            return []
        if self._block_size or np.any(np.not_equal(self._allocation, defaults.ALLOCATION)):
            raise ValueError(
                "The Design's Arms assign the subjects: leave allocation and block_size out."
            )
        control = protocol.control or protocol.arms[0]
        treated = [arm for arm in protocol.arms if arm != control]
        targets = [protocol.target_of(arm) or protocol.targets[0] for arm in treated]
        if len(set(targets)) < len(targets):
            raise ValueError(
                f"survival.Trial needs a target for each of {listed(treated)}, which is its log "
                f"hazard ratio to {control!r}. Tie a Hypothesis to each, with `arm`."
            )
        columns = dict(zip(treated, truth_columns(design, self.truth, targets), strict=True))
        return [columns.get(arm, -1) for arm in protocol.arms]

    def _plan(self, sizes: tuple[int, ...]) -> FollowUpPlan:
        return replace(
            FollowUpPlan.of(self._follow_up, self._allocation, self._block_size, sizes),
            stratified=self._hazards.shares is not None,
            dropout_by_arm=len(set(self._dropout)) > 1,
        )

    def _draw_covariates(self, rng: np.random.Generator, n: int) -> Data:
        if self._covariates is None:
            return {}
        return draw_columns(self._covariates, rng, n, "covariates", self._needed)

    def _subjects(
        self,
        plan: FollowUpPlan,
        effects: list[int],
        rng: np.random.Generator,
        n: int,
        truth: Any,
        arm: np.ndarray | None,
    ) -> Data:
        """Draw n subjects' covariates, any arms that are not given, and whole follow-up."""
        strata = self._hazards.strata(rng, n)
        if arm is None:
            blocks = None if strata is None else strata[None]
            arm = plan.assign(rng.random((1, n)), np.zeros(0), blocks)[0].astype(int)
            log_ratios = flattened(truth) * arm
        else:
            log_ratios = np.append(flattened(truth), 0)[effects][arm]
        others = self._draw_covariates(rng, n)
        eta = sum(np.dot(others[name], effect) for name, effect in self._effects.items())
        times = self._hazards.times(rng, log_ratios, eta, strata)
        limits: Any = min(self._follow_up, NEVER)
        if any(self._dropout):
            limits = np.minimum(
                limits, self._stays.take(arm, mode="clip") * rng.standard_exponential(n)
            )
        if any(self._cured):
            times[rng.random(n) < np.take(self._cured, arm, mode="clip")] = NEVER
        event = (times < limits).astype(int)
        others = others if strata is None else {STRATUM: strata, **others}
        return {"time": np.minimum(times, limits), "event": event, ARM: arm, **others}


def _by_arm(name: str, value: Any, below: float) -> tuple[float, ...]:
    """Return one value, or one for each arm, as a tuple of numbers from 0 to `below`."""
    value = limited_length(name, value, limits.ARMS)
    values = np.atleast_1d(np.asarray(value, dtype=object)).tolist()
    if not values or not all(is_number(v) and 0 <= v < below for v in values):
        kind = "a number of at least 0" if math.isinf(below) else "a share from 0 to below 1"
        raise ValueError(f"{name} must be {kind}, or one for each arm, not {value!r}.")
    return tuple(map(float, values))


def _by_arm_text(values: tuple[float, ...]) -> str:
    if len(set(values)) == 1:
        return f"{values[0]:g}"
    return ", ".join(f"{value:g} in arm {arm}" for arm, value in enumerate(values))
