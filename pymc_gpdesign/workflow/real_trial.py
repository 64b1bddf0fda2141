"""The steps of `analyze` that come before any fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pymc_gpdesign.common.argument_checks import positive
from pymc_gpdesign.posterior.methods import AUTO, EXACT
from pymc_gpdesign.simulation.job import predictive_kinds
from pymc_gpdesign.trial.analysis import Analyst, Methods
from pymc_gpdesign.trial.decisions import TrialState
from pymc_gpdesign.trial.design import Design, protocol_of
from pymc_gpdesign.trial.protocol import TrialProtocol, by_enrolment
from pymc_gpdesign.trial.real_data import (
    CompletionPlan,
    check_enrolment,
    place_in_arms,
    read_real_data,
    which_analysis,
)
from pymc_gpdesign.trial.rules import Rules, Thresholds


class RealTrial:
    """A real trial at one analysis: its data so far, and what is known of how it will go on.

    Attributes
    ----------
    data : RealData
        The user's table, as the model's data.
    """

    def __init__(
        self,
        design: Design,
        table: Any,
        completion_plan: CompletionPlan,
        *,
        n_max: int | Mapping[str, int] | None,
        date: float | None,
    ) -> None:
        self._design, self._completion_plan = design, completion_plan
        simulated = completion_plan.simulated
        scenario_rows = simulated.layout.subject_rows if simulated else None
        self.data = read_real_data(design, table, n_max, completion_plan.follow_up, scenario_rows)
        if date is not None:
            self.data.snapshot.facts["calendar_time"] = positive("date", date)
        self._stated_n_max = n_max
        if isinstance(n_max, Mapping):  # an arm that overruns does not make up for another
            enrolled_by_arm = self.data.subject_rows.enrolled(self.data.snapshot.enrolled)
            n_max = sum(map(max, self.data.subject_rows.rows, enrolled_by_arm))
        self._n_max = n_max

    def locate_analysis(
        self, rules: Rules, analysis: int | None, *, any_closed: bool
    ) -> tuple[int, Thresholds]:
        """Return this analysis's position (from 0), and the thresholds of all analyses.

        `any_closed` says that an earlier analysis claimed or dropped a hypothesis or an arm.
        """
        design, pending = self._design, self.data.snapshot.pending
        # Once an arm has closed, the stages are smaller than planned.
        stages_shrank = (
            design.arms is not None
            and any_closed
            and not (design.arms.reuse or design.arms.allocation)
        )
        ratio = protocol_of(design).ratio
        least_share = min(ratio) / sum(ratio) if stages_shrank and by_enrolment(design.looks) else 1
        t, thresholds = which_analysis(design, rules, self.data, self._n_max, analysis, least_share)
        if _is_final(thresholds, t) and pending.any() and by_enrolment(design.looks):
            raise ValueError(
                f"This is the final analysis, but {pending.sum()} outcomes are pending. For "
                "an interim analysis give n_max, or `analysis`. If they are lost for good, mark "
                "them False in a boolean column 'pending'."
            )
        check_enrolment(design, self.data, self._stated_n_max, _is_final(thresholds, t))
        return t, thresholds

    def kinds_to_predict(self, thresholds: Thresholds, t: int) -> tuple[str, ...]:
        """Return those of "ip" and "fp" that can be computed, which must cover the rules' needs."""
        lacks = self._completion_plan.lacks
        for kind in predictive_kinds(self._design, thresholds):
            if message := lacks(kind, self.data, self._n_max):
                raise ValueError(message)
        if _is_final(thresholds, t) or self._design.predictive is None:
            return ()
        return tuple(kind for kind in ("ip", "fp") if not lacks(kind, self.data, self._n_max))

    def make_analyst(
        self, protocol: TrialProtocol, state: TrialState, methods: Methods, *, predicts: bool
    ) -> Analyst:
        """Return the analyst for these data, and mark each subject's arm in their snapshot."""
        subject_rows, plan = self._completion_plan.final(self.data, self._n_max, predicts)
        if methods.outer == AUTO:  # one fit can afford the most exact method
            methods = replace(methods, outer=EXACT)
        if protocol.arms:
            protocol = replace(protocol, ranked=bool(protocol.scores))
            open_arms = state.open_arms[:, 0]
            place_in_arms(self.data.snapshot, protocol, subject_rows, open_arms, predicts)
        return Analyst(self._design, subject_rows, plan, methods, protocol)


def _is_final(thresholds: Thresholds, t: int) -> bool:
    return t == len(thresholds.success) - 1
