"""These designs are chosen, and not drawn, because they bring features together that can clash."""

from dataclasses import replace

from . import checks
from .checks import Case
from .features import FEATURES
from reference_trial.plan import Rules
from reference_trial.timeline import Dates


def case(levels, reps=40, *, effects=None, **changes):
    """Return a case with these levels, the first of every other feature, and a changed plan."""
    chosen = set(levels.split())
    chosen |= {options[0] for options in FEATURES.values() if chosen.isdisjoint(options)}

    def changed(plan, is_null):
        if effects and not is_null:
            plan = replace(plan, truth=replace(plan.truth, effects=effects))
        return replace(plan, **changes)

    return Case(frozenset(chosen), reps, reps, changed)


LOW_CLOSES = Rules(success=0.99, posterior_futility={"better": 0.6}, require="any")

HARD_CASES = {
    "first_dose_closes": (
        checks.rules_applied_later,
        case("dose_on_dose any fixed_arms floor", rules=LOW_CLOSES),
    ),
    "floors_do_not_bind": (
        checks.error_rate,
        case(
            "best any fixed_arms floor nonbinding",
            reps=500,
            rules=Rules(success=0.9, posterior_futility=0.12, require="any"),
        ),
    ),
    "equivalence_on_the_margin": (
        checks.error_rate,
        case(
            "best_or_same any fixed_arms floor binding",
            reps=800,
            rules=Rules(
                success={"same": 0.9},
                posterior_futility={"control": 0.05, "low": 0.05, "high": 0.05},
                require="any",
            ),
        ),
    ),
    "two_times_for_each_subject": (
        checks.trial_by_trial,
        case("survival dates steady_rate two_rows"),
    ),
    "arm_closes_between_events": (
        checks.trial_by_trial,
        case("events steady_rate fixed_delay each_dose any fixed_arms floor", rules=LOW_CLOSES),
    ),
    "allocation_changes": (
        checks.new_allocation,
        case("any adaptive", reps=10, effects={"low": 0.6}, rules=Rules(success=0.9)),
    ),
    "search_is_repeated": (
        checks.repeated_search,
        case("any adaptive", reps=100, effects={"low": 0.6}, rules=Rules(success=0.97)),
    ),
    "adaptive_arm_closes": (
        checks.trial_by_trial,
        case("each_dose any adaptive floor", rules=LOW_CLOSES),
    ),
    "a_second_fit_would_close_an_arm": (
        checks.analyze,
        case(
            "capped_events rising_rate fixed_delay two_rows best any adaptive_reuse floor binding "
            "design_prior"
        ),
    ),
    "thresholds_do_not_settle": (
        checks.error_rate,
        case(
            "dates steady_rate fixed_delay best any adaptive_reuse ip fp nonbinding design_prior",
            reps=200,
        ),
    ),
    "clusters_are_pending": (checks.trial_by_trial, case("steady_rate fixed_delay clusters")),
    "every_trial_stops_early": (checks.trial_by_trial, case("events", effects={"low": 5})),
    "pending_on_the_final_date": (
        checks.analyze,
        case(
            "dates accrual_time fixed_delay ip_follow_up",
            effects={"low": 1},
            looks=Dates(60, (1, 4)),
            rules=Rules(success=0.9, interim_success=0.99, after_interim_success="follow_up"),
        ),
    ),
    "nothing_to_follow_up": (
        checks.distribution,
        case("dates accrual_time ip_follow_up", reps=200),
    ),
    "laggards_close_before_follow_up": (
        checks.trial_by_trial,
        case(
            "steady_rate fixed_delay best any fixed_arms ip_follow_up floor",
            reps=20,
            rules=Rules(
                success=0.95,
                interim_success=0.85,
                posterior_futility=0.3,
                after_interim_success="follow_up",
                require="any",
            ),
        ),
    ),
}
SLOW_CASES = ("search_is_repeated", "thresholds_do_not_settle")
