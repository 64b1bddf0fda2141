"""Trials in which a look could see the future are stopped, with advice that works."""

import functools

import numpy as np
import pymc as pm
import pytest

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.simulation.preflight_checks import pilot

from models import QUIET, normal_design
from reference import binomial_se

TRUTH = {"pfs": np.log(0.7), "os": np.log(0.75)}
CLAIMS = {name: gpd.Hypothesis(name, upper=0) for name in TRUTH}


@pytest.fixture
def run_pilot(monkeypatch):
    """Make the checks before a run, but for the fits, which would compile the model."""
    monkeypatch.setattr(pilot, "check_methods", lambda *arguments: None)
    return lambda design, scenario, n=40: pilot.run_pilot(design, [scenario], n, (), 1)


def two_endpoints(first="pfs_"):
    with pm.Model() as model:
        arm = pm.Data("arm", np.ones(3))
        for name, prefix in (("pfs", first), ("os", "os_")):
            time, event = (pm.Data(prefix + key, np.ones(3)) for key in ("time", "event"))
            eta = pm.Normal(name, 0, 10) * arm
            pm.Potential(f"{name}_loss", -survival.cox_loss(eta, time, event))
    return model


def endpoints_in_rows(rng, n, truth):
    arm = np.arange(n) % 2
    dying, either = 0.03 * np.exp(truth["os"] * arm), 0.09 * np.exp(truth["pfs"] * arm)
    death, progression = rng.exponential(1 / dying), rng.exponential(1 / (either - dying))
    return {
        "subject": np.arange(n).repeat(2),
        "arm": arm.repeat(2),
        "endpoint": np.tile([0, 1], n),
        "time": np.column_stack([np.minimum(death, progression), death]).ravel(),
        "event": np.ones(2 * n),
    }


def endpoints_in_columns(first):
    def generate(rng, n, truth):
        rows, data = endpoints_in_rows(rng, n, truth), {"arm": np.arange(n) % 2}
        for k, prefix in enumerate((first, "os_")):
            data |= {prefix + key: rows[key][k::2] for key in ("time", "event")}
        return data

    return generate


@pytest.mark.parametrize("first", ["pfs_", ""])
@pytest.mark.parametrize("looks", [gpd.Dates(18, 36), gpd.Dates(36), gpd.Events(1), (1, 2)])
def test_two_columns_of_times_are_refused(first, looks):
    design = gpd.Design(two_endpoints(first), hypotheses=CLAIMS, looks=looks)
    scenario = gpd.Scenario(endpoints_in_columns(first), TRUTH, accrual_rate=20)
    with pytest.raises(ValueError, match="a row for each subject and endpoint") as refusal:
        gpd.simulate(design, scenario, 100)
    assert ("delay=0" in str(refusal.value)) == isinstance(looks, tuple)


@pytest.mark.parametrize(
    ("looks", "options"), [((1,), {}), ((1, 2), {"accrual_rate": 20, "delay": 0})]
)
def test_two_columns_of_times_are_seen_whole_as_advised(looks, options, run_pilot):
    design = gpd.Design(two_endpoints(), hypotheses=CLAIMS, looks=looks)
    assert run_pilot(design, gpd.Scenario(endpoints_in_columns("pfs_"), TRUTH, **options))


