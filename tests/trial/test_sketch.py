"""The stored part of the completed data's PP."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_gpdesign.trial.sketch import order_statistic, share_reaching, sketch_ranks

pytestmark = pytest.mark.quick


@given(
    draws=st.integers(1, 3000),
    per_mille=st.sampled_from([5, 50, 100, 200, 500, 900, 965, 995]),
    atom=st.integers(-3, 3),
)
def test_the_sketch_decides_exactly_on_its_grid_even_with_ties(draws, per_mille, atom):
    logits = -np.sort(np.random.default_rng(draws).normal(size=draws).round())
    ranks, level, threshold = sketch_ranks(draws), per_mille / 1000, atom + 0.3
    sketch, count = logits[ranks - 1], (logits >= threshold).sum()
    assert (order_statistic(sketch, ranks, level) >= threshold) == (
        1000 * count >= per_mille * draws
    )
    assert share_reaching(sketch, ranks, threshold) == pytest.approx(
        count / draws, abs=0.01 + 1 / draws
    )
