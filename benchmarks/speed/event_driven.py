"""An event-driven trial, generation included: against an R loop, and at ten times the size."""

import numpy as np

from pymc_gpdesign import survival

from event_trials import FIRST_EVENTS, cox_design, event_trial
from scorecard import record
from speed.against_r import has_r, in_r
from speed.timing import best_times, per_item, simulation

TRIALS = 10_000


def run():
    design = cox_design()
    usual = simulation(design, event_trial(), FIRST_EVENTS, TRIALS)
    larger = event_trial(subjects=4000, accrual_rate=survival.Piecewise([3, 6], [50, 100, 150]))
    large = simulation(design, larger, 10 * FIRST_EVENTS, TRIALS // 5)
    sims = usual()[["estimate", "calendar_time"]].isel(n=0).to_dataarray()
    small, big = best_times(per_item(usual, TRIALS), per_item(large, TRIALS // 5))
    record(
        "event-driven trial, ten times the subjects",
        big <= 12 * small,
        f"{big * 1e6:.0f} us against {small * 1e6:.0f} us: {big / small:.1f} times",
    )
    if not has_r():
        return
    errors = sims.std("rep").values.ravel() * np.sqrt(2 / TRIALS)
    gap = (abs(in_r("event_trial.R", TRIALS)[1:] - sims.mean("rep").values.ravel()) / errors).max()
    record("event-driven trial, same answer", gap < 4, f"means differ by at most {gap:.1f} se")
    theirs, ours = best_times(lambda: in_r("event_trial.R", 4000)[0], per_item(usual, TRIALS))
    record(
        "event-driven trial, 3 times R",
        theirs >= 3 * ours,
        f"{ours * 1e6:.0f} us against {theirs * 1e6:.0f} us: {theirs / ours:.1f} times",
    )
