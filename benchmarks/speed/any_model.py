"""Default settings on models as users write them, beside bare nutpie and a cold pm.sample."""

import os
import subprocess
import sys
import tempfile

import multilevel
import numpy as np
import nutpie
from scipy.special import expit, ndtri

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.model import Batch, model_with_data
from pymc_gpdesign.trial.design.design import problem_of

import zoo
from models import recording
from scorecard import record
from speed.timing import best_times, chosen, per_item, simulation

COMPARED, TIMED = 12, 6
# NUTS diverges in a centred hierarchy, so its twin gives the same posterior's reference.
TWINS = {"centred_cluster": zoo.cluster, "stepped_wedge": lambda: multilevel.stepped_wedge(False)}
# The targets: the mean and the sd of the error in the probit, and the speed over nutpie's.
ORDINARY, HARD = (0.03, 0.06, 20), (0.05, 0.1, 5)
OWN_TARGETS = {"win_ratio": (0.05, 0.1, 10)}

COLD = """
import logging, sys, time, warnings, zoo, pymc as pm, pymc_gpdesign as gpd
warnings.simplefilter("ignore")
design, _, alternative, n = getattr(zoo, sys.argv[1])()
shown = []
handler = logging.getLogger("pymc_gpdesign").handlers[0]
handler.emit = lambda record: shown.append(time.perf_counter())
if sys.argv[2] == "pymc":
    from speed.any_model import holding
    import numpy as np
    model = holding(design, alternative.generate(np.random.default_rng(0), n, alternative.truth))
start = time.perf_counter()
if sys.argv[2] == "pymc":
    pm.sample(model=model, random_seed=1, progressbar=False)
else:
    gpd.simulate(design, alternative, n, reps=1, random_seed=1, progressbar=False)
end = time.perf_counter()
print(end - start, min(shown, default=end) - start)
"""


def is_hard(name):
    return getattr(zoo, name) in zoo.HARD


def targets_of(name):
    return OWN_TARGETS.get(name, HARD if is_hard(name) else ORDINARY)


def holding(design, data):
    """A copy of the design's model with these data."""
    problem = problem_of(design)
    return model_with_data(problem.graph, problem.resolve(Batch.of(data))[0])


def fits():
    ratios = {
        model.__name__: accuracy_and_speed(model, *targets_of(model.__name__))
        for model in chosen(zoo.ORDINARY + zoo.HARD)
    }
    ordinary = [ratio for name, ratio in ratios.items() if not is_hard(name)]
    fast = sum(ratio >= 50 for ratio in ordinary)
    record("50 times nutpie on half", 2 * fast >= len(ordinary), f"{fast} of {len(ordinary)}")


def accuracy_and_speed(model, mean, sd, target):
    """Hold the probit's errors to this mean and sd, and the speed to `target` times nutpie's."""
    name, (design, _, alternative, n) = model.__name__, model()
    generate, seen = recording(alternative.generate)
    sims = simulation(design, gpd.Scenario(generate, alternative.truth), n, 200)()
    # The pilot and the rehearsal draw first, so the last data sets are the repetitions'.
    datasets = [{k: np.asarray(v) for k, v in data.items()} for data in seen[-200:]]
    if "learning_rate" in sims:  # NUTS gets the rate for nothing
        for data, rate in zip(datasets, sims["learning_rate"].values.ravel(), strict=True):
            data["omega"] = np.array(rate)
    pp = expit(sims["logit_pp"].values.ravel())
    compared = np.flatnonzero((pp > 0.9) & (pp < 0.995))[:COMPARED]

    def compiled(design):
        return nutpie.compile_pymc_model(holding(design, datasets[0]), var_names=[design.target])

    own = compiled(design)
    reference = compiled(TWINS[name]()[0]) if name in TWINS else own
    errors = ndtri(pp[compared]) - [
        long_run(reference, design, datasets[i], int(i)) for i in compared
    ]
    record(
        f"{name}, error in the probit",
        len(errors) == COMPARED and abs(errors.mean()) <= mean and errors.std(ddof=1) <= sd,
        f"mean {errors.mean():+.3f}, sd {errors.std(ddof=1):.3f}; {sims.attrs['method_reason']}",
    )

    def bare_nutpie():
        for seed, data in enumerate(datasets[:TIMED]):
            options = {"draws": 1000, "tune": 400, "chains": 2, "cores": 1, "seed": seed}
            nutpie.sample(
                own.with_data(**data), progress_bar=False, return_raw_trace=True, **options
            )

    theirs, ours = best_times(
        per_item(bare_nutpie, TIMED),
        per_item(simulation(design, alternative, n, 500), 500),
        rounds=2,
    )
    detail = f"{ours * 1e3:.2f} ms against {theirs * 1e3:.0f} ms: {theirs / ours:.1f} times"
    record(f"{name}, {target} times nutpie", theirs >= target * ours, detail)
    return theirs / ours


def long_run(compiled, design, data, seed):
    """The probit of PP from 24,000 draws, whose own error is 0.02 to 0.03."""
    options = {"draws": 12_000, "tune": 600, "chains": 2, "target_accept": 0.85, "seed": seed}
    draws = nutpie.sample(compiled.with_data(**data), progress_bar=False, **options)
    target = draws.posterior[design.target].values
    return ndtri(((design.lower < target) & (target < design.upper)).mean())


def cold():
    for name in (model.__name__ for model in chosen(zoo.ORDINARY + zoo.HARD)):
        (ours, shown), (theirs, _) = (from_empty_caches(name, who) for who in ("gpd", "pymc"))
        record(
            f"{name}, first fit in 1.5 times a cold pm.sample",
            ours <= 1.5 * theirs and shown <= 2,
            f"{ours:.0f} s against {theirs:.0f} s: {ours / theirs:.2f} times; "
            f"first message after {shown:.2f} s",
        )


def from_empty_caches(*arguments):
    with tempfile.TemporaryDirectory() as cache:
        empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        command = [sys.executable, "-c", COLD, *arguments]
        output = subprocess.check_output(command, env=os.environ | empty, stderr=subprocess.DEVNULL)
    return map(float, output.split())
