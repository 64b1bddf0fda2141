"""Models that look alike from outside are told apart."""

import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_gpdesign as gpd
from pymc_gpdesign.simulation.checkpoints.identity import differences, identify

from models import QUIET, normal, normal_design


def huber(k):
    def logp(y, mu):
        return -pm.math.switch(abs(y - mu) < k, (y - mu) ** 2 / 2, k * abs(y - mu) - k**2 / 2)

    pm.CustomDist("obs", pm.Flat("mu"), logp=logp, observed=pm.Data("y", np.zeros(3)))


def transformed(k):
    mu = pm.Normal("mu", transform=pm.distributions.transforms.Interval(-k, k))
    pm.Normal("obs", mu, observed=pm.Data("y", np.zeros(3)))


def inner_graph(k):
    a, b = pytensor.tensor.dscalars(2)
    gap = pytensor.compile.builders.OpFromGraph([a, b], [a - b if k == 50 else b - a])
    pm.Normal(
        "obs",
        gap(pm.Flat("mu"), 0.0 * pm.Data("y", np.zeros(3)).sum()),
        observed=pm.modelcontext(None)["y"],
    )


class Scaled(pytensor.graph.Op):
    itypes = otypes = (pytensor.tensor.dscalar,)

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.array(self.k * inputs[0])


def black_box(k):
    scaled = Scaled()
    scaled.k = k
    pm.Normal("obs", scaled(pm.Flat("mu")), observed=pm.Data("y", np.zeros(3)))


@pytest.mark.parametrize("build", [huber, transformed, inner_graph, black_box])
def test_a_model_is_known_by_its_log_density(build):
    def identity(k):
        with pm.Model() as model:
            build(k)
        return identify(normal_design(model), {"scenario": normal(0)}, {}, 20)

    assert differences(identity(50), identity(50)) == []
    [difference] = differences(identity(50), identity(100))
    assert "log density" in difference


def test_another_log_densitys_checkpoint_is_refused_though_its_first_trial_is_the_same(tmp_path):
    def run(k):
        with pm.Model() as model:
            huber(k)
        gpd.simulate(normal_design(model), normal(0), 20, reps=2, checkpoint=tmp_path, **QUIET)

    run(50)
    with pytest.raises(ValueError, match="log density differs"):
        run(100)
