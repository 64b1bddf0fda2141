"""Every entry point refuses a count beyond its limit, by name and before any work starts."""

import inspect
import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import limited_length, whole_number
from pymc_gpdesign.posterior.model import ModelGraph

from models import DATA, normal, normal_data, normal_design, normal_mean

DESIGN, NULL, RULES = normal_design(looks=(1, 2)), normal(0), gpd.Rules(success=0.9)
SIMS = gpd.load(DATA / "format_4_simulations.nc")
SEARCH = {"null": NULL, "alternative": normal(0.3), "alpha": 0.05, "power": 0.8, "n_start": 30}
STORED = {"result": SIMS, "rules": RULES}
# Arguments with which each entry point would work.
VALID = {
    gpd.simulate: {"design": DESIGN, "scenario": NULL, "n": 30},
    gpd.find_sample_size: {"design": DESIGN, **SEARCH},
    gpd.optimize_design: {"design": DESIGN, "analyses": 2, **SEARCH},
    gpd.calibrate: {"null_sims": DESIGN, "null": NULL, "n": 30, "alpha": 0.05},
    gpd.operating_grid: {
        "design": DESIGN,
        "scenario": normal,
        "rules": RULES,
        "n": 30,
        "over": {"truth": [0]},
    },
    gpd.analyze: {"design": DESIGN, "data": {"y": np.ones(5)}, "rules": RULES, "n_max": 10},
    gpd.replay: {
        "design": DESIGN,
        "scenario": NULL,
        "sims": {"random_seed": 1, "method": "laplace"},
        "rep": 0,
        "n": 30,
    },
    gpd.operating_characteristics: {"sims": SIMS, "rules": RULES},
    gpd.diagnose: {"source": SIMS},
    gpd.update_rules: {"plan": RULES, "reached": [10], "planned": [10, 20]},
    gpd.plot_lines: STORED,
    gpd.plot_boundaries: STORED,
    gpd.plot_stopping: {
        "result": gpd.load(DATA / "format_4_characteristics.nc"),
        "against": "analysis",
    },
    gpd.Design: {"model": normal_mean(), "target": "mu"},
    gpd.Arms: {"names": ["a", "b"]},
    gpd.Rules: {},
    gpd.Scenario: {"generate": normal_data, "truth": 0, "accrual_rate": 1},
    gpd.Scenario.from_model: {"design": DESIGN, "truth": 0},
    survival.Trial: {"hazard": survival.Exponential(1), "log_hazard_ratio": 0, "accrual_rate": 1},
    survival.Spline: {},
    survival.Piecewise: {"breaks": [1]},
}
COUNTS = {
    **dict.fromkeys(("n", "n_start", "n_second", "n_max", "subjects"), limits.SUBJECTS),
    **dict.fromkeys(("reps", "rep", "bins", "paths"), limits.REPS),
    **dict.fromkeys(("draws", "tune"), limits.MCMC_DRAWS),
    "block_size": limits.SUBJECTS,
    "predictive_draws": limits.PREDICTIVE_DRAWS,
    "chains": limits.CHAINS,
    "cores": limits.CORES,
    "analysis": limits.LOOKS,
    "analyses": limits.OPTIMIZED_LOOKS,
    "knots": limits.KNOTS,
}
LISTS = {
    limits.SIZES: {
        gpd.simulate: "n",
        gpd.operating_grid: "n",
        gpd.operating_characteristics: "n",
        gpd.diagnose: "n",
        gpd.plot_lines: "n quantiles analysis",
        gpd.Design: "fixed_data",
        gpd.analyze: "claimed dropped",
        gpd.Scenario: "delay outcomes",
        gpd.Scenario.from_model: "from_prior",
        survival.Trial: "strata",
        survival.Piecewise: "breaks rates",
    },
    limits.LOOKS: {
        gpd.Design: "looks",
        gpd.Rules: "success interim_success futility posterior_futility width",
        gpd.Arms: "names ratio highest lowest",
        gpd.find_sample_size: "null spending",
        gpd.optimize_design: "null",
        gpd.calibrate: "null spending",
        gpd.update_rules: "reached planned used",
        gpd.analyze: "allocation",
        survival.Trial: "allocation dropout_rate cured_fraction",
        survival.Spline: "knots rates",
    },
}
# A seed may be any size, and the others take functions of a whole number.
NO_COUNTS = ("random_seed", "delay", "covariates")
ENDLESS = [lambda: range(1, 10**12), lambda: range(1, 10**400), lambda: itertools.count(1)]


