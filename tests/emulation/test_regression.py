"""The emulator's regression finds a quadratic, and states its own error."""

import numpy as np
import pytest

from pymc_gpdesign.emulation.regression import predict

pytestmark = pytest.mark.quick


def example(seed, noise):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(3000, 20))
    truth = 2 * features[:, 0] + features[:, 3] * (1 + 0.3 * features[:, 0])
    return features, truth, truth + rng.normal(0, noise, len(truth))


def test_a_quadratic_in_a_few_of_many_features_is_found():
    features, truth, _ = example(0, 0)
    values, _ = predict(features, truth[:100], np.ones(100))
    assert np.abs(values - truth).max() < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_the_stated_error_is_near_the_error_on_new_rows(seed):
    features, _, noisy = example(seed, 0.1)
    values, sds = predict(features, noisy[:300], np.ones(300))
    assert ((values - noisy) / sds)[300:].std() == pytest.approx(1, abs=0.25)


def test_constant_values_and_constant_features_are_no_trouble():
    features = np.column_stack([np.arange(50.0), np.ones(50)])
    np.testing.assert_array_equal(predict(features, np.full(30, 7.0), np.ones(30)).values, 7)
    values, _ = predict(features, features[:30, 0], np.ones(30))
    np.testing.assert_allclose(values, features[:, 0], atol=1e-3)
