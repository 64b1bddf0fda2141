"""Cox's loss against statsmodels, and its edge cases."""

import functools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.posterior.cox.ranking import latest_first

import survival_designs
from models import adjusted_cox, posterior, survival_data

TIES = ["breslow", "efron"]


@functools.cache
def loss_and_derivatives(ties):
    eta, time, event, direction = pt.dvectors("eta", "time", "event", "direction")
    loss = survival.cox_loss(eta, time, event, ties=ties)
    gradient = pt.grad(loss, eta)
    outputs = [loss, gradient, pt.grad(gradient @ direction, eta)]
    return pytensor.function([eta, time, event, direction], outputs, mode="FAST_COMPILE")


@functools.cache
def two_arm_cox(ties):
    with pm.Model() as model:
        time, event, arm = survival_data()
        pm.Potential("loss", -survival.cox_loss(pm.Flat("theta") * arm, time, event, ties=ties))
    return model


def heart_transplants():
    """Miller's (1976) Stanford heart transplant survival times, as shipped with statsmodels."""
    table = sm.datasets.heart.load_pandas().data
    age = (table["age"].to_numpy() - 45) / 10
    data = {"time": table["survival"], "event": table["censors"], "arm": 1.0 * (age > 0)}
    return data | {"x": np.column_stack([age, age**2])}


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("unit", [1, 30], ids=["days", "months"])
def test_real_data_with_ties_and_covariates_match_statsmodels(ties, unit):
    data = heart_transplants()
    data["time"] = np.ceil(data["time"] / unit)
    assert data["time"][data["event"] == 1].duplicated().any()
    x = np.column_stack([data["arm"], data["x"]])
    for model, columns in ((adjusted_cox(ties), x), (two_arm_cox(ties), x[:, :1])):
        fitted = sm.PHReg(data["time"], columns, data["event"], ties=ties).fit()
        found = posterior(gpd.Design(model, target="theta", lower=0, method="laplace"), data)
        assert (found["estimate"], found["posterior_sd"]) == pytest.approx(
            (fitted.params[0], fitted.bse[0]), rel=1e-5
        )
        loss = loss_and_derivatives(ties)(
            columns @ fitted.params, data["time"], data["event"], x[:, 0]
        )[0]
        assert loss == pytest.approx(-fitted.llf, rel=1e-10)


@pytest.mark.parametrize("ties", TIES)
def test_a_single_covariate_that_is_not_an_arm(ties):
    data = heart_transplants()
    data["arm"] = data["x"][:, 0]
    fitted = sm.PHReg(data["time"], data["arm"], data["event"], ties=ties).fit()
    found = posterior(
        gpd.Design(two_arm_cox(ties), target="theta", lower=0, method="laplace"), data
    )
    assert (found["estimate"], found["posterior_sd"]) == pytest.approx(
        (fitted.params[0], fitted.bse[0]), rel=1e-5
    )


def from_the_definition(eta, time, event, ties):
    loss, gradient, hessian = -eta @ event, -event.astype(float), np.zeros((len(eta),) * 2)
    for t in np.unique(time[event == 1]):
        dying = (time == t) & (event == 1)
        for k in range(dying.sum()):
            kept = (time >= t) - dying * k / dying.sum() * (ties == "efron")
            logits = np.where(kept > 0, eta + np.log(np.maximum(kept, 1e-300)), -np.inf)
            share = special.softmax(logits)
            loss, gradient = loss + special.logsumexp(logits), gradient + share
            hessian += np.diag(share) - np.outer(share, share)
    return loss, gradient, hessian


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 60),
    distinct=st.sampled_from([1, 4, 10**6]),
    scale=st.sampled_from([0, 1, 30, 500]),
    ties=st.sampled_from(TIES),
)
def test_loss_and_derivatives_match_the_definition(seed, n, distinct, scale, ties):
    rng = np.random.default_rng(seed)
    eta, direction = scale * rng.normal(size=n), rng.normal(size=n)
    time, event = 1.0 * rng.integers(distinct, size=n), 1.0 * rng.integers(2, size=n)
    loss, gradient, product = loss_and_derivatives(ties)(eta, time, event, direction)
    expected = from_the_definition(eta, time, event, ties)
    assert loss == pytest.approx(expected[0], abs=1e-8)
    assert gradient == pytest.approx(expected[1], abs=1e-8)
    assert product == pytest.approx(expected[2] @ direction, abs=1e-8)


@given(seed=st.integers(0, 10**6), n=st.integers(0, 3000), spread=st.sampled_from([0, 1, 30]))
def test_the_ranking_is_numpys(seed, n, spread):
    rng = np.random.default_rng(seed)
    time, event = rng.lognormal(0, spread, n), 1.0 * rng.integers(2, size=n)
    np.testing.assert_array_equal(latest_first(time, event)[0], np.lexsort((event, -time)))


@pytest.mark.parametrize(
    "data",
    [
        {"time": [1, 2, 3, 4], "event": [0, 0, 0, 0], "arm": [0, 1, 0, 1]},
        {"time": [1, 2, 3, 4], "event": [1, 1, 0, 1], "arm": [0, 0, 0, 0]},
        {"time": [1, 2, 3, 4], "event": [1, 1, 0, 1], "arm": [1, 1, 1, 1]},
        {"time": [0, 0, 0, 0], "event": [0, 0, 0, 0], "arm": [0, 1, 0, 1]},
    ],
    ids=["no events", "no treated", "no controls", "zero follow-up"],
)
def test_data_without_information_return_the_prior(data):
    found = posterior(
        gpd.Design(survival_designs.cox_model, target="theta", upper=0, method="laplace"), data
    )
    assert (found["pp"], found["posterior_sd"]) == pytest.approx((0.5, np.sqrt(10)))


def test_no_events_in_one_arm_leave_a_posterior_that_the_prior_bounds():
    data = {
        name: np.array(v)
        for name, v in {"time": [1, 2, 3, 4], "event": [1, 0, 1, 0], "arm": [0, 1, 0, 1]}.items()
    }
    grid = np.linspace(-20, 20, 2001)[1::2]
    loss = [
        from_the_definition(theta * data["arm"], data["time"], data["event"], "breslow")[0]
        for theta in grid
    ]
    density = special.softmax(-np.array(loss) - grid**2 / 20)
    design = gpd.Design(survival_designs.cox_model, target="theta", upper=0, method="quadrature")
    assert posterior(design, data)["pp"] == pytest.approx(density[grid < 0].sum(), abs=1e-3)
    with pytest.raises(ValueError, match="flat priors"):
        posterior(
            gpd.Design(two_arm_cox("breslow"), target="theta", upper=0, method="laplace"), data
        )


def test_pymcs_nuts_route_agrees_with_quadrature():
    data = heart_transplants()
    exact, sampled = (
        posterior(
            gpd.Design(survival_designs.cox_model, target="theta", lower=0.6, method=method), data
        )
        for method in ("quadrature", "mcmc")
    )
    assert sampled["pp"] == pytest.approx(exact["pp"], abs=4 * sampled["pp_se"])