def counts_of(function):
    """The arguments whose annotation says that they take a whole number."""
    parameters = inspect.signature(function).parameters.values()
    return [
        p.name
        for p in parameters
        if re.search(r"\bint\b", str(p.annotation)) and p.name not in NO_COUNTS
    ]


@pytest.fixture(autouse=True)
def _no_pilot(monkeypatch):
    """The first thing that a run does with a model is to announce its pilot."""
    once = ModelGraph.once

    def refusing(self, key, *arguments):
        assert key != "pilot"
        return once(self, key, *arguments)

    monkeypatch.setattr(ModelGraph, "once", refusing)


def test_no_entry_point_with_a_count_is_left_out():
    public = [getattr(module, name) for module in (gpd, survival) for name in module.__all__]
    exempt = (gpd.DesignWarning, gpd.SampleSize)  # users do not make these
    counting = [f for f in public if callable(f) and f not in exempt and counts_of(f)]
    assert len(counting) > 12
    assert set(counting) <= set(VALID)


@pytest.mark.parametrize(
    ("function", "name"), [(function, name) for function in VALID for name in counts_of(function)]
)
def test_a_count_beyond_its_limit_is_refused(function, name):
    most = COUNTS[name]
    for value in (most + 1, np.int64(10**15), 1e18, math.inf, 10**400, 10**5000):
        with pytest.raises(ValueError, match=rf"^{name}\b.* the limit is {most:,}\."):
            function(**VALID[function] | {name: value})


@pytest.mark.parametrize(
    ("function", "name", "most"),
    [(f, name, most) for most in LISTS for f in LISTS[most] for name in LISTS[most][f].split()],
)
def test_a_list_beyond_its_limit_is_refused(function, name, most):
    for values in (*ENDLESS, lambda: np.ones(most + 1)):
        with pytest.raises(ValueError, match=f"^{name} has more values than the limit of {most:,}"):
            function(**VALID[function] | {name: values()})


def grid(**over):
    return gpd.operating_grid(**VALID[gpd.operating_grid] | {"over": over})


OTHER_FORMS = {
    "looks has more": lambda: gpd.Events(range(1, 10**12)),
    "looks has more values": lambda: gpd.Dates(*range(1, 2000)),
    "One of looks is": lambda: normal_design(looks=(1, 10**400)),
    "n times the last of looks": lambda: gpd.simulate(normal_design(looks=(1, 1e8)), NULL, 30),
    "n is 2,000,000,000": lambda: gpd.simulate(DESIGN, NULL, [30, 2 * 10**9]),
    r"over\['truth'\] has more": lambda: grid(truth=itertools.count()),
    "combinations in `over`": lambda: grid(a=range(1000), b=range(1000), c=range(1000)),
    "hypotheses has more": lambda: gpd.Design(
        normal_mean(), hypotheses={f"H{i}": gpd.Hypothesis("mu", lower=i) for i in range(1001)}
    ),
    "null_sims has more": lambda: gpd.calibrate([SIMS] * 1001, alpha=0.05),
    r"n_max\['y'\] is": lambda: gpd.analyze(**VALID[gpd.analyze] | {"n_max": {"y": 10**12}}),
    r"subjects\(5\) is": lambda: gpd.analyze(
        **VALID[gpd.analyze] | {"scenario": normal(0, subjects=lambda n: n * 1e12)}
    ),
}


@pytest.mark.parametrize("message", OTHER_FORMS)
def test_a_count_in_another_form_is_refused(message):
    with pytest.raises(ValueError, match=f"{message}.* the limit"):
        OTHER_FORMS[message]()


@pytest.mark.parametrize("name", ["truth", "accrual_rate", "delay"])
def test_a_number_that_no_float_holds_is_refused_by_name(name):
    with pytest.raises(ValueError, match=f"^{name}"):
        gpd.Scenario(**VALID[gpd.Scenario] | {name: 10**400})


def test_the_limit_itself_is_allowed_and_an_iterator_loses_nothing():
    assert whole_number("n", 1e9, most=limits.SUBJECTS) == 10**9
    assert limited_length("n", iter([3, 4, 5]), 3) == [3, 4, 5]
    assert len(normal_design(looks=iter(range(1, limits.LOOKS + 1))).looks) == limits.LOOKS


def test_the_manual_states_each_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = re.findall(r"\| ([\d,]+) \|$", page, re.M)
    assert stated == [f"{most:,}" for name, most in vars(limits).items() if name.isupper()]
