"""Lost outcomes, visits, an array for each arm, clusters and totals, with several looks."""

import functools

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign.trial.timeline.simulated_trial import SimulatedTrial

from models import QUIET, normal_design, posterior
from reference import binomial_se

REPS = 4000


@functools.cache
def uniform_rate():
    with pm.Model() as model:
        pm.Bernoulli("obs", pm.Beta("p", 1, 1), observed=pm.Data("y", np.zeros(3, int)))
    return model


def rate_design(**options):
    return gpd.Design(uniform_rate(), target="p", lower=0.3, **options)


def assert_power(design, scenario, n, expected):
    sims = gpd.simulate(design, scenario, n, reps=REPS, **QUIET)
    rules = gpd.Rules(success=[None] * (len(design.looks) - 1) + [0.975])
    power = gpd.operating_characteristics(sims, rules)["power"].item()
    assert power == pytest.approx(expected, abs=3 * binomial_se(expected, REPS))
    return sims.isel(n=0)


def wins(events, n):
    return stats.beta.sf(0.3, 1 + events, 1 + np.maximum(n - events, 0)) >= 0.975


@pytest.mark.quick
@pytest.mark.parametrize(
    ("looks", "timing"), [((1,), {}), ((1, 2), {}), ((1, 2), {"accrual_rate": 5, "delay": 2})]
)
def test_lost_outcomes_count_as_enrolled_and_are_never_seen(looks, timing):
    def generate(rng, n, truth):
        return {"y": np.where(rng.random(n) > 0.2, rng.binomial(1, truth, n), np.nan)}

    n, k = np.ogrid[:101, :101]
    exact = (stats.binom.pmf(n, 100, 0.8) * stats.binom.pmf(k, n, 0.45) * wins(k, n)).sum()
    scenario = gpd.Scenario(generate, 0.45, **timing)
    sims = assert_power(rate_design(looks=looks), scenario, 100 // len(looks), exact)
    assert sims["lost"][:, -1].mean() == pytest.approx(20, abs=3 * 4 / np.sqrt(REPS))


@pytest.mark.quick
def test_real_data_tell_lost_outcomes_from_pending_ones():
    design = rate_design(looks=(1, 2), predictive="model")
    y = np.r_[np.ones(15), np.zeros(25), np.full(10, np.nan)]
    rules = gpd.Rules(success=0.975, futility=0.1)
    found = posterior(design, {"y": y, "pending": np.arange(50) >= 48}, rules=rules, n_max=100)
    n, k = np.ogrid[:53, :53]  # of the 52 outcomes to come, 8 in 48 are lost as before
    chances = stats.binom.pmf(n, 52, 40 / 48) * stats.betabinom.pmf(k, n, 16, 26)
    assert found["fp"] == pytest.approx(
        (chances * wins(15 + k, 40 + n)).sum(), abs=3 * found["fp_se"]
    )
    assert (found["lost"], found["pending"]) == (8, 2)
    with pytest.raises(ValueError, match="If they are lost for good"):
        posterior(design, {"y": y}, n_max=50)
    ended = posterior(design, {"y": y, "pending": np.zeros(50, bool)}, n_max=50)
    assert ended["decision"] == "failure"
    assert ended["pp"] == pytest.approx(stats.beta.sf(0.3, 16, 26), abs=1e-4)


@functools.cache
def rates_by_arm():
    with pm.Model() as model:
        rates = pm.Beta("rates", 1, 1, shape=2)
        pm.Deterministic("mu", rates[1] - rates[0])
        for k, name in enumerate(["control", "treated"]):
            pm.Bernoulli(f"in {name}", rates[k], observed=pm.Data(name, np.zeros(3, int)))
    return model


def test_an_array_for_each_arm_is_completed_to_its_own_size():
    design = normal_design(rates_by_arm(), looks=(1, 3), predictive="model", method="auto")
    data = {"control": np.arange(29) < 12, "treated": np.arange(30) < 15}
    rules = gpd.Rules(success=0.975, futility=0.1)
    found = posterior(design, data, rules=rules, n_max={"control": 90, "treated": 90})
    # Summed exactly over two beta-binomial distributions.
    assert found["fp"] == pytest.approx(0.264, abs=3 * found["fp_se"])
    assert found["decision"] == "continue"


@functools.cache
def means_by_arm():
    with pm.Model() as model:
        base = pm.Flat("base")
        pm.Normal("in control", base, observed=pm.Data("control", np.zeros(3)))
        pm.Normal("in treated", base + pm.Flat("mu"), observed=pm.Data("treated", np.zeros(3)))
    return model


def test_arms_of_unequal_size_wait_for_their_outcomes_and_predict():
    def generate(rng, n, truth):
        return {"control": rng.normal(size=n), "treated": rng.normal(truth, 1, 2 * n)}

    design = normal_design(means_by_arm(), looks=(1, 2), predictive="model")
    scenario = gpd.Scenario(generate, 0.4, accrual_rate=10, delay=1.5)
    sims = gpd.simulate(design, scenario, 30, reps=200, predictive_draws=400, **QUIET).isel(n=0)
    assert sims["pending"][:, 0].mean() == pytest.approx(16, abs=3 * np.sqrt(15 / 200))
    interim = sims.isel(analysis=0)
    final_sd, sd = np.sqrt(1 / 60 + 1 / 120), interim["posterior_sd"]
    exact = stats.norm.cdf((interim["estimate"] - 1.96 * final_sd) / np.sqrt(sd**2 - final_sd**2))
    fp = gpd.predictive_probabilities(sims, 0.975)["fp"].values[0, :, 0]
    assert abs(fp - exact).max() < 4 * 0.5 / np.sqrt(400)


@functools.cache
def seen_visits():
    with pm.Model() as model:
        y, seen = pm.Data("y", np.zeros((3, 2))), pm.Data("y_seen", np.ones((3, 2)))
        pm.Potential("loss", -(seen * (y - pm.Flat("mu")) ** 2).sum() / 2)
    return model


@pytest.mark.parametrize("form", ["a column for each", "a row for each"])
def test_a_look_sees_the_visits_that_have_taken_place(form):
    def wide(rng, n, truth):
        return {"y": rng.normal(truth, 1, (n, 2))}

    def long(rng, n, truth):
        subject, month = np.arange(2 * n) // 2, np.tile([1.0, 4.0], n)
        return {"y": rng.normal(truth, 1, 2 * n), "subject": subject, "month": month}

    model, scenario = None, gpd.Scenario(long, 0.2, accrual_rate=5, delay="month", unit="subject")
    if form == "a column for each":
        model, scenario = seen_visits(), gpd.Scenario(wide, 0.2, accrual_rate=5, delay=[1, 4])
    power = stats.norm.cdf(0.2 * np.sqrt(200) - 1.96)
    sims = assert_power(normal_design(model, looks=(1, 2)), scenario, 50, power)
    seen = sims["posterior_sd"][:, 0] ** -2
    assert seen.mean() == pytest.approx(2 * 49 - 5 * (1 + 4), abs=3 * seen.std().item() / REPS**0.5)


def test_part_of_a_row_needs_a_mask():
    with pm.Model() as model:
        pm.Normal("obs", pm.Flat("mu"), observed=pm.Data("y", np.zeros((3, 2))))
    scenario = gpd.Scenario(
        lambda rng, n, truth: {"y": rng.normal(size=(n, 2))}, 0, accrual_rate=5, delay=[1, 4]
    )
    with pytest.raises(ValueError, match="'y_seen'"):
        gpd.simulate(normal_design(model, looks=(1, 2)), scenario, 20)


def clusters(rng, n, truth):
    cluster = np.repeat(np.arange(n), 1 + rng.poisson(4, n))
    return {"y": rng.normal(truth, 1, len(cluster)), "cluster": cluster}


@pytest.mark.parametrize(
    "scenario",
    [
        gpd.Scenario(clusters, 0.2, unit="cluster"),
        gpd.Scenario(lambda *given: {"y": clusters(*given)["y"]}, 0.2, combine="stack"),
    ],
    ids=["unit", "stack"],
)
def test_clusters_of_random_size_enter_whole(scenario):
    rows = np.arange(40, 400)
    power = stats.poisson.pmf(rows - 40, 160) @ stats.norm.cdf(0.2 * np.sqrt(rows) - 1.96)
    sims = assert_power(normal_design(looks=(1, 2)), scenario, 20, power)
    first = sims["posterior_sd"][:, 0] ** -2
    assert (
        stats.ks_2samp(first.round(), 20 + stats.poisson.rvs(80, size=REPS, random_state=0))[1]
        > 1e-3
    )


@pytest.mark.parametrize(
    "combine", ["sum", lambda stages: {k: sum(s[k] for s in stages) for k in "kn"}]
)
def test_totals_are_added_up_stage_by_stage(combine):
    with pm.Model():
        pm.Binomial("obs", pm.Data("n", 3), pm.Beta("p", 1, 1), observed=pm.Data("k", 1))
        design = gpd.Design(target="p", lower=0.3, looks=(1, 2))
    scenario = gpd.Scenario(
        lambda rng, n, truth: {"k": rng.binomial(n, truth), "n": n}, 0.42, combine=combine
    )
    sims = gpd.simulate(design, scenario, 40, reps=REPS, **QUIET)
    first, second = np.ogrid[:41, :41]
    chances = stats.binom.pmf(first, 40, 0.42) * stats.binom.pmf(second, 40, 0.42)
    exact = (chances * (wins(first, 40) | wins(first + second, 80))).sum()
    power = gpd.operating_characteristics(sims, gpd.Rules(success=0.975))["power"].item()
    assert power == pytest.approx(exact, abs=3 * binomial_se(exact, REPS))


def test_means_are_not_added_as_if_they_were_totals():
    with pm.Model() as model:
        pm.Normal("obs", pm.Flat("mu"), pm.Data("n", 3.0) ** -0.5, observed=pm.Data("mean", 0.0))
    scenario = gpd.Scenario(
        lambda rng, n, truth: {"mean": rng.normal(truth, n**-0.5), "n": n}, 0.3, combine="sum"
    )
    with pytest.raises(ValueError, match="Return sums and not means"):
        gpd.simulate(normal_design(model, looks=(1, 2)), scenario, 40)


@pytest.mark.parametrize(
    ("observed", "potential", "delayed"),
    [
        (lambda y: y, lambda mu, x, y: -(mu**2), {"y"}),
        (lambda y: 2 * y, None, {"y"}),
        (lambda y: y, lambda mu, x, y: -abs(x - mu).sum(), {"x", "y"}),
    ],
    ids=["prior", "expression", "loss"],
)
def test_covariates_are_known_on_entry_unless_a_loss_reads_the_rows(observed, potential, delayed):
    with pm.Model() as model:
        x, y, mu = pm.Data("x", np.zeros(3)), pm.Data("y", np.zeros(3)), pm.Normal("mu")
        pm.Normal("obs", mu * x, 1, observed=observed(y))
        if potential:
            pm.Potential("more", potential(mu, x, y))
    scenario = gpd.Scenario(
        lambda rng, n, truth: {"x": rng.normal(size=n), "y": rng.normal(size=n)},
        0,
        accrual_rate=5,
        delay=2,
    )
    recruitment = scenario._recruit(normal_design(model, looks=(1, 2)), (20, 40))
    snapshot = SimulatedTrial(recruitment, np.random.default_rng(0), 0).observe(
        0, followed_up=False
    )
    assert {name for name, v in snapshot.enrolled.items() if np.isnan(v).any()} == delayed
    assert len(snapshot.data["x"]) == len(snapshot.data["y"]) == 20 - snapshot.facts["pending"] < 20
