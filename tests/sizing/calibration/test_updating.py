"""Thresholds for the information that a real trial reached."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import pymc_gpdesign as gpd

from models import QUIET, UNCHECKED, normal, normal_design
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


def exact_error(sizes, gammas, floors):
    """Return the error rate of a z-test at these sizes, from SciPy's normal integrals."""
    sizes, upper = np.array(sizes), ndtri(np.array([*gammas[: len(sizes) - 1], gammas[-1]]))
    correlation = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes))
    return sum(
        stats.multivariate_normal.cdf(
            [*upper[:t], 10],
            cov=correlation[: t + 1, : t + 1],
            lower_limit=[*floors[:t], upper[t]],
            abseps=1e-6,
        )
        for t in range(len(sizes))
    )


def pp_floors(sizes, final_gammas):
    return [ndtri(0.7)] * 2


def fp_floors(sizes, final_gammas):
    share = np.array(sizes[:-1]) / 240
    return ndtri(final_gammas) * np.sqrt(share) + ndtri(0.2) * np.sqrt(1 - share)


def ignored_floors(sizes, final_gammas):
    return [-10] * 2


@pytest.mark.parametrize(
    "reached", [[110, 190, 240], [140, 210, 240], [110, 160], [160], [30, 90, 300]]
)
@pytest.mark.parametrize(
    ("futility", "floors"),
    [
        ({"posterior_futility": 0.7}, pp_floors),
        ({"futility": 0.2}, fp_floors),
        ({"posterior_futility": 0.7}, ignored_floors),
    ],
    ids=["binding on PP", "binding on FP", "not binding"],
)
def test_the_error_rate_holds_with_futility(reached, futility, floors):
    def planned_error(last):
        sizes = PLAN["planned"]
        return exact_error(sizes, [0.9999, 0.994, last], floors(sizes, last))

    last = optimize.brentq(lambda gamma: planned_error(gamma) - 0.025, 0.9, 0.99, xtol=1e-6)
    plan = gpd.Rules(success=(0.9999, 0.994, last), **futility)

    def error(**options):
        """Follow a trial that updates its rules at each analysis."""
        *interim, final = (
            gpd.update_rules(plan, reached[:k], final=k == len(reached), **options).success
            for k in range(1, len(reached) + 1)
        )
        gammas = [*(success[t] for t, success in enumerate(interim)), final[-1]]
        return exact_error(reached, gammas, floors(reached, [success[-1] for success in interim]))

    # The plan's interim thresholds are only near the spending function's, and keep that distance.
    assert error(spending="obrien-fleming", **PLAN) == pytest.approx(0.025, abs=3e-4)
    # Without alpha nothing says whether the floors bind, so the error must hold either way.
    assert error(planned=PLAN["planned"]) < 0.025 + 1e-4


def test_enrolment_is_not_taken_for_information_if_outcomes_are_lost():
    def generate(rng, n, truth):
        return {"y": np.where(rng.random(n) < 0.3, np.nan, rng.normal(truth, 1, n))}

    null, alternative = (gpd.Scenario(generate, truth) for truth in (0, 0.4))
    result = gpd.find_sample_size(
        normal_design(looks=(1, 2)),
        null=null,
        alternative=alternative,
        alpha=0.05,
        power=0.8,
        n_start=30,
        reps=400,
        confirm=False,
        **UNCHECKED,
    )
    with pytest.raises(ValueError, match="Give `planned`"):
        gpd.update_rules(result, [0.7 * result.n])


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
