"""The correction of emulated trials, against every sample that could have been drawn."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_gpdesign.sizing.evidence.correction import corrected, corrected_quantiles

pytestmark = pytest.mark.quick

TRIALS = st.lists(
    st.tuples(st.booleans(), st.booleans(), st.floats(0.01, 1)), min_size=1, max_size=6
)


@given(TRIALS)
def test_a_corrected_share_is_unbiased_whatever_the_predictions(trials):
    exact, predicted, chances = map(np.array, zip(*trials, strict=True))
    expected = 0.0
    for fitted in map(np.array, itertools.product([False, True], repeat=len(trials))):
        stored = np.where(fitted, exact, predicted)
        share = corrected(stored, predicted, fitted / chances).mean()
        expected += share * np.where(fitted, chances, 1 - chances).prod()
    assert expected == pytest.approx(exact.mean(), abs=1e-9)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40))
def test_without_emulated_trials_the_quantiles_are_the_usual_ones(values):
    values, levels = np.array(values), (0.05, 0.25, 0.5, 0.75, 0.95)
    found = corrected_quantiles(values, values, np.ones(len(values)), levels)
    np.testing.assert_array_equal(found, np.quantile(values, levels, method="inverted_cdf"))


def test_quantiles_follow_the_exact_fits_where_the_predictions_are_wrong():
    rng = np.random.default_rng(1)
    exact, fitted = rng.random(20_000), rng.random(20_000) < 0.5
    stored = np.where(fitted, exact, exact + 0.2)
    found = corrected_quantiles(stored, exact + 0.2, fitted / 0.5, (0.25, 0.5))
    np.testing.assert_allclose(found, [0.25, 0.5], atol=0.02)
