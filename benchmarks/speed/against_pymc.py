"""Whole simulated trials of the median example, against loops over pm.sample and over nutpie."""

import logging
import warnings

import numpy as np
import nutpie
import pymc as pm
from scipy.special import expit

import pymc_gpdesign as gpd

import median
from scorecard import record
from speed.timing import best_times, per_item, seconds, simulation
from speed.workloads import MCMC, MEDIAN

N, DATA_SETS = 95, 6
SAMPLING = {"draws": 1000, "tune": 400, "chains": 2, "cores": 1}

rng = np.random.default_rng(1)
DATA = [median.generate(rng, N, 1.12) for _ in range(DATA_SETS)]
DATA = [data | {"omega": gpd.MedianRate("x")(data)} for data in DATA]


def sampling_loop(mode):
    """The step is compiled once and reused, and nothing is checked, converted or shown."""
    model = median.model.copy()
    step, start = pm.NUTS(model=model, compile_kwargs={"mode": mode}), model.initial_point()

    def loop():
        shares = []
        for seed, data in enumerate(DATA):
            pm.set_data(data, model=model)
            trace = pm.sample(
                step=step,
                initvals=start,
                var_names=["theta"],
                model=model,
                progressbar=False,
                compute_convergence_checks=False,
                return_inferencedata=False,
                random_seed=seed,
                **SAMPLING,
            )
            shares.append((trace["theta"] > 1.1).mean())
        return np.array(shares)

    return loop


def run():
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", message=".*return_inferencedata")
    loops = {mode: sampling_loop(mode) for mode in ("NUMBA", "CVM")}
    times = best_times(*(per_item(loop, DATA_SETS) for loop in loops.values()), rounds=1)
    mode = list(loops)[times.argmin()]
    print(
        "     pm.sample loops, ms per data set: "
        f"{dict(zip(loops, (times * 1e3).round().tolist(), strict=True))}"
    )
    sampled, compiled = loops[mode](), nutpie.compile_pymc_model(median.model)

    def bare_nutpie():
        for data in DATA * 10:
            options = {"progress_bar": False, "return_raw_trace": True} | SAMPLING
            nutpie.sample(compiled.with_data(**data), **options)

    rows = {"MCMC": (MCMC, 200, 12), "median example": (MEDIAN, 10_000, 500)}
    compiling = {label: seconds(simulation(*w, N, 1)) for label, (w, _, _) in rows.items()}
    theirs, bare, *ours = best_times(
        per_item(loops[mode], DATA_SETS),
        per_item(bare_nutpie, 10 * DATA_SETS),
        *(per_item(simulation(*workload, N, reps), reps) for workload, reps, _ in rows.values()),
    )
    for (label, ((design, _), _, target)), own in zip(rows.items(), ours, strict=True):
        found = [
            gpd.analyze(design, {"x": d["x"]}, rules=gpd.Rules(success=0.9), random_seed=1)
            for d in DATA
        ]
        pp = expit([one["logit_pp"].item() for one in found])
        # Both sides have at least 500 effective draws.
        gap = (np.abs(pp - sampled) / np.sqrt(2 * (pp * (1 - pp) + 1e-3) / 500)).max()
        record(f"{label}, same answer", gap < 3, f"PP differs by at most {gap:.1f} standard errors")
        record(
            f"{label}, {target} times pm.sample",
            theirs >= target * own,
            f"{own * 1e3:.3g} ms against {theirs * 1e3:.0f} ms: {theirs / own:,.1f} times "
            f"(compiling: {compiling[label]:.1f} s)",
        )
    print(f"     bare nutpie, compiled once and without diagnostics: {bare * 1e3:.1f} ms")
