"""The seed alone decides the numbers."""

import copy

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pymc_gpdesign as gpd
from pymc_gpdesign.simulation.seeds import generators

import survival_designs
from models import DATA, QUIET, normal, normal_design


@pytest.mark.parametrize(
    ("design", "scenario", "reps"),
    [
        (normal_design(looks=(1, 2)), normal(pm.Normal.dist(0.2, 0.1)), 600),
        (normal_design(method="mcmc", draws=500), normal(0.2), 20),
        (normal_design(looks=(1, 2), predictive="model"), normal(0.2), 20),
        (*survival_designs.SIMULATIONS[5, 6], 20),
    ],
    ids=["laplace", "mcmc", "predictive", "survival"],
)
@pytest.mark.filterwarnings("ignore:By laplace")  # rightly said of so few events
def test_the_seed_alone_decides_the_numbers(design, scenario, reps):
    def run(n=(40, 50), reps=reps, **options):
        return gpd.simulate(design, scenario, n, reps=reps, predictive_draws=50, **QUIET | options)

    one = run(cores=1)
    xr.testing.assert_identical(one, run(cores=3))
    xr.testing.assert_equal(one.sel(n=[50], rep=slice(10)), run(50, 11))
    assert not np.allclose(one["logit_pp"], run(random_seed=2)["logit_pp"])


@given(seed=st.integers(0, 2**160), n=st.integers(1, 2**40), first=st.integers(0, 2**32 - 4))
def test_the_streams_are_numpys(seed, n, first):
    reps = range(first, first + 3)
    for rep, rng in zip(reps, generators(seed, (0, n), reps), strict=True):
        numpys = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, n, rep)))
        assert rng.bit_generator.state == numpys.bit_generator.state
        assert copy.deepcopy(rng).spawn(1)[0].random() == numpys.spawn(1)[0].random()


def test_a_seed_gives_the_trials_that_it_gave_in_the_first_release():
    stored = gpd.load(DATA / "format_1_simulations.nc")
    design = normal_design(looks=(1, 2), predictive="model")
    scenario = normal(0.3, accrual_rate=5, delay=1)
    again = gpd.simulate(design, scenario, [20, 40], reps=12, predictive_draws=20, **QUIET)
    xr.testing.assert_allclose(again[["logit_pp", "pending"]], stored[["logit_pp", "pending"]])
