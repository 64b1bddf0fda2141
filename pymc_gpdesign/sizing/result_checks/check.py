"""One check's verdict, and the warnings among several."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import xarray as xr

from pymc_gpdesign.common.warning import warn

OK, WARNING, NOT_CHECKED = "ok", "warning", "not checked"
# More repetitions than this would change no verdict, and cost time and memory.
ENOUGH_REPS = 20_000


@dataclass(frozen=True)
class Check:
    """One row of `diagnose`. `advice` is for when it is not "ok"."""

    check: str
    status: str
    finding: str
    advice: str = ""
    value: float = math.nan
    limit: float = math.nan

    @classmethod
    def judged(
        cls, name: str, value: float, limit: float, passed: bool, finding: str, advice: str
    ) -> "Check":
        return cls(name, OK if passed else WARNING, finding, "" if passed else advice, value, limit)

    @property
    def message(self) -> str:
        return f"{self.finding} {self.advice}".strip()


def place(cell: xr.Dataset) -> str:
    return f"n={int(cell['n'])}, analysis {int(cell['analysis'])}"


def warnings_of(checks: Iterable[Check], prefix: str = "") -> list[str]:
    return [prefix + check.message for check in checks if check.status == WARNING]


def warn_of(checks: Iterable[Check]) -> None:
    for message in warnings_of(checks):
        warn(message)
