"""Thresholds for the information that a real trial reached."""

import pytest
from scipy.special import ndtr, ndtri

import pymc_gpdesign as gpd

from models import QUIET, normal, normal_design
from reference import binomial_se

pytestmark = pytest.mark.quick
PLAN = {"planned": [80, 160, 240], "alpha": 0.025}


# From rpact 3.3.4: getAnalysisResults spends by the planned maximum and then all that is left.
@pytest.mark.parametrize(
    ("spending", "reached", "z"),
    [
        ("obrien-fleming", [95, 171, 275], [3.376375, 2.418251, 2.020566]),
        ("obrien-fleming", [95, 171, 215], [3.376375, 2.418251, 1.987158]),
        ("obrien-fleming", [95, 250], [3.376375, None, 1.962261]),
        ("pocock", [95, 171, 275], [2.227045, 2.296183, 2.359913]),
    ],
    ids=["over-run", "under-run", "an interim that overruns the end", "pocock"],
)
def test_updated_thresholds_are_rpacts(spending, reached, z):
    found = gpd.update_rules(gpd.Rules(), reached, spending=spending, **PLAN).success
    assert [gamma and ndtri(gamma) for gamma in found] == pytest.approx(z, abs=5e-4)
    early = gpd.update_rules(gpd.Rules(), reached[:1], spending=spending, **PLAN).success
    assert early[0] == found[0]


def test_the_error_rate_holds_whatever_was_used_before():
    plan = gpd.Rules(success=(0.995, 0.99, 0.982), posterior_futility=0.01)
    planned = gpd.simulate(normal_design(looks=(1, 2, 3)), normal(0), 80, reps=40_000, **QUIET)
    alpha = gpd.operating_characteristics(planned, plan)["power"].item()
    rules = gpd.update_rules(plan, [30, 60, 450], planned=[80, 160, 240], used=[0.99])
    assert (rules.success[0], rules.posterior_futility) == (0.99, 0.01)
    fell = gpd.simulate(normal_design(looks=(1, 2, 15)), normal(0), 30, reps=40_000, **QUIET)
    found, unchanged = (
        gpd.operating_characteristics(fell, applied)["power"] for applied in (rules, plan)
    )
    assert abs(found - alpha) < 3 * binomial_se(alpha, 40_000, 40_000) < unchanged - alpha


def test_a_result_brings_its_own_plan(sequential_result):
    first, last = sequential_result.sample_sizes
    assert gpd.update_rules(sequential_result, [first]) == sequential_result.rules
    planned = sequential_result.rules.success
    early, late = gpd.update_rules(sequential_result, [first, 3 * last]).success
    assert early == pytest.approx(planned, abs=1e-5)
    assert ndtr(ndtri(planned) + 0.02) < late


@pytest.mark.parametrize(
    ("reached", "options", "message"),
    [
        ([90, 85], {}, "must rise"),
        ([250, 300], {}, "after the final one"),
        ([90, 240], {"used": [0.9]}, "spent all the error"),
        ([90], {"spending": None}, "need alpha and spending"),
        ([90], {"planned": None}, "Give `planned`"),
    ],
)
def test_what_cannot_be_updated_is_refused(reached, options, message):
    with pytest.raises(ValueError, match=message):
        gpd.update_rules(gpd.Rules(), reached, **PLAN | {"spending": "pocock"} | options)
