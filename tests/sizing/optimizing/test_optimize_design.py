"""Chosen designs, judged by their exact characteristics."""

import numpy as np
import pytest

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from event_trials import cox_design
from marks import extended, full_and_small
from models import QUIET, beta_binomial, binary, normal, normal_design
from two_arms import best_two_stage, exact_binomial, exact_normal

# A mean of 0.4 / sqrt(2) in one arm is a difference of 0.4 between two.
EFFECT = 0.4 / 2**0.5
WISH = {
    "null": normal(0),
    "alternative": normal(EFFECT),
    "alpha": 0.025,
    "power": 0.9,
    "n_start": 100,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("analyses", "n_max", "optimum"), [extended(2, None, 190.38), (3, 144, 174.77)]
)
def test_the_mean_size_is_near_the_numerical_optimum(analyses, n_max, optimum, tmp_path):
    result = gpd.optimize_design(normal_design(), analyses=analyses, n_max=n_max, **WISH, **QUIET)
    (error, null), (power, alternative) = (
        exact_normal(result.sample_sizes, result.rules, d) for d in (0, 0.4)
    )
    assert error <= 0.0265
    assert power >= 0.893
    assert null + alternative == pytest.approx(optimum, rel=0.02)
    assert result.sample_sizes[-1] <= (n_max or np.inf)
    gpd.save(result, tmp_path / "best.nc")
    again = gpd.load(tmp_path / "best.nc")
    assert again.looks == result.design.looks
    means = again.comparison.filter(like="mean").sum(axis=1)
    assert means.idxmin() == "chosen" or n_max
    assert analyses == 2 or means["O'Brien-Fleming with futility"] == pytest.approx(193.8, rel=0.02)
    assert "Beside the usual designs" in gpd.report(again, tmp_path / "best.html").read_text()


@pytest.mark.slow
def test_dear_analyses_are_left_out_and_a_maximum_is_the_fixed_size():
    options = WISH | QUIET | {"reps": 2000, "analyses": 3}
    dear = gpd.optimize_design(
        normal_design(), minimize=lambda subjects, analyses: subjects + 500 * analyses, **options
    )
    assert len(dear.sample_sizes) == 1
    shortest = gpd.optimize_design(normal_design(), minimize="maximum", **options)
    assert shortest.sample_sizes[-1] == pytest.approx(132, rel=0.06)


def test_targets_that_nothing_meets_give_the_nearest_design():
    with pytest.raises(ValueError, match="within n_max=100") as caught:
        gpd.optimize_design(normal_design(), analyses=2, n_max=100, reps=4000, **WISH, **QUIET)
    assert caught.value.nearest["power"] == pytest.approx(0.807, abs=0.03)
    with pytest.raises(ValueError, match="duration needs"):
        gpd.optimize_design(normal_design(), analyses=2, minimize=lambda duration: duration, **WISH)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(estimate|variance):pymc_gpdesign.DesignWarning")
@full_and_small(5000, 500)
def test_a_binary_design_is_near_that_of_an_exhaustive_search(reps, spread):
    design = gpd.Design(beta_binomial(), target="p", lower=0.2)
    result = gpd.optimize_design(
        design,
        null=binary(0.2),
        alternative=binary(0.45),
        alpha=0.05,
        power=0.8,
        n_start=20,
        analyses=2,
        minimize="null",
        reps=reps,
        **QUIET,
    )
    (error, size), (power, _) = (
        exact_binomial(result.sample_sizes, result.rules, p) for p in (0.2, 0.45)
    )
    assert error <= 0.05 + 0.001 * spread
    assert power >= 0.8 - 0.002 * spread
    assert size <= (1 + 0.04 * spread) * best_two_stage(0.2, 0.45, 0.05, 0.8, 40)


@pytest.mark.slow
@pytest.mark.parametrize(
    "looks", [extended((1, 2, 3)), gpd.Events(1, 2, 3)], ids=["enrolment", "events"]
)
def test_a_cox_design_is_smaller_than_equal_obrien_fleming_looks(looks):
    null, alternative = (
        survival.Trial(
            hazard=survival.Exponential(0.5), log_hazard_ratio=effect, accrual_rate=10, follow_up=3
        )
        for effect in (0, -0.5)
    )
    options = QUIET | {
        "null": null,
        "alternative": alternative,
        "alpha": 0.025,
        "power": 0.8,
        "reps": 3000,
    }
    design = cox_design(looks=looks)
    best = gpd.optimize_design(design, n_start=150, analyses=3, minimize="alternative", **options)
    usual = gpd.find_sample_size(
        design, n_start=55, spending="obrien-fleming", mcmc_check=False, **options
    )
    assert best.confirmed["met"]
    assert best.confirmed["expected_n"] < usual.confirmed["expected_n"]
