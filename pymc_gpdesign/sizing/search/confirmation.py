"""Fresh simulations at a recommended size, and whether they meet its targets."""

import math

import xarray as xr

from pymc_gpdesign.sizing.characteristics import characteristics, with_performance
from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.search.knowledge import (
    ALTERNATIVE,
    NULL,
    Goal,
    Knowledge,
    Source,
    with_error_rate,
)

MOST_CONFIRMATIONS = 4


def confirm(
    source: Source, known: Knowledge, goal: Goal, n: int, round: int
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """The figures, with the null's under names that start with "null_", and the simulations."""
    rules = {ALTERNATIVE: known.rules(n), NULL: goal.calibration.counted(known.rules(n))}
    fresh, found = {}, {}
    for hypothesis, own in rules.items():
        stop_under = own if source.uses_predictive else None
        fresh[hypothesis] = source(hypothesis, n, round, stop_under=stop_under)
        stored = Stored(fresh[hypothesis])
        counted = characteristics(Lines(stored), [n], [own], goal.ci_prob)
        found[hypothesis] = with_performance(counted, stored, own)
    shared = ("power", "simulated", "sample_size")
    null = {
        f"null_{name}": values
        for name, values in found[NULL].items()
        if name not in shared and not str(name).startswith("power_")
    }
    confirmed = with_error_rate(found[ALTERNATIVE], found[NULL]).assign(null).isel(n=0)
    reps, alpha = confirmed.attrs["reps"], goal.calibration.alpha
    power_noise, error_noise = (math.sqrt(p * (1 - p) / reps) for p in (goal.power, alpha))
    met = (confirmed["power"] >= goal.power - 2 * power_noise) & (
        confirmed["type_i_error"] <= alpha + 2 * error_noise
    )
    oversized = (confirmed["power"] > known.power(n) + 4 * power_noise) & (n > goal.smallest)
    return confirmed.assign(met=met, oversized=oversized), fresh


def unconfirmed(confirmation: xr.Dataset, goal: Goal) -> str:
    verdict = "a smaller trial may do" if confirmation["met"] else "do not rely on this size"
    return (
        f"After {MOST_CONFIRMATIONS} rounds, fresh simulations at n={confirmation['n'].item()} "
        f"give power {confirmation['power'].item():.3f} (target {goal.power:g}) and type I error "
        f"{confirmation['type_i_error'].item():.4f} (at most {goal.calibration.alpha:g}): "
        f"{verdict}. Run again with n_start near it, and more reps."
    )
