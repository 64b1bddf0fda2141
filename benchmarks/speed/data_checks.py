"""What the checks of each data set cost. A busy host would hide that in whole runs' times."""

import dataclasses
import functools
import time
from unittest import mock

import numpy as np

from pymc_gpdesign.posterior.compiler import kernel
from pymc_gpdesign.posterior.methods import Fitter, fitter
from pymc_gpdesign.posterior.methods.parts.log_density import logp_derivatives
from pymc_gpdesign.posterior.model import Batch, copy_model
from pymc_gpdesign.trial.design.design import problem_of

import zoo
from scorecard import record
from speed.scaling import JOBS
from speed.timing import chosen, per_item, seconds, simulation

# About as many as a fit by the third order takes.
EVALUATIONS = 100


def run():
    jobs = {label: (*job[:3], job[3] // 10) for label, job in JOBS.items()}
    for model in chosen(zoo.ORDINARY + zoo.HARD):
        design, _, alternative, n = model()
        jobs[model.__name__] = design, alternative, n, 100
    for label, job in jobs.items():
        python, guards = share_in_python(*job), cost_of_guards(*job[:3])
        detail = f"{python:.1%} of a run in Python, and {guards:+.1%} on the model's evaluations"
        record(f"{label}, checks under 5%", python + guards < 0.05, detail)


def share_in_python(design, scenario, n, reps):
    spent = []

    def timed(check):
        def run(*arguments):
            start = time.perf_counter()
            check(*arguments)
            spent.append(time.perf_counter() - start)

        return run

    simulation(design, scenario, n, reps)()
    with (
        mock.patch.object(fitter, "check_codings", timed(fitter.check_codings)),
        mock.patch.object(Fitter, "_check", timed(Fitter._check)),
    ):
        total = seconds(simulation(design, scenario, n, reps))
    return sum(spent) / total


def cost_of_guards(design, scenario, n):
    """Against a copy of the model that is compiled without them."""
    data = scenario.generate(np.random.default_rng(0), n, scenario.truth)

    def evaluations(design):
        problem = problem_of(design)
        batch, layout = problem.resolve(Batch.of(data)), problem.layout(data)
        own = logp_derivatives(problem, batch, layout, hessian=False).kernel
        points = np.tile(layout.start + 0.1, (EVALUATIONS, 1))
        return per_item(functools.partial(own.at, points, batch[0]), 1)

    guarded = evaluations(design)
    with mock.patch.object(kernel, "with_guarded_indices", lambda outputs, *_: outputs):
        bare = evaluations(dataclasses.replace(design, model=copy_model(design.model)))
    return np.median([guarded() / bare() for _ in range(1000)]) - 1
