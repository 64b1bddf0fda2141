"""Running a check that reads one target on each of several."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr

from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.result_checks.check import WARNING, Check


def for_each_target(checks: Callable[..., list[Check]]) -> Callable[..., list[Check]]:
    """Decorate checks of one target, so that they run on each target of a design.

    Each check keeps one row: that of the first target with a warning, or else of the first target.
    """

    @functools.wraps(checks)
    def run(sims: xr.Dataset, *arguments: Any) -> list[Check]:
        if "hypotheses" not in sims.attrs:
            return checks(sims, *arguments)
        stored, rows = StoredTrials(sims), dict[str, Check]()
        for h, target in stored.protocol.estimated.items():
            for check in checks(stored.alone(h).sims, *arguments):
                if check.check not in rows or rows[check.check].status != WARNING == check.status:
                    rows[check.check] = replace(check, finding=f"For {target}: {check.finding}")
        return list(rows.values())

    return run
