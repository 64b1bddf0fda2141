"""The stored part of the completed data's PP."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pymc_gpdesign.trial.decisions.sketch import (
    RISK,
    PredictiveThreshold,
    checked_at,
    order_statistic,
    share_reaching,
    sketch_ranks,
)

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


@pytest.mark.parametrize("level", [0.05, 0.5, 0.95])
def test_a_loop_that_ends_early_keeps_its_stated_risk_in_the_worst_case(level):
    rng, threshold, draws = (
        np.random.default_rng(0),
        PredictiveThreshold(np.zeros(1), np.array([level])),
        1000,
    )
    for successes, answer in ((round(level * draws), 1), (round(level * draws) - 1, -1)):
        wrong = 0
        for _ in range(4000):
            logits = rng.permutation(np.where(np.arange(draws) < successes, 1.0, -1.0))[:, None]
            done = next(
                (k for k in checked_at(draws) if not threshold.is_open(logits[:k], draws)), draws
            )
            wrong += np.sign(threshold.verdict(logits[:done], draws)[0, 0]) != answer
        assert stats.poisson.sf(wrong - 1, 4000 * RISK) > 0.01
    assert not threshold.is_open(np.full((32, 1), 1.0 if level < 0.9 else -1.0), draws)
