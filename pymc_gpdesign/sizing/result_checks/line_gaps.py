"""Power from lines, against power counted at the same size."""

import numpy as np

from pymc_gpdesign.sizing.evidence.lines import LineOptions, Lines, cumulative_success
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.precision import share_se
from pymc_gpdesign.sizing.result_checks.check import NOT_CHECKED, Check
from pymc_gpdesign.trial.rules import Thresholds

LINE_GAP_LIMIT = 0.02


def left_out_gaps(stored: Stored, thresholds: Thresholds, options: LineOptions) -> list[tuple]:
    """Each inner size, its power from lines through its neighbours and counted, and their noise."""
    gaps, sizes = [], [] if "stop_under" in stored.sims.attrs else stored.sizes
    for low, n, high in zip(sizes, sizes[1:], sizes[2:], strict=False):
        if 1 in (n - low, high - n):  # a scan of saw-toothed power, which uses no lines
            continue
        lines = Lines(Stored(stored.sims.sel(n=[low, high])), options)
        drawn, counted = (
            cumulative_success(source.at(n), thresholds)[-1] for source in (lines, Lines(stored))
        )
        noise = np.hypot(share_se(drawn, lines.effective_reps(n)), share_se(counted, stored.reps))
        gaps.append((n, drawn, counted, noise))
    return gaps


def line_check(gaps: list[tuple]) -> Check:
    if not gaps:
        finding = "No simulated size is left over to compare the lines with."
        return Check("lines", NOT_CHECKED, finding, "Simulate a third size between the others.")
    n, drawn, counted, noise = max(gaps, key=lambda gap: abs(gap[1] - gap[2]) - 3 * gap[3])
    return Check.judged(
        "lines",
        drawn - counted,
        LINE_GAP_LIMIT,
        abs(drawn - counted) <= LINE_GAP_LIMIT + 3 * noise,
        f"At n={n}, lines give power {drawn:.3f} and direct simulation {counted:.3f} (se of the "
        f"gap {noise:.3f}).",
        "Rely on directly simulated or confirmed figures, and simulate each size that matters.",
    )
