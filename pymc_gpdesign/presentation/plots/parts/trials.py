"""A result or simulations, read as trials and the thresholds on their summaries."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.argument_checks import one_of
from pymc_gpdesign.presentation.plots.parts.curves import is_result
from pymc_gpdesign.presentation.plots.parts.marks import FOREGROUND
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.trial.rules import FUTILITY, Rules, Thresholds, rules_from_json

BOUNDARIES: dict[str, dict[str, Any]] = {
    "success": {"key": "success threshold", "color": FOREGROUND},
    "futility": {"key": "futility threshold", "color": "#a50f15"},
}


def sims_of(result: Any) -> xr.Dataset:
    """Return the simulations themselves, or a result's under the alternative."""
    sims = result.alternative_sims if is_result(result) else result
    if not (isinstance(sims, xr.Dataset) and "logit_pp" in sims):
        raise TypeError(
            "This plot shows trials. Give it the result of find_sample_size or simulate."
        )
    return sims


def rules_of(result: Any, rules: Rules | None) -> Rules | None:
    """Return the rules given, or else those that came with the result or the simulations."""
    if rules is not None:
        return rules
    if is_result(result):
        return result.rules
    return rules_from_json(result.attrs["stop_under"]) if "stop_under" in result.attrs else None


def boundaries(thresholds: Thresholds, h: int) -> xr.Dataset:
    """Return hypothesis `h`'s thresholds on `pp`, `ip` and `fp`, over (boundary, analysis)."""
    analyses = len(thresholds.success)
    levels = {statistic: np.full((2, analyses), np.nan) for statistic in ("pp", "ip", "fp")}
    for rule, table in thresholds.in_force.items():
        if rule.statistic in levels:
            levels[rule.statistic][int(rule.role == FUTILITY)] = table[:, h]
    return xr.Dataset(
        {name: (("boundary", "analysis"), values) for name, values in levels.items()},
        {"boundary": list(BOUNDARIES), "analysis": np.arange(1, analyses + 1)},
    )


def chosen_hypothesis(
    stored: StoredTrials, hypothesis: str | None, choices: Iterable[int] | None = None
) -> tuple[int, str]:
    """Return the position and the name of the hypothesis to show.

    By default it is the first of the `choices`. A design with one target gives an empty name.
    """
    if not stored.protocol.named:
        if hypothesis is not None:
            raise ValueError("This design has one target, so leave `hypothesis` out.")
        return 0, ""
    names = stored.protocol.names
    allowed = list(names) if choices is None else [names[h] for h in choices]
    name = one_of(
        "hypothesis", next(iter(allowed), "") if hypothesis is None else hypothesis, allowed
    )
    return names.index(name), name
