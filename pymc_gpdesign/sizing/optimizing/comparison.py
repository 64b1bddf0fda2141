"""The chosen design beside the fixed one and the usual spending functions."""

from typing import Any

import numpy as np

from pymc_gpdesign.sizing.characteristics import characteristics
from pymc_gpdesign.sizing.optimizing.objective import Objective
from pymc_gpdesign.sizing.optimizing.smooth import Smooth
from pymc_gpdesign.sizing.search.state import SearchState

USUAL = {"obrien-fleming": "O'Brien-Fleming", "pocock": "Pocock"}


def comparison(
    model: Smooth, analyses: int, fixed: tuple[SearchState, int], chosen: tuple[SearchState, int]
) -> dict[str, dict[str, Any]]:
    """By design. One that would need more than the largest simulated size is left out."""
    rows = {
        "chosen": _counted(*chosen, model.objective),
        "fixed": _counted(*fixed, model.objective),
    }
    for name, title in USUAL.items() if analyses > 1 else ():
        for futility in (False, True):
            schedule = model.spending(name, analyses, model.sizes[1], futility=futility)
            null, alternative = model.nulls[0].run(schedule), model.alternative.run(schedule)
            if alternative[0] >= model.power - 1e-3:
                row = _row(
                    np.ceil(schedule.sizes),
                    (null[2], alternative[2]),
                    (null[1], alternative[1]),
                    model.objective,
                )
                rows[title + " with futility" * futility] = row | {"from": "normal theory"}
    return rows


def _counted(state: SearchState, n: int, objective: Objective) -> dict[str, Any]:
    subjects, costs = [], []
    for lines, at in ((state.nulls[0], state.null_size(n)), (state.alternative, n)):
        found = characteristics(lines, [at], [state.rules(n)]).isel(n=0)
        each = found.get("mean_subjects", found["sample_size"]).values * n / at
        times = found.get("mean_calendar_time", found["ended"] * np.nan).values
        subjects.append(float(found["expected_n"]) * n / at)
        costs.append(
            found["ended"].values @ list(map(objective.cost, each, range(1, len(each) + 1), times))
        )
    return _row(found["sample_size"].values, subjects, costs, objective) | {"from": "simulation"}


def _row(sizes: np.ndarray, subjects: Any, costs: Any, objective: Objective) -> dict[str, Any]:
    row = {
        "analyses at": ", ".join(f"{size:.0f}" for size in sizes),
        "mean subjects under H0": float(subjects[0]),
        "mean subjects under H1": float(subjects[1]),
    }
    return row | ({"mean cost": float(np.mean(costs))} if callable(objective.minimize) else {})
