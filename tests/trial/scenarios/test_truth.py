"""A design prior is drawn whole for each trial."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_gpdesign as gpd

from models import QUIET, normal, normal_design

Normal = pm.Normal.dist
# Each is Normal(0.3, 0.25), built from other random variables.
NESTED = {
    "mean": lambda: Normal(Normal(0.3, 0.24), 0.07),
    "sum": lambda: Normal(0.3, 0.24) + Normal(0, 0.07),
    "vector": lambda: Normal(Normal(0.075, 0.12, size=4).sum(), 0.07),
    "truncated": lambda: pm.Truncated.dist(Normal(Normal(0.3, 0.24), 0.07), lower=-9),
    "mixture": lambda: pm.Mixture.dist(
        [0.5, 0.5], [Normal(Normal(0.3, 0.24), 0.07), Normal(0.3, 0.25)]
    ),
    "custom": lambda: pm.CustomDist.dist(
        0.3, dist=lambda m, size: Normal(Normal(m, 0.24), 0.07, size=size)
    ),
}


@pytest.mark.parametrize("form", NESTED)
def test_a_nested_design_prior_has_its_marginal_distribution_and_power(form):
    sims = gpd.simulate(normal_design(), normal(NESTED[form]()), 100, reps=1000, **QUIET)
    assert stats.kstest(sims["truth"][0], stats.norm(0.3, 0.25).cdf).pvalue > 0.001
    found = gpd.operating_characteristics(sims, gpd.Rules(success=0.975))
    exact = stats.norm.sf(0.196, 0.3, np.hypot(0.25, 0.1))
    assert found["power"].item() == pytest.approx(exact, abs=3.3 * found["power_se"].item())
