"""The state of many trials, and the step that applies the rules of one analysis to it.

This is the only code that applies a rule. Stored trials, trials that the rules steer while they
are simulated, and real data all come through here.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from pymc_gpdesign.trial.decisions.evidence import Evidence
from pymc_gpdesign.trial.protocol import ALL, ANY, BEST, EQUIVALENT, TrialProtocol
from pymc_gpdesign.trial.rules import CONDITION, EACH, PP_FUTILITY, SUCCESS, Thresholds


class TrialState(NamedTuple):
    """Where many trials stand between two analyses. Each array is boolean, with trials last.

    Attributes
    ----------
    running : ndarray
        No rule has ended the trial, so it goes on to the next analysis if there is one.
    stopped_for_success, stopped_for_futility : ndarray
        It has ended for that reason. A stop for success may still await a test after follow-up. A
        trial that settles each hypothesis apart, and claims some, ends with neither.
    open, claimed, dropped : ndarray
        Over (hypothesis, trial). A hypothesis is open until it passes or is dropped.
    open_arms : ndarray
        Over (arm, trial): the arms that enrol.
    """

    running: np.ndarray
    stopped_for_success: np.ndarray
    stopped_for_futility: np.ndarray
    open: np.ndarray
    claimed: np.ndarray
    dropped: np.ndarray
    open_arms: np.ndarray

    @classmethod
    def initial(cls, protocol: TrialProtocol, trials: int) -> "TrialState":
        """Return the state before the first analysis."""
        no_trial, none = np.zeros(trials, bool), np.zeros((len(protocol.names), trials), bool)
        all_arms = np.ones((len(protocol.arms), trials), bool)
        return cls(~no_trial, no_trial, no_trial, ~none, none, none, all_arms)


def step(
    state: TrialState,
    evidence: Evidence,
    thresholds: Thresholds,
    t: int,
    *,
    past_success: bool = False,
) -> TrialState:
    """Return the state after analysis `t` (from 0). Success is judged before futility.

    A hypothesis *passes* if it crosses its rules for success, and *fails* if it crosses one for
    futility. A pass is a *claim*, unless the rules then follow the subjects up and that test is
    missed. A trial *succeeds* when its passes end it, and is *futile* when it ends without a claim
    before its last analysis.

    With `past_success`, a trial that a success would end goes on as if it had not succeeded. Its
    later data then serve other thresholds for success too. Under "each" that cannot be done, as
    claims close arms, and the option has no effect.
    """
    require, is_final = thresholds.require, t == len(thresholds.success) - 1
    passes, fails = _crossings(evidence, thresholds, t) & (state.open & state.running)
    if past_success and require != EACH:
        passes[:] = False
    passes, succeeds = _required_passes(passes, thresholds)
    claims = passes
    if thresholds.follows_up and not is_final:
        claims = _confirmed_by_follow_up(passes, evidence, thresholds, t)
    fails = np.zeros_like(fails) if is_final else fails & ~(passes | succeeds)

    settled = settle(state, thresholds, passed=passes, claimed=claims, dropped=fails)
    not_stopped = state.running & ~succeeds
    can_succeed = ~_any(fails) if require == ALL else _has_open_claim(settled, thresholds)
    futile = not_stopped & ~(can_succeed | _any(settled.claimed))
    return settled._replace(
        running=not_stopped & can_succeed,
        stopped_for_success=state.stopped_for_success | succeeds,
        stopped_for_futility=state.stopped_for_futility | futile,
    )


def settle(
    state: TrialState,
    thresholds: Thresholds,
    *,
    passed: np.ndarray,
    claimed: np.ndarray,
    dropped: np.ndarray,
) -> TrialState:
    """Return the state with these hypotheses closed, and the arms that they leave without purpose.

    An arm closes when nothing is left to claim for it, or when it fails a safeguard: a hypothesis
    that it is best, or one with only a floor. Its other hypotheses are then dropped.
    """
    protocol, claimable = thresholds.protocol, thresholds.claimable
    is_open, open_arms = state.open & ~(passed | dropped), state.open_arms.copy()
    for arm, tied in enumerate(protocol.tied if thresholds.require != ALL else ()):
        if (tied & claimable).any():
            open_arms[arm] &= is_open[tied & claimable].any(axis=0)
        open_arms[arm] &= ~dropped[tied & (protocol.of_kind(BEST) | ~claimable)].any(axis=0)
        without_arm = tied[:, None] & is_open & ~open_arms[arm]
        is_open, dropped = is_open & ~without_arm, dropped | without_arm
    return state._replace(
        open=is_open,
        claimed=state.claimed | claimed,
        dropped=state.dropped | dropped,
        open_arms=open_arms,
    )


def unlikely_best_arms(
    thresholds: Thresholds, t: int, logit_pp: np.ndarray, best: np.ndarray
) -> np.ndarray:
    """Return the arms whose probability of being `best` is below its floor, over (trial, arm).

    They close before `step`, as the other arms must first be compared again without them. The
    leading arm always stays.
    """
    protocol = thresholds.protocol
    below_floor = logit_pp < logit(thresholds.levels[PP_FUTILITY.name][t])
    unlikely = below_floor @ (protocol.tied & protocol.of_kind(BEST)).T
    return unlikely & (best < best.max(axis=1, keepdims=True)) & (thresholds.require != ALL)


def _crossings(evidence: Evidence, thresholds: Thresholds, t: int) -> np.ndarray:
    """Return which hypotheses pass and which fail on their own, each over (hypothesis, trial)."""
    passes, fails = crossings = np.zeros((2, len(evidence.hypotheses), evidence.trials), bool)
    for rule, levels in thresholds.in_force.items():
        for h, level in enumerate(levels[t].tolist()):
            if math.isnan(level):
                continue
            crossed = rule.is_crossed(evidence.hypotheses[h], t, level, thresholds.success[:, h])
            if rule.role == CONDITION:  # `in_force` lists these after the rules for success
                passes[h] &= crossed
            else:
                (passes if rule.role == SUCCESS else fails)[h] |= crossed
    return crossings


def _required_passes(passes: np.ndarray, thresholds: Thresholds) -> tuple[np.ndarray, np.ndarray]:
    """Return the passes that count under `require`, and the trials that they end."""
    if thresholds.require == ALL:
        succeeds = functools.reduce(
            np.logical_and, itertools.compress(passes, thresholds.claimable)
        )
        return passes & succeeds, succeeds
    # Any other claim goes before one of equivalence, which always ends the trial.
    equivalence = thresholds.protocol.of_kind(EQUIVALENT)
    passes = passes & ~(equivalence[:, None] & passes[~equivalence].any(axis=0))
    return passes, (passes if thresholds.require == ANY else passes[equivalence]).any(axis=0)


def _confirmed_by_follow_up(
    passes: np.ndarray, evidence: Evidence, thresholds: Thresholds, t: int
) -> np.ndarray:
    """Return the passes by IP whose PP reaches gamma once the enrolled have been followed up."""
    confirmed = passes & [
        summaries.pp_margin(t, gamma, "_complete") >= 0
        for summaries, gamma in zip(evidence.hypotheses, thresholds.ip_gamma[t], strict=True)
    ]
    return _required_passes(confirmed, thresholds)[0]


def _has_open_claim(state: TrialState, thresholds: Thresholds) -> np.ndarray:
    """Return the trials with a hypothesis left to claim. Equivalence alone keeps none going."""
    worthwhile = thresholds.claimable & ~thresholds.protocol.of_kind(EQUIVALENT)
    return state.open[worthwhile if worthwhile.any() else thresholds.claimable].any(axis=0)


def _any(rows: np.ndarray) -> np.ndarray:
    """Return ``rows.any(axis=0)``, without a copy if there is one row. A search calls it often."""
    return functools.reduce(np.logical_or, rows)
