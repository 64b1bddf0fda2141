"""A result or simulations, read as trials and the thresholds on their summaries."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.presentation.plots.parts.curves import is_result
from pymc_gpdesign.presentation.plots.parts.marks import INK
from pymc_gpdesign.trial.rules import Rules, Thresholds, rules_from_json

BOUNDARIES: dict[str, dict[str, Any]] = {
    "success": {"key": "success threshold", "color": INK},
    "futility": {"key": "futility threshold", "color": "#a50f15"},
}


def sims_of(result: Any) -> xr.Dataset:
    sims = result.alternative_sims if is_result(result) else result
    if not (isinstance(sims, xr.Dataset) and "logit_pp" in sims):
        raise TypeError(
            "This plot shows trials. Give it the result of find_sample_size or simulate."
        )
    return sims


def rules_of(result: Any, rules: Rules | None) -> Rules | None:
    """The rules given, or else those that came with the result or the simulations."""
    if rules is not None:
        return rules
    if is_result(result):
        return result.rules
    return rules_from_json(result.attrs["stop_under"]) if "stop_under" in result.attrs else None


def boundaries(thresholds: Thresholds) -> xr.Dataset:
    """The thresholds on `pp`, `ip` and `fp`, over (boundary, analysis); NaN where there is none."""
    gamma, none = thresholds.on_pp, np.full(len(thresholds.success), np.nan)
    levels = {
        "pp": [gamma, thresholds.posterior_futility],
        "ip": [thresholds.interim_success, none],
        "fp": [none, thresholds.futility],
    }
    return xr.Dataset(
        {name: (("boundary", "analysis"), values) for name, values in levels.items()},
        {"boundary": list(BOUNDARIES), "analysis": np.arange(1, len(gamma) + 1)},
    )
