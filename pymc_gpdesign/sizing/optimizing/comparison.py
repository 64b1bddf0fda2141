"""The chosen design beside the fixed one and those of the usual spending functions."""

from typing import Any

import numpy as np

from pymc_gpdesign.sizing.characteristics import characteristics
from pymc_gpdesign.sizing.optimizing.normal_model import NormalModel
from pymc_gpdesign.sizing.optimizing.objective import Objective
from pymc_gpdesign.sizing.search.state import SearchState

SPENDING_TITLES = {"obrien-fleming": "O'Brien-Fleming", "pocock": "Pocock"}


def comparison(
    model: NormalModel,
    analyses: int,
    fixed: tuple[SearchState, int],
    chosen: tuple[SearchState, int],
) -> dict[str, dict[str, Any]]:
    """Return a row of figures for each design, by its title.

    `fixed` and `chosen` are each a search and its n. A design by a spending function is left out if
    it would need more than the largest simulated size.
    """
    rows = {
        "chosen": _simulated_row(*chosen, model.objective),
        "fixed": _simulated_row(*fixed, model.objective),
    }
    for name, title in SPENDING_TITLES.items() if analyses > 1 else ():
        for futility in (False, True):
            schedule = model.by_spending(name, analyses, model.size_range[1], futility=futility)
            (_, power), costs, subjects = zip(
                model.nulls[0].figures(schedule), model.alternative.figures(schedule), strict=True
            )
            if power >= model.power - 1e-3:
                row = _row(np.ceil(schedule.sizes), subjects, costs, model.objective)
                rows[title + " with futility" * futility] = row | {"from": "normal theory"}
    return rows


def _simulated_row(state: SearchState, n: int, objective: Objective) -> dict[str, Any]:
    """Return the row of a design that was simulated. A null read at another size is scaled to n."""
    subjects, costs = [], []
    for lines, size in ((state.nulls[0], state.null_size(n)), (state.alternative, n)):
        figures = characteristics(lines, [size], [state.rules(n)]).isel(n=0)
        enrolled = figures.get("mean_subjects", figures["sample_size"]).values * n / size
        times = figures.get("mean_calendar_time", figures["ended"] * np.nan).values
        cost_by_analysis = list(map(objective.cost, enrolled, range(1, len(enrolled) + 1), times))
        subjects.append(float(figures["expected_n"]) * n / size)
        costs.append(figures["ended"].values @ cost_by_analysis)
    return _row(figures["sample_size"].values, subjects, costs, objective) | {"from": "simulation"}


def _row(sizes: np.ndarray, subjects: Any, costs: Any, objective: Objective) -> dict[str, Any]:
    """Return a design's row, from its mean subjects and costs under null and alternative."""
    row = {
        "analyses at": ", ".join(f"{size:.0f}" for size in sizes),
        "mean subjects under H0": float(subjects[0]),
        "mean subjects under H1": float(subjects[1]),
    }
    return row | ({"mean cost": float(np.mean(costs))} if callable(objective.minimize) else {})
