"""Each method against closed forms and other libraries."""

import functools
import logging

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from scipy import special, stats

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.mcmc import convergence
from pymc_gpdesign.posterior.special import trigamma, vector_exp
from pymc_gpdesign.tails import logit_to_probit, probit_share_at_most, probit_to_logit

import median
from models import (
    QUIET,
    beta_binomial,
    normal,
    normal_design,
    normal_mean,
    posterior,
    regression,
    regression_data,
    survival_data,
)


def normal_logit(z):
    return stats.norm.logcdf(z) - stats.norm.logsf(z)


@pytest.mark.parametrize("method", ["laplace", "quadrature"])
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


@pytest.mark.parametrize("method", ["laplace", "quadrature"])
@pytest.mark.parametrize(("centre", "n"), [(1e6, 10_000), (-4e3, 2), (1e-6, 100)])
def test_the_mode_is_found_far_from_the_start(method, centre, n):
    design = normal_design(method=method, lower=centre - 0.1)
    precision = n + 1e-8
    z = (n * centre / precision - centre + 0.1) * precision**0.5
    found = posterior(design, {"y": np.full(n, centre)})
    assert found["logit_pp"] == pytest.approx(normal_logit(z), abs=2e-3)


@given(successes=st.integers(0, 60), failures=st.integers(1, 60), lower=st.floats(0.02, 0.7))
def test_quadrature_matches_the_beta_distribution(successes, failures, lower):
    design = gpd.Design(
        beta_binomial(), target="p", lower=lower, upper=lower + 0.2, method="quadrature"
    )
    found = posterior(design, {"y": np.repeat([1, 0], [successes, failures])})
    exact = stats.beta(0.6 + successes, 0.4 + failures)
    assert found["logit_below"] == pytest.approx(
        np.log(exact.cdf(lower) / exact.sf(lower)), abs=1e-3
    )
    upper = lower + 0.2
    assert found["logit_above"] == pytest.approx(
        np.log(exact.sf(upper) / exact.cdf(upper)), abs=1e-3
    )
    assert found["estimate"] == pytest.approx(exact.median(), abs=2e-3 * exact.std())


def exact_median_logit(x, omega, bound):
    """The density is piecewise exponential between the data, on the prior's support (0, 10)."""
    knots = np.unique(np.clip([0, 10, bound, *x], 0, 10))
    log_density = -omega * np.abs(x - knots[:, None]).sum(axis=1)
    drop = np.abs(np.diff(log_density))
    mass = np.maximum(log_density[1:], log_density[:-1]) + np.log(
        np.diff(knots) * special.exprel(-drop)
    )
    return special.logsumexp(mass[knots[:-1] >= bound]) - special.logsumexp(
        mass[knots[:-1] < bound]
    )


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 200),
    centre=st.sampled_from([-1, 0.1, 1.1, 1.3, 3, 12]),
)
def test_quadrature_is_accurate_with_kinks_and_a_bounded_prior(seed, n, centre):
    x = np.random.default_rng(seed).normal(centre, 0.3, n)
    design = gpd.Design(
        median.model, target="theta", lower=1.1, learning_rate=2.5, method="quadrature"
    )
    assert posterior(design, {"x": x})["logit_pp"] == pytest.approx(
        exact_median_logit(x, 2.5, 1.1), abs=5e-3
    )


@functools.cache
def two_modes():
    with pm.Model() as model:
        y = pm.Data("y", np.zeros(3))
        theta = pm.Normal("theta", 0.5, 1)
        pm.Deterministic("distance", abs(theta - 1))
        pm.Normal("obs", theta**2, 1, observed=y)
    return model


def test_quadrature_finds_a_second_mode():
    grid = np.linspace(-3, 3, 600_001)
    density = special.softmax(stats.norm.logpdf(grid, 0.5) - 50 * (grid**2 - 1) ** 2)
    design = gpd.Design(two_modes(), target="theta", lower=0, method="quadrature")
    assert posterior(design, {"y": np.ones(100)})["pp"] == pytest.approx(
        density[grid > 0].sum(), abs=1e-3
    )


