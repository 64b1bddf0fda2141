"""What every method must get right."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from scipy import stats

import pymc_gpdesign as gpd

from models import (
    normal_design,
    normal_mean,
    posterior,
)


def normal_logit(z):
    return stats.norm.logcdf(z) - stats.norm.logsf(z)


@pytest.mark.parametrize("method", ["laplace", "third_order", "quadrature"])
@given(mean=st.floats(-3, 3), n=st.integers(1, 400))
def test_normal_posterior_is_exact_far_into_the_tails(method, mean, n):
    design = normal_design(normal_mean(0.3, 0.15), method=method)
    found = posterior(design, {"y": np.full(n, mean)})
    precision = n + 0.15**-2
    centre, sd = (n * mean + 0.3 * 0.15**-2) / precision, precision**-0.5
    assert found["logit_pp"] == pytest.approx(normal_logit(centre / sd), abs=1e-3)
    assert found["posterior_sd"] == pytest.approx(sd, rel=1e-3)
    interval = found["ci_lower"], found["estimate"], found["ci_upper"]
    assert interval == pytest.approx(stats.norm.ppf([0.025, 0.5, 0.975], centre, sd), abs=2e-3 * sd)


@pytest.mark.parametrize("method", ["laplace", "third_order", "quadrature"])
@pytest.mark.parametrize(("centre", "n"), [(1e6, 10_000), (-4e3, 2), (1e-6, 100)])
def test_the_mode_is_found_far_from_the_start(method, centre, n):
    design = normal_design(method=method, lower=centre - 0.1)
    precision = n + 1e-8
    z = (n * centre / precision - centre + 0.1) * precision**0.5
    found = posterior(design, {"y": np.full(n, centre)})
    assert found["logit_pp"] == pytest.approx(normal_logit(z), abs=2e-3)


class Square(Op):
    __props__ = ()

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = inputs[0] ** 2


class UncompilableSquare(Square):
    pass


@numba_funcify.register(UncompilableSquare)
def refuse(op, **kwargs):
    raise NotImplementedError("no numba code")


@pytest.mark.parametrize(
    ("op", "method"), [(Square, "quadrature"), (UncompilableSquare, "quadrature"), (Square, "mcmc")]
)
def test_an_op_without_numba_code_or_gradient_gives_the_same_answer(op, method):
    with pm.Model():
        y = pm.Data("y", np.zeros(3))
        pm.Potential("loss", -op()(y - pm.Flat("mu")).sum() / 2)
        design = gpd.Design(target="mu", lower=0, method=method)
    found = posterior(design, {"y": np.full(25, 0.2)})
    assert found["pp"] == pytest.approx(stats.norm.cdf(1), abs=max(1e-4, 4 * found["pp_se"]))


def test_the_model_is_not_changed_and_its_constants_are_read_afresh():
    with pm.Model() as model:
        y, prior_sd = pm.Data("y", np.zeros(3)), pm.Data("prior_sd", 1.0)
        pm.Normal("obs", pm.Normal("mu", 0, prior_sd), 1, observed=y)
    names = list(model.named_vars)
    for method in ("laplace", "mcmc"):
        design = normal_design(model, method=method)
        for sd in (1.0, 0.1):
            pm.set_data({"prior_sd": sd}, model=model)
            found = posterior(design, {"y": np.ones(9)})
            assert found["posterior_sd"] == pytest.approx((9 + sd**-2) ** -0.5, rel=0.1)
    assert y.get_value().tolist() == [0, 0, 0]
    assert list(model.named_vars) == names
