"""What each look sees."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_gpdesign as gpd
from pymc_gpdesign.trial.protocol.looks import check_looks, sample_sizes

from models import QUIET, normal_data, normal_design, recording

pytestmark = pytest.mark.quick


@given(n=st.integers(1, 10**6), hundredths=st.integers(101, 2000), error=st.integers(-4, 4))
def test_float_error_cannot_move_a_sample_size(n, hundredths, error):
    look = hundredths / 100 * (1 + error * 2**-52)
    assert sample_sizes(n, check_looks((1, look))) == (n, -(-n * hundredths // 100))


def test_analyses_see_growing_prefixes_of_one_data_set():
    generate, seen = recording(normal_data)
    sims = gpd.simulate(
        normal_design(looks=(1, 1.1, 7 / 3)),
        gpd.Scenario(generate, 0.1),
        50,
        reps=4,
        cores=1,
        **QUIET,
    )
    assert sims["sample_size"].values.tolist() == [[50, 55, 117]]
    expected = [[data["y"][:n].mean() for n in (50, 55, 117)] for data in seen[-4:]]
    np.testing.assert_allclose(sims["estimate"][0], expected, atol=1e-8)
    assert sims["logit_pp"].dims == ("n", "rep", "analysis")


def test_n_may_count_pairs_of_rows():
    scenario = gpd.Scenario(lambda rng, n, truth: normal_data(rng, 2 * n, truth), 0)
    sims = gpd.simulate(normal_design(looks=(1, 2)), scenario, 8, reps=2, **QUIET)
    np.testing.assert_allclose(sims["posterior_sd"][0, 0], [16**-0.5, 32**-0.5])
