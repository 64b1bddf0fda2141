"""A y axis that is linear in the probit or the logit, and labelled in probabilities."""

from typing import Any

import numpy as np
from scipy.special import logit

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.presentation.plots.parts.marks import Pen

# Tail areas that may get a tick, the roundest first.
TAILS = (0.1, 0.01, 1e-3, 1e-4, 1e-6, 1e-9, 1e-12, 1e-15, 1e-20, 1e-30, 1e-40, 1e-60, 1e-100, 0.25)
MOST_TICKS = 11


def position(logits: Any, scale: str = "probit") -> Any:
    """Return the heights on the axis of probabilities that are given as logits."""
    return logit_to_probit(logits) if scale == "probit" else logits


def label_axis(
    pen: Pen, target: Any, low: float, high: float, scale: str = "probit", clipped: bool = False
) -> None:
    """Set a panel's y axis to span `low` to `high`, with ticks at round probabilities.

    If values were `clipped` to that range, the ticks at its ends say so.
    """
    candidates = [(0.0, "0.5")]
    for tail in TAILS:
        height, small = float(position(logit(tail), scale)), tail < 1e-4
        lower = f"{tail:.0e}".replace("e-0", "e-") if small else f"{tail:g}"
        candidates += [(height, lower), (-height, f"1 - {lower}" if small else f"{1 - tail:g}")]
    ends = [
        (height, sign + text)
        for end, sign in ((low, "≤ "), (high, "≥ "))
        for height, text in candidates
        if clipped and np.isclose(height, end)
    ]
    margin = 0.05 * (high - low) or 0.5
    ticks: dict[float, str] = {}
    for height, text in ends + candidates:
        has_room = all(abs(height - other) >= (high - low) / MOST_TICKS for other in ticks)
        if has_room and low - margin <= height <= high + margin:
            ticks[height] = text
    pen.backend.yticks(sorted(ticks), [ticks[height] for height in sorted(ticks)], target)
    pen.backend.ylim((low - margin, high + margin), target)
