"""What is known about a trial at one analysis."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from pymc_gpdesign.posterior.model import Data

INSTANT = 1e-10  # as a share of the longest time


@dataclass(slots=True)
class Snapshot:
    """Nothing in here depends on an outcome that has not been seen.

    `data` is what the posterior gets. `enrolled` also has the rows of subjects whose outcomes
    are pending, with NaN for those outcomes; a pending time to an event is censored in both.
    """

    data: Data
    enrolled: Data
    pending: np.ndarray
    facts: dict[str, float] = field(default_factory=dict)


def awaiting_outcomes(
    data: Data,
    pending: np.ndarray,
    subject_names: Collection[str],
    outcome_names: Collection[str],
) -> Snapshot:
    """Pending subjects are left out."""
    seen = {
        name: value[~pending] if name in subject_names else value for name, value in data.items()
    }
    enrolled = dict(data)
    for name in outcome_names:
        enrolled[name] = data[name].astype(float)
        enrolled[name][pending] = np.nan
    return Snapshot(seen, enrolled, pending, {"pending": pending.sum()})


def censored_at(data: Data, pending: np.ndarray, available: np.ndarray) -> Snapshot:
    """Pending subjects are censored at the time that they have been followed."""
    time = np.where(pending, np.minimum(data["time"], available), data["time"])
    return censored_snapshot(data | {"time": time, "event": data["event"] * ~pending}, pending)


def censored_snapshot(data: Data, pending: np.ndarray) -> Snapshot:
    facts = {"events": data["event"].sum(), "pending": pending.sum()}
    # The subject who has just enrolled has time 0, where many likelihoods have no derivative.
    time, instant = data["time"], INSTANT * (data["time"].max() or 1)
    seen = data | {"time": np.where((time == 0) & (data["event"] == 0), instant, time)}
    return Snapshot(seen, data, pending, facts)
