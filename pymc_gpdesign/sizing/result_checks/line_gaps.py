"""Power from lines, against power counted at the same size."""

import numpy as np

from pymc_gpdesign.sizing.evidence.lines import LineOptions, Lines, cumulative_success
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.precision import share_se
from pymc_gpdesign.sizing.result_checks.check import NOT_CHECKED, Check
from pymc_gpdesign.trial.rules import Thresholds

LINE_GAP_LIMIT = 0.02


def leave_one_out_gaps(
    stored: StoredTrials, thresholds: Thresholds, options: LineOptions
) -> list[tuple]:
    """Compare the power at each inner simulated size with lines through its two neighbours.

    Returns, for each, (n, power from lines, counted power, standard error of their difference).
    """
    gaps = []
    sizes = [] if "stop_under" in stored.sims.attrs else stored.sizes
    for low, n, high in zip(sizes, sizes[1:], sizes[2:], strict=False):
        if 1 in (n - low, high - n):  # a scan of saw-toothed power, which uses no lines
            continue
        lines = Lines(StoredTrials(stored.sims.sel(n=[low, high])), options)
        from_lines, counted = (
            cumulative_success(source.at(n), thresholds)[-1] for source in (lines, Lines(stored))
        )
        gap_se = np.hypot(
            share_se(from_lines, lines.effective_reps(n)), share_se(counted, stored.reps)
        )
        gaps.append((n, from_lines, counted, gap_se))
    return gaps


def line_check(gaps: list[tuple]) -> Check:
    """Check the worst of gaps such as `leave_one_out_gaps` gives, allowing 3 standard errors."""
    if not gaps:
        return Check(
            "lines",
            NOT_CHECKED,
            "No simulated size is left over to compare the lines with.",
            "Simulate a third size between the others.",
        )
    n, from_lines, counted, gap_se = max(gaps, key=lambda gap: abs(gap[1] - gap[2]) - 3 * gap[3])
    return Check.judged(
        "lines",
        from_lines - counted,
        LINE_GAP_LIMIT,
        f"At n={n}, lines give power {from_lines:.3f} and direct simulation {counted:.3f} (se of "
        f"the gap {gap_se:.3f}).",
        "Rely on directly simulated or confirmed figures, and simulate each size that matters.",
        passed=abs(from_lines - counted) <= LINE_GAP_LIMIT + 3 * gap_se,
    )
