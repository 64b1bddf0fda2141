"""The special functions against NumPy and SciPy."""

import numpy as np
import pymc as pm
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.compiler.special_functions import trigamma, vectorizable_exp

from models import (
    posterior,
)


@given(st.floats())
def test_the_vectorized_exponential_is_numpys(x):
    values = np.r_[
        x, np.linspace(-760, 720, 501) + (x % 1 if np.isfinite(x) else 0), np.nan, -np.inf
    ]
    with np.errstate(over="ignore"):
        expected = np.exp(values)
    np.testing.assert_allclose(
        [vectorizable_exp(value) for value in values], expected, 4e-16, 1e-323
    )


@given(st.floats(1e-6, 1e12) | st.floats(-20, 0).filter(lambda x: abs(x - round(x)) > 0.01))
def test_trigamma_is_scipys(x):
    assert trigamma(x) == pytest.approx(special.polygamma(1, x), rel=1e-11)


def test_a_negative_binomial_matches_statsmodels_without_leaving_compiled_code(caplog):
    with pm.Model():
        x, y = pm.Data("x", np.zeros(3)), pm.Data("y", np.zeros(3, int))
        mean, shape = pm.math.exp(pm.Flat("a") + pm.Flat("b") * x), pm.math.exp(pm.Flat("c"))
        pm.NegativeBinomial("obs", mu=mean, alpha=shape, observed=y)
        design = gpd.Design(target="b", lower=0, method="laplace")
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    y = rng.poisson(np.exp(1 + 0.3 * x) * rng.gamma(2, 0.5, 200))
    expected = sm.NegativeBinomial(y, sm.add_constant(x)).fit(disp=0, gtol=1e-9, maxiter=200)
    found = posterior(design, {"x": x, "y": y})
    assert (found["estimate"], found["posterior_sd"]) == pytest.approx(
        (expected.params[1], expected.bse[1]), rel=1e-4
    )
    assert "numba" not in caplog.text
