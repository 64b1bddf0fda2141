"""Time per posterior, side by side with nutpie and pm.find_MAP, on one core."""

import dataclasses
import time
import warnings

import numpy as np
import nutpie
import pymc as pm
from scorecard import finish, record

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.batch import stack_by_shape
from pymc_gpdesign.posterior.fit import Request
from pymc_gpdesign.posterior.fitter import Fitter
from pymc_gpdesign.posterior.samplers import Sampling
from pymc_gpdesign.trial.design import problem_of

import median
import survival_designs

warnings.simplefilter("ignore", FutureWarning)  # from pm.find_MAP, on every call

N, ROUNDS = 95, 5
rng = np.random.default_rng(1)


def per_item(**contestants):
    """Median seconds per item. The contestants take turns, after one round that compiles."""
    seconds = {name: [] for name in contestants}
    for _ in range(ROUNDS + 1):
        for name, (function, count) in contestants.items():
            start = time.perf_counter()
            function()
            seconds[name].append((time.perf_counter() - start) / count)
    return [np.median(times[1:]) for times in seconds.values()]


def simulation(design, scenario, reps, **options):
    return lambda: gpd.simulate(
        design, scenario, N, reps=reps, cores=1, progressbar=False, **options
    ), reps


def mcmc_against_nutpie():
    datasets = [median.generate(rng, N, 1.1) for _ in range(200)]
    compiled = nutpie.compile_pymc_model(median.model)
    options = {"draws": 1000, "tune": 400, "chains": 2}

    def bare():
        for data in datasets:
            sampled = compiled.with_data(**data, omega=2.5)
            nutpie.sample(sampled, cores=1, progress_bar=False, return_raw_trace=True, **options)

    design = gpd.Design(
        median.model, target="theta", lower=1.1, learning_rate=2.5, method="mcmc", **options
    )
    theirs, ours = per_item(bare=(bare, len(datasets)), ours=simulation(design, median.null, 200))
    detail = (
        f"{ours * 1e3:.1f} ms in simulate, {theirs * 1e3:.1f} ms bare: {ours / theirs:.2f} times"
    )
    record("MCMC within 1.3 times nutpie", ours <= 1.3 * theirs, detail)


def laplace_against_find_map():
    design, scenario = survival_designs.SIMULATIONS[1, 2]
    datasets = [scenario.generate(rng, N, -0.8) for _ in range(5000)]
    model = design.model.copy()

    def find_map():
        for data in datasets[:5]:
            pm.set_data({name: values.astype(float) for name, values in data.items()}, model=model)
            pm.find_MAP(model=model, progressbar=False)

    fitter = Fitter(problem_of(design), None, "laplace", Sampling())

    def refit():
        [(_, batch)] = stack_by_shape(datasets)
        fitter.fit(batch, Request(np.zeros(batch.size)))

    theirs, ours = per_item(find_map=(find_map, 5), ours=(refit, len(datasets)))
    detail = (
        f"{ours * 1e6:.1f} us from a cold start, {theirs * 1e3:.0f} ms: {theirs / ours:,.0f} times"
    )
    record("Laplace 5,000 times faster than find_MAP", theirs >= 5000 * ours, detail)


def whole_simulations():
    [trial] = per_item(
        median=simulation(
            dataclasses.replace(median.design, method="quadrature"), median.null, 5000
        )
    )
    print(f"     median example by quadrature: {trial * 1e6:.0f} us per simulated trial")
    for numbers, name in (((1, 2), "exponential"), ((5, 6), "Cox")):
        [trial] = per_item(survival=simulation(*survival_designs.SIMULATIONS[numbers], 200))
        print(f"     {name}: {trial * 1e3:.1f} us per predictive draw, completion and refit")


print(f"PyMC {pm.__version__}, nutpie {nutpie.__version__}, {N} subjects")
mcmc_against_nutpie()
laplace_against_find_map()
whole_simulations()
finish()