def test_a_target_that_turns_is_integrated_by_quadrature_and_refused_by_laplace():
    grid = np.linspace(-3, 3, 600_001)
    density = special.softmax(stats.norm.logpdf(grid, 0.5) - 50 * (grid**2 - 1) ** 2)
    options, data = {"target": "distance", "upper": 0.05}, {"y": np.ones(100)}
    found = posterior(gpd.Design(two_modes(), method="quadrature", **options), data)
    assert found["pp"] == pytest.approx(density[abs(grid - 1) < 0.05].sum(), abs=2e-3)
    with pytest.raises(ValueError, match="monotone target"):
        posterior(gpd.Design(two_modes(), method="laplace", **options), data)


def test_mcmc_agrees_with_quadrature_data_set_by_data_set():
    def run(method):
        design = gpd.Design(
            median.model,
            target="theta",
            lower=1.1,
            learning_rate=gpd.MedianRate("x"),
            method=method,
        )
        return gpd.simulate(design, median.null, 80, reps=100, **QUIET)

    exact, sampled = run("quadrature"), run("mcmc")
    pp = special.expit(exact["logit_pp"])
    z = (special.expit(sampled["logit_pp"]) - pp) / np.sqrt(pp * (1 - pp) / sampled["ess"])
    assert abs(z.mean()) < 0.3
    assert 0.6 < z.std() < 1.25
    assert abs(z).max() < 4
    assert sampled["r_hat"].max() < 1.05
    assert (sampled["divergences"] == 0).all()


def test_laplace_refuses_the_absolute_loss_and_auto_says_what_it_chose(caplog):
    for n in (40, 41):
        design = gpd.Design(median.model, target="theta", lower=1.1, method="laplace")
        with pytest.raises(ValueError, match="kinks"):
            gpd.simulate(design, median.null, n, reps=5, **QUIET)
    with caplog.at_level(logging.INFO, "pymc_gpdesign"):
        sims = gpd.simulate(median.design, median.null, 40, reps=5, **QUIET)
    assert sims.attrs["method"] == "quadrature"
    assert "by quadrature" in caplog.text


def test_laplace_refuses_a_kinked_loss_whose_prior_supplies_a_hessian():
    with pm.Model():
        x, y = pm.Data("x", np.zeros((3, 3))), pm.Data("y", np.zeros(3))
        beta = pm.Normal("beta", 0, 1, shape=3)
        pm.Deterministic("effect", beta[1])
        pm.Potential("loss", -pt.maximum(0.25 * (y - x @ beta), 0.75 * (x @ beta - y)).sum())
        design = gpd.Design(target="effect", lower=0, method="laplace")
    with pytest.raises(ValueError, match="kinks"):
        posterior(design, regression_data(np.random.default_rng(0), 100, 0))


def test_auto_takes_laplace_only_where_it_agrees():
    assert (
        gpd.simulate(normal_design(method="auto"), normal(0), 20, reps=2, **QUIET).method
        == "laplace"
    )
    design = gpd.Design(beta_binomial(), target="p", lower=0.6)
    assert posterior(design, {"y": np.repeat([1, 0], [16, 7])})["method"] == "quadrature"


def test_laplace_matches_least_squares_with_a_vector_and_a_deterministic():
    data = regression_data(np.random.default_rng(0), 80, 1)
    ols = sm.OLS(data["y"], data["x"]).fit()
    design = gpd.Design(
        regression("squared"),
        target="effect",
        lower=0,
        learning_rate=1 / ols.scale,
        method="laplace",
    )
    found = posterior(design, data)
    assert (found["estimate"], found["posterior_sd"]) == pytest.approx(
        (ols.params[1], ols.bse[1]), rel=1e-4
    )


