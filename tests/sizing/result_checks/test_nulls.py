"""The warnings about nulls under which the error rate is not at its highest."""

import functools
import re

import pytest
from scipy import stats

import pymc_gpdesign as gpd

import closed_form
from models import QUIET, UNCHECKED, normal, normal_design
from several import BOTH, EITHER, ENDPOINTS, JOINT, H, effects, endpoints

OFF_THE_BOUND = r"posterior sd outside"


def null(truth, looks=(1,)):
    """At n = 100, the posterior sd is 0.1."""
    return closed_form.simulations(truth, [100], looks, 2000, 0)


def test_a_null_far_from_the_bound_is_named_with_the_fix():
    message = r"-0.14, which at n=100 is 1.4 posterior sd outside .* Move the null to .*= 0,"
    with pytest.warns(gpd.DesignWarning, match=message):
        rules = gpd.calibrate(null(-0.14), alpha=0.025)
    assert rules.success == pytest.approx(stats.norm.cdf(1.96 - 1.4), abs=0.05)


@pytest.mark.parametrize("truth", [-0.04, -5])
def test_so_is_the_nearest_of_several(truth):
    with pytest.warns(gpd.DesignWarning, match=f"nearest null has .*= {truth},"):
        gpd.calibrate([null(-10, (1, 2)), null(truth, (1, 2))], alpha=0.025)


LEGITIMATE = {
    "on the bound": lambda: null(0),
    "off it by rounding": lambda: null(-1e-4),
    "in a list": lambda: [null(-0.5), null(0)],
    "a truth on another scale": lambda: null(0).assign(truth=lambda sims: sims["truth"] - 3),
    "a sceptical prior": lambda: null(-0.1).assign(truth=lambda sims: sims["truth"] * 0),
    "a random truth that reaches the bound": lambda: gpd.simulate(
        normal_design(), normal(stats.uniform(-0.3, 0.3)), 100, reps=1000, **QUIET
    ),
}


@pytest.mark.parametrize("name", LEGITIMATE)
def test_a_legitimate_null_draws_no_warning(name):
    # A DesignWarning would be raised as an error.
    assert gpd.calibrate(LEGITIMATE[name](), alpha=0.025).success > 0.5


def test_a_search_warns_of_it_and_keeps_the_warning():
    with pytest.warns(gpd.DesignWarning, match=r"mu = -0.1, .* outside mu > 0"):
        result = gpd.find_sample_size(
            normal_design(),
            null=normal(-0.1),
            alternative=normal(0.2),
            alpha=0.05,
            power=0.8,
            n_start=70,
            reps=500,
            cores=1,
            **UNCHECKED,
        )
    warned = gpd.diagnose(result).query("status == 'warning'")
    assert warned["check"].tolist() == ["null on the bound"]


HYPOTHESES = {
    "two": ENDPOINTS,
    "joint": JOINT,
    "nested": {"positive": H("d[0]", lower=0), "large": H("d[0]", lower=0.5)},
}


@functools.cache
def trials(hypotheses, truths):
    design = endpoints(hypotheses=HYPOTHESES[hypotheses])
    return gpd.simulate(design, effects(*truths), 200, reps=300, cores=1, **QUIET)


@pytest.mark.parametrize(
    ("hypotheses", "rules", "nulls", "expected"),
    [
        ("two", EITHER, [(0, 0)], []),
        ("two", EITHER, [(0, -1), (0, 0), (0, 1)], []),
        ("two", EITHER, [(0, -1)], [r"d\[1\] = -1, .* 10 posterior sd"]),
        ("two", EITHER, [(0, -1), (-1, 0)], [OFF_THE_BOUND]),
        ("two", EITHER, [(0, 1)], ["likely to be highest where every hypothesis is false"]),
        ("two", BOTH, [(0, 1), (1, 0)], []),
        ("two", BOTH, [(0, 1), (1, 0), (0, -1)], []),
        ("two", BOTH, [(0, 1), (1, -1)], [r"d\[1\] = -1, "]),
        ("two", BOTH, [(0, 0)], [r"likely to be highest where d\[0\] > 0 is false"]),
        ("joint", BOTH, [(0, 1), (1, 0)], []),
        ("joint", BOTH, [(0, 1), (1, -1)], [r"d\[1\] = -1, "]),
        ("nested", EITHER, [(0, 0)], []),
    ],
)
def test_several_hypotheses_need_their_worst_nulls(hypotheses, rules, nulls, expected, recwarn):
    gpd.calibrate([trials(hypotheses, truths) for truths in nulls], rules, alpha=0.05)
    messages = [str(found.message) for found in recwarn if found.category is gpd.DesignWarning]
    assert len(messages) == len(expected), messages
    assert all(map(re.search, expected, messages)), messages
