"""One emulated simulation, and the same trials with every fit exact."""

import pymc_gpdesign as gpd
from pymc_gpdesign.emulation.two_phase import TwoPhaseRun
from pymc_gpdesign.simulation.preparation import prepared_job
from pymc_gpdesign.simulation.runner import Execution, Runner
from pymc_gpdesign.sizing.search.goal import Purpose
from pymc_gpdesign.trial.rules.thresholds import ANY_CLAIM


def emulated(design, scenario, n, rules, *, reps, seed=1, is_optional=False, cores=1):
    runner = Runner(seed, Execution(cores, False, None, None, max_failed=1))
    job = prepared_job(
        runner,
        design,
        {"scenario": scenario},
        rules=rules,
        sizes=[n],
        held_trials=reps,
        predictive_draws=0,
        settings={"ci_prob": 0.95},
    )
    purpose = Purpose.under([rules], ANY_CLAIM, confirms=True)
    return TwoPhaseRun(runner, "scenario", "", job, n, reps, purpose, is_optional).simulate()


def fitted_exactly(design, scenario, sims):
    return gpd.simulate(
        design,
        scenario,
        sims["n"].item(),
        reps=sims.sizes["rep"],
        random_seed=int(sims.attrs["random_seed"]),
        progressbar=False,
    )
