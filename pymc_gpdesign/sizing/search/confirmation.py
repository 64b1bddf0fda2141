"""Fresh simulations at a recommended size, and whether they bear it out.

A figure that is too good is acted on just as one that is too bad is. So those that are kept in the
end have not been selected for flattering the design.
"""

import math
from collections.abc import Callable

import xarray as xr

from pymc_gpdesign.sizing.characteristics import characteristics, with_performance
from pymc_gpdesign.sizing.evidence.lines import Lines, cumulative_success
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.search.goal import ALTERNATIVE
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

    def simulated(role: str, own: Rules) -> xr.Dataset:
        skips = source.uses_predictive or source.is_steered
        fresh[role] = source(role, n, round, stop_under=own if skips else None)
        return fresh[role]

    counted = goal.calibration.null_rules(rules) if goal.calibration else rules
    found = fresh_figures(simulated, source.nulls, rules, counted, goal.criterion, goal.ci_prob)
    reps, expected = found.attrs["reps"], state.attained(n)
    if goal.power is None:  # a smaller width is a higher figure
        widths = found[["interval_width", "interval_width_se"]].max()
        value, wanted, expected = (
            -float(widths["interval_width"]),
            -(goal.mean_width or 0),
            -expected,
        )
        slack = STANDARD_ERRORS * float(widths["interval_width_se"]) + 1e-3 * abs(wanted)
    else:
        value, wanted, slack = float(found["power"]), goal.power, _slack(goal.power, reps)
    met, oversized = value >= wanted - slack, value > expected + slack and n > goal.whole(0)
    agrees = value >= expected - slack
    if goal.calibration is not None:
        alpha, error = goal.calibration.alpha, float(found["type_i_error"])
        met &= error <= alpha + _slack(alpha, reps)
        if state.is_tuned(n):
            at, thresholds = (
                state.null_size(n),
                state.nulls[0].stored.thresholds(counted, FALSE_CLAIM),
            )
            aimed = max(cumulative_success(null.at(at), thresholds)[-1] for null in state.nulls)
            oversized |= error < aimed - _slack(alpha, reps)
    return found.assign(met=met, oversized=oversized), met and agrees and not oversized, fresh


def fresh_figures(
    simulated: Callable[[str, Rules], xr.Dataset],
    nulls: list[str],
    rules: Rules,
    counted: Rules,
    criterion: SuccessCriterion,
    ci_prob: float,
) -> xr.Dataset:
    """The worst null's are under names that start with "null_". Its errors are `counted`."""

    def figures(role: str, own: Rules, scenario_criterion: SuccessCriterion) -> xr.Dataset:
        stored = Stored(simulated(role, own))
        found = characteristics(Lines(stored), stored.sizes, [own], ci_prob, scenario_criterion)
        return with_performance(found, stored, own)

    found = figures(ALTERNATIVE, rules, criterion)
    if each := [figures(role, counted, FALSE_CLAIM) for role in nulls]:
        worst = max(each, key=lambda own: own["power"].item())
        shared = ("power", "simulated", "sample_size")
        own = [
            str(name) for name in worst if name not in shared and not str(name).startswith("power_")
        ]
        found = with_error_rate(found, each).assign({f"null_{name}": worst[name] for name in own})
    return found.isel(n=0)


def _slack(share: float, reps: int) -> float:
    return STANDARD_ERRORS * math.sqrt(share * (1 - share) / reps)


def _disagreement(confirmation: xr.Dataset, state: SearchState) -> list[str]:
    """After the last round. A disagreement that chance could well explain gets no note."""
    goal, n, power = state.goal, confirmation["n"].item(), confirmation["power"].item()
    far_above = goal.power and power > state.attained(n) + 2 * _slack(
        goal.power, confirmation.attrs["reps"]
    )
    if confirmation["met"] and not (far_above and confirmation["oversized"]):
        return []
    found = (
        f"power {power:.3f} (target {goal.power:g})"
        if goal.power
        else f"a mean width of {float(confirmation['interval_width'].max()):.4g}"
    )
    if goal.calibration is not None:
        error = confirmation["type_i_error"].item()
        found += f" and type I error {error:.4f} (at most {goal.calibration.alpha:g})"
    verdict = "a smaller trial may do" if confirmation["met"] else "do not rely on this size"
    return [
        f"After {MOST_CONFIRMATIONS} rounds, fresh simulations at n={n} give {found}: {verdict}. "
        "Run again with n_start near it, and more reps."
    ]
