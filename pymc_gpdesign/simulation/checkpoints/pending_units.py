"""Before format 5, `pending` counted the rows of a trial with `unit`. It now counts the units."""

import numpy as np

from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.repetitions import Repetitions


def pending_units(
    job: Job, repetitions: Repetitions, reps: np.ndarray, truths: np.ndarray, stored: np.ndarray
) -> np.ndarray:
    """Return the `stored` counts of pending rows, over (repetition, analysis), as counts of units.

    The trials are drawn again. They are fitted only if their arms depend on their decisions.
    """
    if repetitions.analyst.predictor.subject_rows.unit is None:
        return stored
    counts, final = stored.copy(), stored.shape[1] - 1
    for row in np.flatnonzero((stored > 0).any(axis=1)).tolist():
        rep, truth = int(reps[row]), truths[row : row + 1]
        if job.design.arms and job.stop_under:
            counts[row] = repetitions.run([rep], truth)["pending"][0]
            continue
        [trial], _ = repetitions.draw([rep], truth)
        for t in np.flatnonzero(stored[row] > 0).tolist():
            counts[row, t] = trial.observe(t, followed_up=t == final).facts["pending"]
    return counts
