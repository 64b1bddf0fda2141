"""Probabilities far into the tails."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from pymc_gpdesign.common.tails import logit_to_probit, probit_share_at_most, probit_to_logit

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]


@given(z=st.floats(-1000, 1000))
def test_probit_and_logit_are_inverse(z):
    assert logit_to_probit(probit_to_logit(z)) == pytest.approx(z, rel=1e-8, abs=1e-12)


def test_draws_give_their_plain_share_and_an_ordered_tail_beyond():
    draws = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    assert special.ndtr(probit_share_at_most(draws, 1.0)) == pytest.approx((draws <= 1).mean())
    bounds = np.linspace(-9, 9, 500)
    probits = np.array([probit_share_at_most(draws, bound) for bound in bounds])
    assert (np.diff(probits) >= 0).all()
    assert probits == pytest.approx(bounds, rel=0.02, abs=0.02)
