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
    """The verdict of one check, which is one row of `diagnose`.

    Attributes
    ----------
    check : str
        The check's name.
    status : {"ok", "warning", "not checked"}
    finding, advice : str
        What was measured, and what to do if the status is not "ok".
    value, limit : float
        The measurement, and the limit that it is held to.
    """

    check: str
    status: str
    finding: str
    advice: str = ""
    value: float = math.nan
    limit: float = math.nan

    @classmethod
    def judged(
        cls,
        name: str,
        value: float,
        limit: float,
        finding: str,
        advice: str,
        *,
        passed: bool | None = None,
    ) -> "Check":
        """Return an "ok" or a warning. By default a check passes if value is at most limit."""
        passed = value <= limit if passed is None else passed
        return cls(name, OK if passed else WARNING, finding, "" if passed else advice, value, limit)

    @property
    def message(self) -> str:
        return f"{self.finding} {self.advice}".strip()


def location_of(cell: xr.Dataset) -> str:
    """Return the size and analysis of one cell of a Dataset, in words."""
    return f"n={int(cell['n'])}, analysis {int(cell['analysis'])}"


def warning_messages(checks: Iterable[Check], prefix: str = "") -> list[str]:
    """Return the messages of the checks that are warnings."""
    return [prefix + check.message for check in checks if check.status == WARNING]


def issue_warnings(checks: Iterable[Check]) -> None:
    """Issue a `DesignWarning` for each distinct warning among the checks."""
    for message in dict.fromkeys(warning_messages(checks)):
        warn(message)
