"""Check that a change leaves every same-seed output as an earlier commit gave it, bit for bit.

    make same-numbers BASE=<commit>

Both versions run the recorded designs: simulations, operating characteristics, diagnostics,
analyses of real data, and searches with their summaries and reports. Any difference is printed.
"""

import argparse
import dataclasses
import logging
import os
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pymc_gpdesign as gpd

import several
from models import beta_binomial, binary, normal, normal_design
from recorded_designs import ANY, DRAWS, EACH, cases, other_calls

ROOT = Path(__file__).parents[1]
QUIET = {"random_seed": 3, "progressbar": False, "cores": 1}


def outcome(function, *arguments, **options):
    """Return what a call gives, or the error that refuses it, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gpd.DesignWarning)
        try:
            value = function(*arguments, **options)
        except (ValueError, TypeError) as error:
            value = f"{type(error).__name__}: {error}"
    return value, [str(w.message) for w in caught if w.category is gpd.DesignWarning]


def last_data_set(case):
    """Return a data set of the scenario's, as a real trial's."""
    rng, truth = np.random.default_rng(0), case.scenario.truth
    if isinstance(truth, dict):
        truth = {key: np.array(value) for key, value in truth.items()}
    elif not isinstance(truth, float | int):
        truth = 0.3
    if case.design.arms is None:
        return case.scenario.generate(rng, case.n, truth)
    arm = np.arange(case.n) % len(case.design.arms.names)
    return {"arm": arm} | case.scenario.generate(rng, case.n, truth, arm)


def design_outputs(case):
    sizes, rules = [case.n, 2 * case.n], case.rules
    sims, notes = outcome(case.simulate, n=sizes, reps=120)
    yield "simulate", (sims, notes)
    yield "characteristics", outcome(gpd.operating_characteristics, sims, rules)
    for lines in ("probit", "logit"):
        between = [case.n + 5, 3 * case.n]
        yield lines, outcome(gpd.operating_characteristics, sims, rules, between, lines=lines)
    yield "outcomes", outcome(gpd.trial_outcomes, sims, rules)
    yield "predictive", outcome(gpd.predictive_probabilities, sims, 0.9)
    yield "diagnose", outcome(gpd.diagnose, sims, rules)
    yield "calibrate", outcome(gpd.calibrate, sims, rules, alpha=0.3, spending="pocock")
    yield "repr", (repr(case.design), repr(case.scenario), repr(rules))
    for analysis in (1, len(case.design.looks)):
        yield (
            f"analysis {analysis}",
            outcome(
                lambda analysis=analysis: gpd.analyze(
                    case.design,
                    last_data_set(case),
                    rules=rules,
                    analysis=analysis,
                    n_max=2 * case.n,
                    scenario=case.scenario if case.design.predictive else None,
                    date=5 if isinstance(case.design.looks, gpd.Dates) else None,
                    predictive_draws=DRAWS,
                    random_seed=1,
                )
            ),
        )


def searches():
    def search(design, null, alternative, **options):
        settings = {"alpha": 0.05, "power": 0.8, "n_start": 30, "reps": 600, "mcmc_check": False}
        return lambda **run: gpd.find_sample_size(
            design, null=null, alternative=alternative, **settings | options | run
        )

    def optimize(design, null, alternative, **options):
        settings = {"alpha": 0.05, "power": 0.8, "n_start": 30, "reps": 500, "analyses": 2}
        return lambda **run: gpd.optimize_design(
            design, null=null, alternative=alternative, **settings | options | run
        )

    three, effects = normal_design(looks=(1, 2, 3)), several.effects
    rates = gpd.Design(beta_binomial(), target="p", lower=0.2)
    both = several.endpoints(looks=(1, 2), method="laplace")
    doses = several.doses(method="laplace")
    nothing, gains = several.gains(0, 0, 0, 0), several.gains(0.5, 0.3, 0, 0)
    floor = gpd.Rules(posterior_futility=0.2)
    events = cases()["times_events"]
    return other_calls() | {
        "spending": search(three, normal(0), normal(0.3), rules=floor, spending="obrien-fleming"),
        "non-binding": search(
            three, [normal(0), normal(-0.1)], normal(0.3), rules=floor, binding=False
        ),
        "margin": search(normal_design(), normal(0), normal(0.3), n_margin=0.05, confidence=0.8),
        "discrete": search(rates, binary(0.2), binary(0.4)),
        "width": search(normal_design(), None, normal(0.3), alpha=None, power=None, mean_width=0.5),
        "events": search(
            events.design,
            gpd.Scenario(events.scenario.generate, 0.0, accrual_rate=6),
            events.scenario,
            reps=300,
        ),
        "endpoints": search(both, [effects(0, 2), effects(2, 0)], effects(0.6, 0.5)),
        "each": search(
            both, effects(0, 0), effects(0.6, 0.5), rules=EACH, power_of="all", spending="pocock"
        ),
        "doses": search(doses, nothing, gains, rules=ANY, n_start=100, power_of="a", leading=True),
        "optimize normal": optimize(normal_design(), normal(0), normal(0.3), analyses=3),
        "optimize discrete": optimize(rates, binary(0.2), binary(0.4)),
    }


def search_outputs(search):
    result, notes = outcome(search, **QUIET)
    if not isinstance(result, gpd.SampleSize):
        yield "result", (result, notes)
        return
    yield "result", ({node.path: node.to_dataset() for node in result.to_datatree().subtree}, notes)
    yield "summary", str(result.summary())
    with tempfile.TemporaryDirectory() as folder:
        gpd.report(result, Path(folder) / "report.html")
        page = (Path(folder) / "report.html").read_text(encoding="utf-8")
    yield "report", re.sub(r"\d{4}-\d\d-\d\d", "", page)


def record(path, pattern):
    logging.getLogger("pymc_gpdesign").setLevel(logging.WARNING)
    work = {name: (design_outputs, case) for name, case in cases().items()}
    work |= {f"call {name}": (search_outputs, call) for name, call in searches().items()}
    outputs = {
        f"{name}: {part}": dataclasses.asdict(value[0])
        if isinstance(value[0], gpd.Rules)
        else value
        for name, (produce, argument) in work.items()
        if re.search(pattern, name)
        for part, value in produce(argument)
    }
    path.write_bytes(pickle.dumps(outputs))


def difference(old, new):
    """Return how two outputs differ, or None."""
    if type(old) is not type(new):
        return f"{str(old)[:300]} became {str(new)[:300]}"
    if isinstance(old, dict):
        old, new = sorted(old.items()), sorted(new.items())
    if isinstance(old, list | tuple) and len(old) == len(new):
        return next(filter(None, map(difference, old, new)), None)
    if isinstance(old, xr.Dataset):
        try:
            xr.testing.assert_identical(old, new)
        except AssertionError as error:
            return str(error)[:1500]
        old, new = ([(name, data[name].dtype) for name in sorted(data)] for data in (old, new))
    same = old.equals(new) if isinstance(old, pd.DataFrame) else old == new
    if isinstance(old, str) and not same:
        differing = (i for i, (a, b) in enumerate(zip(old, new, strict=False)) if a != b)
        start = max(next(differing, 0) - 100, 0)
        old, new = old[start:], new[start:]
    return None if same else f"{str(old)[:600]}\nbecame\n{str(new)[:600]}"


def compare(old_path, new_path):
    old, new = (pickle.loads(path.read_bytes()) for path in (old_path, new_path))
    changes = {name: difference(old.get(name), output) for name, output in new.items()}
    changes = {name: change for name, change in changes.items() if change}
    for name, change in changes.items():
        print(f"--- {name}\n{change}")
    print(f"{len(changes)} of {len(new)} outputs differ.")
    return len(changes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("base", nargs="?", default="HEAD", help="the earlier commit")
    parser.add_argument("--only", default="", help="a pattern for the names of the cases")
    parser.add_argument("--record", type=Path, help="only write this version's outputs there")
    options = parser.parse_args()
    if options.record:
        return record(options.record, options.only)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(
            ["git", "archive", options.base, "pymc_gpdesign"], cwd=ROOT
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        paths = os.pathsep.join([name, *sys.path])
        command = [sys.executable, __file__, "--only", options.only, "--record", folder / "old"]
        with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": paths}):
            record(folder / "new", options.only)
        return compare(folder / "old", folder / "new") > 0


if __name__ == "__main__":
    sys.exit(main())