def test_two_endpoints_in_rows_have_the_power_of_two_log_rank_tests():
    with pm.Model():
        arm, time, event = (pm.Data(name, np.ones(4)) for name in ("arm", "time", "event"))
        endpoint = pm.Data("endpoint", np.array([0, 1, 0, 1]))
        eta = pm.math.stack([pm.Normal(name, 0, 10) for name in TRUTH])[endpoint] * arm
        pm.Potential("loss", -survival.cox_loss(eta, time, event, strata=endpoint))
        design = gpd.Design(hypotheses=CLAIMS, looks=gpd.Dates(18, 36))
    scenario, reps = gpd.Scenario(endpoints_in_rows, TRUTH, accrual_rate=20, unit="subject"), 550
    sims = gpd.simulate(design, scenario, 400, reps=reps, **QUIET).isel(n=0)
    # From 2,000 trials in NumPy.
    power = gpd.operating_characteristics(sims, gpd.Rules(success=(None, 0.975)))["power"].item()
    assert power == pytest.approx(0.495, abs=3 * binomial_se(0.495, reps, 2000))
    assert (sims["subjects"][:, 1] == 400).all()
    assert sims["events"].mean("rep").values == pytest.approx([236, 530], rel=0.02)
    # A subject is pending until death, which ends both rows.
    alive = np.mean([np.exp(-rate * np.linspace(0, 18, 1000)) for rate in (0.03, 0.0225)])
    assert sims["pending"][:, 0].mean() == pytest.approx(360 * alive, rel=0.02)


@functools.cache
def attacks_model(form):
    with pm.Model() as model:
        arm, months = pm.Data("arm", np.zeros(3)), pm.Data("months", np.ones(3))
        attacks = pm.Data("attacks", np.zeros(3, int))
        log_rate = pm.Normal("base", 0, 5) + pm.Normal("mu", 0, 5) * arm
        if form == "negative binomial":
            mean = pm.math.exp(log_rate) * months
            pm.NegativeBinomial("obs", mean, pm.Gamma("shape", 2, 0.5), observed=attacks)
        elif form == "covariate":
            slope = pm.Normal("slope", 0, 0.1)
            pm.Poisson("obs", pm.math.exp(log_rate + slope * months), observed=attacks)
        else:  # `months` stands for the log of the exposure
            pm.Poisson("obs", pm.math.exp(log_rate + months), observed=attacks)
    return model


def monthly_attacks(rng, n, truth):
    arm, months = np.arange(n) % 2, (rng.exponential(60, (n, 1)) - np.arange(12)).clip(0, 1)
    rate = 0.11 * np.exp(truth * arm) * rng.gamma(2, 1 / 2, n)
    return {"arm": arm, "months": months, "attacks": rng.poisson(rate[:, None] * months)}


def attacks(rng, n, truth):
    data = monthly_attacks(rng, n, truth)
    return data | {name: data[name].sum(axis=1) for name in ("months", "attacks")}


@pytest.mark.parametrize("form", ["negative binomial", "offset"])
@pytest.mark.parametrize(
    ("delay", "words", "advised"),
    [
        (None, "whole follow-up on entry.*with delay=0", {"delay": 0}),
        (12, r"has ended.*with outcomes=\['attacks'\]", {"delay": 12, "outcomes": ["attacks"]}),
        ("months", "has ended", {"delay": "months", "outcomes": ["attacks"]}),
    ],
)
def test_counts_over_an_exposure_draw_a_warning(form, delay, words, advised, run_pilot):
    design = normal_design(attacks_model(form), looks=gpd.Dates(15, 30))
    with pytest.warns(gpd.DesignWarning, match=f"'attacks' over the exposure 'months'.*{words}"):
        run_pilot(design, gpd.Scenario(attacks, 0, accrual_time=18, delay=delay))
    run_pilot(design, gpd.Scenario(attacks, 0, accrual_time=18, **advised))


@pytest.mark.parametrize(("form", "looks"), [("covariate", (1, 2)), ("negative binomial", (1,))])
def test_other_counts_draw_none(form, looks, run_pilot):
    design = normal_design(attacks_model(form), looks=looks)
    assert run_pilot(design, gpd.Scenario(attacks, 0, accrual_time=18))


