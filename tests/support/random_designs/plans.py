"""This module turns a design's levels into a plan, and draws the numbers that they leave open."""

import zlib

import numpy as np

from .features import matches, name_of
from reference_trial.hypotheses import Best, BothBeatControl, Difference, Equivalent
from reference_trial.outcomes import NormalOutcome, TimeToEvent
from reference_trial.plan import Arms, Plan, Rules, Truth
from reference_trial.timeline import (
    Dates,
    Enrolment,
    Events,
    NoCalendar,
    PoissonAccrual,
    UniformAccrual,
)

ARM_NAMES = ("control", "low", "high")
MARGIN = 0.9
PREDICTIVE_DRAWS = 200


def seed_of(levels):
    return zlib.crc32(name_of(levels).encode())


def toward_the_best(state):
    weights = (0.1 + state.best) * state.open
    return weights / weights.sum()


def pick(rng, *options):
    return options[rng.integers(len(options))]


def by_level(levels, **options):
    (chosen,) = (value for level, value in options.items() if level in levels)
    return chosen


def outcome_of(levels):
    rows = by_level(levels, one_row=(1, 1), two_rows=(2, 2), clusters=(1, 3))
    if "survival" in levels:
        return TimeToEvent(rows_per_subject=rows, dropout_rate=0.3 * ("losses" in levels))
    return NormalOutcome(
        rows_per_subject=rows,
        delay=by_level(levels, no_delay=(0, 0), fixed_delay=(0.6, 0.6), random_delay=(0.1, 1.2)),
        visits=(0.2, 0.9) if matches(levels, "two_rows fixed_delay") else None,
        lost_share=0.2 * ("losses" in levels),
    )


def looks_of(levels, rng):
    # With arms, each stage is a whole number of blocks.
    uneven = [(1, 1.3, 2.1)] if "no_arms" in levels else []
    n, multiples = 24, pick(rng, (1, 2), (1, 2, 3), (1, 1.5, 2.5), *uneven)
    return by_level(
        levels,
        enrolment=Enrolment(n, multiples),
        events=Events(n, multiples),
        capped_events=Events(n, multiples, subjects=round(1.5 * n * multiples[-1])),
        dates=Dates(60, pick(rng, (2, 4), (2, 3, 4.5))),
    )


def hypotheses_of(levels):
    low, high = (None, None) if "no_arms" in levels else (1, 2)
    better = Difference(1, lower=0, arm=low)
    best = {name: Best(arm) for arm, name in enumerate(ARM_NAMES)}
    return by_level(
        levels,
        one_bound={"better": better},
        two_bounds={"near": Difference(1, lower=-MARGIN, upper=MARGIN, arm=low)},
        two_sides={"better": better, "worse": Difference(1, upper=0, arm=low)},
        each_dose={"better": better, "high_better": Difference(2, lower=0, arm=high)},
        dose_on_dose={"better": better, "more": Difference(2, versus=1, lower=0, arm=high)},
        joint={"better": better, "both": BothBeatControl()},
        best=best,
        best_or_same=best | {"same": Equivalent(MARGIN)},
    )


def truth_of(levels, rng, is_null=False):
    """Return a truth under which trials end in many ways, or one under which claims are false."""
    low, high = (0, 0) if is_null else (pick(rng, 0, 0.3, 0.6), pick(rng, 0.4, 0.8))
    sd = 0.3 if "design_prior" in levels and not is_null else 0
    if matches(levels, "best|best_or_same"):
        low = -MARGIN if is_null and "best_or_same" in levels else low
        return Truth({"mean": np.array([0.0, low, high])}, {"mean": np.eye(3)}, sd)
    if "dose_on_dose" in levels:
        return Truth({"low": low, "step": high}, {"low": (0, 1, 1), "step": (0, 0, 1)}, sd)
    if matches(levels, "each_dose|joint"):
        return Truth({"low": low, "high": high}, {"low": (0, 1, 0), "high": (0, 0, 1)}, sd)
    low = MARGIN if is_null and "two_bounds" in levels else low
    return Truth({"low": low}, {"low": (0, 1, 0)}, sd)


def rules_of(levels, rng, names, analyses):
    interims = analyses - 1
    falling = (0.97,) * interims + (0.9,)
    by_name = dict(zip(names, (0.9, falling, 0.93, 0.8), strict=False))
    success = pick(rng, 0.92, falling, *[by_name] * (len(names) > 1))
    floor = 0.12 if matches(levels, "best|best_or_same") else 0.4
    floors = [floor, (floor,) + (None,) * interims]
    if "same" in names:
        floors = [dict.fromkeys(ARM_NAMES, floor)]
    elif len(names) > 1:
        floors.append({names[0]: floor})
    return Rules(
        success=(None,) * interims + (0.9,) if "final_pp" in levels else success,
        interim_success=0.85 if matches(levels, "ip|ip_follow_up") else None,
        after_interim_success="follow_up" if "ip_follow_up" in levels else "stop",
        width=pick(rng, 1.15, 1.45) if "width" in levels else None,
        posterior_futility=pick(rng, *floors) if "floor" in levels else None,
        futility=0.15 if "fp" in levels else None,
        require=by_level(levels, all="all", any="any", each="each"),
    )


def arms_of(levels, rng, groups):
    if "no_arms" in levels:
        return None
    return Arms(
        ratio=pick(rng, (1, 1, 1), (2, 1, 1))[:groups],
        control=None if matches(levels, "best|best_or_same") else 0,
        reuse=matches(levels, "reuse|adaptive_reuse"),
        allocation=toward_the_best if matches(levels, "adaptive|adaptive_reuse") else None,
    )


def plan_of(levels, is_null=False):
    """Return the plan for these levels, which is the same at every call."""
    rng = np.random.default_rng(seed_of(levels))
    groups = 2 if matches(levels, "one_bound|two_bounds|two_sides") else 3
    looks, hypotheses = looks_of(levels, rng), hypotheses_of(levels)
    return Plan(
        groups=groups,
        outcome=outcome_of(levels),
        looks=looks,
        accrual=by_level(
            levels,
            no_calendar=NoCalendar(),
            steady_rate=PoissonAccrual((15,)),
            rising_rate=PoissonAccrual((8, 20), breaks=(1,)),
            accrual_time=UniformAccrual(4),
        ),
        hypotheses=hypotheses,
        rules=rules_of(levels, rng, list(hypotheses), len(looks)),
        arms=arms_of(levels, rng, groups),
        predictive_draws=PREDICTIVE_DRAWS,
        truth=truth_of(levels, rng, is_null),
    )
