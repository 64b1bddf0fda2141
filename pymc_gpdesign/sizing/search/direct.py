"""Closing in on n by direct simulation, where lines between distant sizes do not hold."""

from pymc_gpdesign.sizing.result_checks.check import WARNING
from pymc_gpdesign.sizing.result_checks.drift import drift_checks
from pymc_gpdesign.sizing.result_checks.movement import levels_off, movement_checks
from pymc_gpdesign.sizing.search.knowledge import ALTERNATIVE, Goal, Knowledge, Source

MOST_STEPS = 6
# The answer is at most this factor from a simulated size.
NEAR = 1.02


def why_lines_fail(known: Knowledge, n: int) -> str | None:
    stored, used = known.lines[ALTERNATIVE].stored, known.thresholds(n).used
    checks = movement_checks(stored, used) + drift_checks(stored.sims, used)
    if any(check.status == WARNING for check in checks):
        return "The estimand moves with n, because follow-up does"
    return "The events or outcomes at a look level off as n grows" if levels_off(stored) else None


def supplied(source: Source, known: Knowledge, goal: Goal) -> int:
    """The recommended size, if the subjects can supply it."""
    n, largest = known.recommended(), max(known.sims[ALTERNATIVE])
    if n > largest and (reason := source.shortfall(n)):
        raise ValueError(
            f"Power is {known.power(largest):.3f} at n={largest}, and {goal.power:g} needs about "
            f"n={n}. {reason}"
        )
    return n


def close_in(source: Source, known: Knowledge, goal: Goal, reason: str) -> tuple[int, str]:
    """Each guess is simulated, until the next lies at a simulated size. Also the note on that."""
    for step in range(MOST_STEPS + 1):
        n, sizes = supplied(source, known, goal), sorted(known.sims[ALTERNATIVE])
        if step == MOST_STEPS or any(max(n / size, size / n) <= NEAR for size in sizes):
            break
        known.add(ALTERNATIVE, source(ALTERNATIVE, n))
    return n, (
        f"{reason}, so lines do not hold. The search relied on direct simulation, at n = "
        f"{', '.join(map(str, sizes))}. Between and beyond those sizes its curve is a rough guide."
    )
