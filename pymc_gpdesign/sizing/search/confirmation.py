"""Fresh simulations at a recommended size, and whether they bear it out.

They share no shortcut with the search: they use no lines, their arms really close, and a
predictive loop ends only once its answer is certain.

A figure that is too good is acted on just as one that is too bad is. So the figures that are kept
in the end have not been selected for flattering the design.
"""

import math
from collections.abc import Callable, Sequence

import xarray as xr

from pymc_gpdesign.sizing.characteristics import characteristics, with_performance
from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.precision import effective_reps
from pymc_gpdesign.sizing.search.goal import ALTERNATIVE, Purpose, SteeringNeededError
from pymc_gpdesign.sizing.search.state import SearchState, with_error_rate
from pymc_gpdesign.trial.rules import FALSE_CLAIM, Rules, SuccessCriterion

MOST_CONFIRMATIONS = 4
STANDARD_ERRORS = 2


def confirmed_size(
    state: SearchState, choose: Callable[[int], tuple[int, list[str]]]
) -> tuple[int, list[xr.Dataset], list[str]]:
    """Choose a size and confirm it, until fresh trials agree with the search or the rounds run out.

    ``choose(round)`` returns the size that the trials so far recommend, with any notes. Trials that
    disagree join those before the next round. Returns the size, each round's figures and the notes.
    """
    confirmations = list[xr.Dataset]()
    while True:
        round = len(confirmations) + 1
        n, notes = choose(round)
        if not state.goal.confirm:
            return n, confirmations, notes
        figures, agrees, fresh = _confirm(state, n, round)
        confirmations.append(figures)
        if agrees or round == MOST_CONFIRMATIONS:
            return n, confirmations, notes if agrees else notes + _disagreement(figures, state)
        _learn_from(state, fresh, n, round, figures)


def _learn_from(
    state: SearchState, fresh: dict[str, xr.Dataset], n: int, round: int, figures: xr.Dataset
) -> None:
    """Add a confirmation's trials to the search's. Any that ended at their stops are run again."""
    if state.thresholds(n).closes_arms and not state.source.is_steered:
        raise SteeringNeededError(n)
    if "stop_under" not in fresh[ALTERNATIVE].attrs:
        for role, sims in fresh.items():
            state.add(role, sims)
        return
    calibration = state.goal.calibration
    # Whole trials of a null are costly, so they are run only if its thresholds may move.
    if calibration and (state.is_tuned(n) or figures["type_i_error"] > calibration.alpha):
        state.simulate_nulls(n, round)
    state.simulate(n, round)


def _confirm(
    state: SearchState, n: int, round: int
) -> tuple[xr.Dataset, bool, dict[str, xr.Dataset]]:
    """Return the figures of fresh trials, whether they agree with the search's, and the trials."""
    source, goal, rules, fresh = state.source, state.goal, state.rules(n), {}

    # Where no decision changes later data, whole trials give the same figures and can join the
    # search's.
    stops = source.uses_predictive or source.is_steered or state.thresholds(n).closes_arms

    null_rules = state.null_rules(rules)

    def simulate(role: str, role_rules: Rules) -> xr.Dataset:
        if stops:
            exact = source.uses_predictive
            fresh[role] = source(role, n, round, stop_under=role_rules, exact_loops=exact)
        elif role not in fresh:
            judged_by = (
                ([rules], goal.criterion) if role == ALTERNATIVE else (null_rules, FALSE_CLAIM)
            )
            fresh[role] = source(role, n, round, purpose=Purpose.under(*judged_by, confirms=True))
        return fresh[role]

    figures = fresh_figures(simulate, source.nulls, rules, null_rules, goal.criterion, goal.ci_prob)
    figures, expected = figures.assign_attrs(reps=source.reps), state.power_or_width(n)
    if goal.power is None:  # a smaller width is a higher figure
        widths = figures[["interval_width", "interval_width_se"]].max()
        value, wanted = -float(widths["interval_width"]), -(goal.mean_width or 0)
        expected = -expected
        tolerance = STANDARD_ERRORS * float(widths["interval_width_se"]) + 1e-3 * abs(wanted)
    else:
        value, wanted = float(figures["power"]), goal.power
        tolerance = _tolerance(figures, "power", wanted)
    met = value >= wanted - tolerance
    oversized = value > expected + tolerance and n > goal.round_up(0)
    agrees = value >= expected - tolerance
    if goal.calibration is not None:
        alpha, error = goal.calibration.alpha, float(figures["type_i_error"])
        tolerance = _tolerance(figures, "type_i_error", alpha)
        met &= error <= alpha + tolerance
        if state.is_tuned(n):
            expected_error = state.error_rate(state.null_size(n), rules)
            oversized |= error < expected_error - tolerance
    return figures.assign(met=met, oversized=oversized), met and agrees and not oversized, fresh


def fresh_figures(
    simulate: Callable[[str, Rules], xr.Dataset],
    nulls: list[str],
    rules: Rules,
    null_rules: Sequence[Rules],
    criterion: SuccessCriterion,
    ci_prob: float,
) -> xr.Dataset:
    """Return the operating characteristics of the trials that ``simulate(role, rules)`` gives.

    The nulls run under each of `null_rules`. The worst one's figures have names that start with
    "null_".
    """

    def figures_of(role: str, role_rules: Rules, role_criterion: SuccessCriterion) -> xr.Dataset:
        stored = StoredTrials(simulate(role, role_rules))
        figures = characteristics(
            Lines(stored), stored.sizes, [role_rules], ci_prob, role_criterion
        )
        return with_performance(figures, stored, role_rules)

    def error_rate(null: xr.Dataset) -> float:
        return null["power"].item()

    figures = figures_of(ALTERNATIVE, rules, criterion)
    if by_null := [
        max((figures_of(role, form, FALSE_CLAIM) for form in null_rules), key=error_rate)
        for role in nulls
    ]:
        worst = max(by_null, key=error_rate)
        null_figures = {
            f"null_{name}": worst[name]
            for name in map(str, worst)
            if name not in ("power", "simulated", "sample_size") and not name.startswith("power_")
        }
        figures = with_error_rate(figures, by_null).assign(null_figures)
    return figures.isel(n=0)


def _tolerance(figures: xr.Dataset, name: str, share: float) -> float:
    """Return how far chance may move the figure of this name, if its true value is `share`."""
    reps = effective_reps(float(figures[name]), float(figures[f"{name}_se"]))
    reps = min(reps, figures.attrs["reps"])
    return STANDARD_ERRORS * math.sqrt(share * (1 - share) / reps)


def _disagreement(confirmation: xr.Dataset, state: SearchState) -> list[str]:
    """Return a note on the last round's disagreement, or none if chance could well explain it."""
    goal, n, power = state.goal, confirmation["n"].item(), confirmation["power"].item()
    tolerance = _tolerance(confirmation, "power", goal.power or 0)
    far_above = goal.power and power > state.power_or_width(n) + 2 * tolerance
    if confirmation["met"] and not (far_above and confirmation["oversized"]):
        return []
    finding = (
        f"power {power:.3f} (target {goal.power:g})"
        if goal.power
        else f"a mean width of {float(confirmation['interval_width'].max()):.4g}"
    )
    if goal.calibration is not None:
        error = confirmation["type_i_error"].item()
        finding += f" and type I error {error:.4f} (at most {goal.calibration.alpha:g})"
    verdict = "a smaller trial may do" if confirmation["met"] else "do not rely on this size"
    return [
        f"After {MOST_CONFIRMATIONS} rounds, fresh simulations at n={n} give {finding}: "
        f"{verdict}. Run again with n_start near it, and more reps."
    ]