def test_laplace_follows_a_transformed_target_with_many_parameters():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(200), rng.normal(size=(200, 4))])
    y = rng.poisson(np.exp(x @ [0.2, 0.15, 0, -0.3, 0.1]))
    with pm.Model(coords={"row": range(3), "coefficient": range(5)}):
        design_matrix = pm.Data("x", x[:3], dims=("row", "coefficient"))
        beta = pm.Flat("beta", dims="coefficient", initval=np.full(5, 0.1))
        pm.Deterministic("ratio", pm.math.exp(beta[1]))
        observed = pm.Data("y", y[:3], dims="row")
        pm.Poisson("obs", pm.math.exp(design_matrix @ beta), observed=observed, dims="row")
        design = gpd.Design(target="ratio", lower=1.05, upper=1.4, method="laplace")
    glm = sm.GLM(y, x, family=sm.families.Poisson()).fit(tol=1e-12)
    found = posterior(design, {"x": x, "y": y})
    assert found["pp"] == pytest.approx(
        np.diff(stats.norm.cdf(np.log([1.05, 1.4]), glm.params[1], glm.bse[1]))[0], abs=1e-5
    )
    assert [found["ci_lower"], found["ci_upper"]] == pytest.approx(
        np.exp(glm.conf_int()[1]), rel=1e-5
    )


def test_a_discrete_parameter_uses_pymcs_step_methods_reproducibly():
    with pm.Model():
        y = pm.Data("y", np.zeros(3))
        effect = pm.Deterministic("effect", pm.Bernoulli("on", 0.5) * pm.Normal("size", 0, 1))
        pm.Normal("obs", effect, 1, observed=y)
        design = gpd.Design(target="effect", lower=0, draws=3000)
    n, mean = 10, 0.55
    odds = stats.norm.pdf(mean, 0, np.sqrt(1 + 1 / n)) / stats.norm.pdf(mean, 0, np.sqrt(1 / n))
    exact = odds / (1 + odds) * stats.norm.cdf(n * mean / np.sqrt(n + 1))
    found = posterior(design, {"y": np.full(n, mean)})
    assert found["method"] == "mcmc"
    assert found["pp"] == pytest.approx(exact, abs=4 * found["pp_se"])
    assert posterior(design, {"y": np.full(n, mean)})["pp"] == found["pp"]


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


def test_laplace_takes_pymcs_censored_likelihood():
    with pm.Model():
        time, event, arm = survival_data()
        rate = pt.exp(pm.Flat("log_rate") + pm.Flat("theta") * arm)
        upper = pt.where(event, np.inf, time)
        pm.Censored("obs", pm.Exponential.dist(rate), lower=None, upper=upper, observed=time)
        design = gpd.Design(target="theta", upper=0, method="laplace")
    data = {"time": [1, 2, 3, 4, 5], "event": [1, 0, 1, 0, 1], "arm": [0, 1, 1, 0, 0]}
    found = posterior(design, data)
    assert found["estimate"] == pytest.approx(np.log((1 / 5) / (2 / 10)), abs=1e-6)
    assert found["posterior_sd"] == pytest.approx(np.sqrt(1 + 1 / 2), rel=1e-5)


@given(seed=st.integers(0, 10**6), shift=st.sampled_from([0, 1]), stretch=st.sampled_from([1, 3]))
def test_diagnostics_are_arvizs(seed, shift, stretch):
    draws = np.random.default_rng(seed).normal([[0], [shift]], [[1], [stretch]], (2, 200)).round(1)
    axes = {"chain_axis": 0, "draw_axis": 1}
    expected = float(array_stats.rhat(draws, **axes)), float(array_stats.ess(draws, **axes))
    assert convergence(draws) == pytest.approx(expected)


@given(st.floats())
def test_the_vectorized_exponential_is_numpys(x):
    values = np.r_[
        x, np.linspace(-760, 720, 501) + (x % 1 if np.isfinite(x) else 0), np.nan, -np.inf
    ]
    with np.errstate(over="ignore"):
        expected = np.exp(values)
    np.testing.assert_allclose([vector_exp(value) for value in values], expected, 4e-16, 1e-323)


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
