"""What the checks of each data set cost, against a copy of the model that runs without them."""

import dataclasses
from contextlib import ExitStack
from unittest import mock

from pymc_gpdesign.posterior.compiler import kernel
from pymc_gpdesign.posterior.methods import Fitter, fitter
from pymc_gpdesign.posterior.model import copy_model

import zoo
from scorecard import record
from speed.any_model import NAMES
from speed.scaling import JOBS
from speed.timing import best_times, seconds, simulation

SECONDS_PER_RUN = 0.25
CHECKS = [
    (kernel, "with_guarded_indices", lambda outputs, *_: outputs),
    (fitter, "check_codings", lambda *_: None),
    (Fitter, "_check", lambda *_: None),
]


def run():
    jobs = {label: job[:3] for label, job in JOBS.items()}
    for name in NAMES:
        design, _, alternative, n = getattr(zoo, name)()
        jobs[name] = design, alternative, n
    for label, job in jobs.items():
        cost = share_of_checks(*job)
        record(f"{label}, checks under 5%", cost < 0.05, f"{cost:+.1%}")


def share_of_checks(design, scenario, n):
    twin, reps = dataclasses.replace(design, model=copy_model(design.model)), 2

    def checked():
        return seconds(simulation(design, scenario, n, reps))

    def unchecked():
        with ExitStack() as patches:
            for owner, name, replacement in CHECKS:
                patches.enter_context(mock.patch.object(owner, name, replacement))
            return seconds(simulation(twin, scenario, n, reps))

    checked()
    fixed = checked()
    while checked() < fixed + SECONDS_PER_RUN or checked() < fixed + SECONDS_PER_RUN:
        reps *= 2
    ours, bare = best_times(checked, unchecked, rounds=6)
    return ours / bare - 1