@pytest.mark.extended
def test_counts_by_period_have_zhu_and_lakkis_variance_at_an_interim_date():
    with pm.Model():
        arm, months = pm.Data("arm", np.zeros(3)), pm.Data("months", np.ones((3, 12)))
        counts, seen = (pm.Data(k, np.ones((3, 12))) for k in ("attacks", "attacks_seen"))
        rate = pm.math.exp(pm.Normal("base", 0, 5) + pm.Normal("log_ratio", 0, 5) * arm)
        total = pm.NegativeBinomial.dist(rate * (seen * months).sum(1), pm.Gamma("shape", 2, 0.5))
        pm.Potential("likelihood", pm.logp(total, (seen * counts).sum(1)))
        design = gpd.Design(target="log_ratio", upper=0, looks=gpd.Dates(15, 30))
    scenario = gpd.Scenario(monthly_attacks, np.log(0.7), accrual_time=18, delay=range(1, 13))
    sims = gpd.simulate(design, scenario, 500, reps=40, **QUIET)
    rng = np.random.default_rng(0)
    entry, stay = rng.uniform(0, 18, 10**5), np.minimum(12, rng.exponential(60, 10**5))
    for date, found in zip((15, 30), sims["posterior_sd"].median("rep").values[0], strict=True):
        means = np.outer([0.11, 0.077], np.clip(np.floor(date - entry), 0, stay))
        variance = np.sum(1 / (250 * np.mean(means / (1 + means / 2), axis=1)))
        assert found == pytest.approx(variance**0.5, rel=0.04)


def visits_and_response(rng, n, truth):
    subject, month = np.arange(n).repeat(2), np.tile([1.0, 6.0], n)
    y, response = rng.normal(truth, 1, 2 * n), rng.normal(truth, 1, n)
    return {"subject": subject, "month": month, "y": y, "response": response}


def two_outcomes(as_loss):
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 10)
        for name, rows in (("y", 4), ("response", 2)):
            values = pm.Data(name, np.zeros(rows))
            if as_loss:
                pm.Potential(f"loss of {name}", -((values - mu) ** 2).sum() / 2)
            else:
                pm.Normal(f"observed {name}", mu, observed=values)
    return model


def by_unit(**options):
    options = {"unit": "subject", "delay": "month", "accrual_rate": 5} | options

    def generate(rng, n, truth):
        data = visits_and_response(rng, n, truth)
        return {k: v for k, v in data.items() if k != "month" or options["delay"] == k}

    return gpd.Scenario(generate, 0, **options)


@pytest.mark.parametrize("looks", [(1, 2), gpd.Dates(5)])
@pytest.mark.parametrize("options", [{}, {"delay": 3}])
def test_an_outcome_for_each_unit_is_warned_of_as_seen_on_entry(looks, options, run_pilot):
    design = normal_design(two_outcomes(as_loss=False), looks=looks)
    with pytest.warns(gpd.DesignWarning, match="'response' has a value for each unit"):
        run_pilot(design, by_unit(**options))
    run_pilot(design, by_unit(**options | {"outcomes": ["y"]}))


def test_a_loss_may_take_a_value_for_each_unit_as_an_outcome(run_pilot):
    design = normal_design(two_outcomes(as_loss=True), looks=(1, 2))
    with pytest.warns(gpd.DesignWarning, match="'response' has a value for each unit"):
        run_pilot(design, by_unit())
    run_pilot(design, by_unit(outcomes=["y"]))


def test_a_final_look_waits_for_an_outcome_for_each_unit(run_pilot):
    assert run_pilot(normal_design(two_outcomes(as_loss=False)), by_unit())


def test_a_delay_column_cannot_serve_arrays_of_another_length(run_pilot):
    def generate(rng, n, truth):
        return {"y": rng.normal(size=2 * n), "response": rng.normal(size=n), "wait": np.ones(n)}

    design = normal_design(two_outcomes(as_loss=False), looks=(1, 2))
    with pytest.raises(ValueError, match="'wait' cannot serve 'y', whose rows do not line up"):
        run_pilot(design, gpd.Scenario(generate, 0, accrual_rate=5, delay="wait"))
