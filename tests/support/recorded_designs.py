"""A broad set of designs whose same-seed trials are recorded in tests/data/recorded.

Stored checkpoints resume, and stored trials replay, only while a seed gives the same subjects. So
there is a case for each way in which subjects are drawn and observed.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

import several
from event_trials import cox_design, cox_model, event_trial
from models import DATA, beta_binomial, binary, normal, normal_design, survival_data
from two_arms import difference, two_means

RECORDED = DATA / "recorded"
REPS, DRAWS = 12, 40


class Case(NamedTuple):
    design: gpd.Design
    scenario: gpd.Scenario
    n: int
    rules: gpd.Rules
    stops: bool = False  # whether the simulation runs under the rules

    def simulate(self, **options: Any):
        settings = {"reps": REPS, "predictive_draws": DRAWS, "random_seed": 7, "cores": 1}
        return gpd.simulate(
            self.design,
            self.scenario,
            options.pop("n", self.n),
            stop_under=self.rules if self.stops else None,
            progressbar=False,
            **settings | options,
        )


@functools.cache
def visits_model():
    with pm.Model() as model:
        y, seen = pm.Data("y", np.zeros((3, 2))), pm.Data("y_seen", np.ones((3, 2)))
        mu = pm.Normal("mu", 0, 10)
        pm.Potential("likelihood", -(seen * (y - mu) ** 2).sum() / 2)
    return model


@functools.cache
def cluster_model():
    with pm.Model() as model:
        y, site = pm.Data("y", np.zeros(3)), pm.Data("site", np.zeros(3, int))
        pm.Normal("obs", pm.Normal("mu", 0, 10) + 0.0 * site, 1, observed=y, shape=y.shape)
    return model


@functools.cache
def totals_model():
    with pm.Model() as model:
        total, count = pm.Data("total", np.zeros(2)), pm.Data("count", np.ones(2))
        mean = pm.Normal("mean", 0, 10, shape=2)
        pm.Deterministic("d", mean[1] - mean[0])
        pm.Potential("likelihood", (mean * total - count * mean**2 / 2).sum())
    return model


@functools.cache
def cox_arms_model():
    with pm.Model() as model:
        time, event, arm = survival_data()
        theta = pm.Normal("theta", 0, 10, shape=2)
        eta = theta[0] * pm.math.eq(arm, 1) + theta[1] * pm.math.eq(arm, 2)
        pm.Potential("loss", -survival.cox_loss(eta, time, event))
    return model


def with_losses(rng, n, truth):
    return {"y": np.where(rng.random(n) < 0.2, np.nan, rng.normal(truth, 1, n))}


def visits(rng, n, truth):
    y = rng.normal(truth, 1, (n, 2))
    y[rng.random(n) < 0.2, 1] = np.nan
    return {"y": y}


def clusters(rng, n, truth):
    site = np.repeat(np.arange(n), rng.integers(1, 4, n))
    return {"site": site, "y": rng.normal(truth, 1, len(site))}


def timed_clusters(rng, n, truth):
    data = clusters(rng, n, truth)
    return data | {"wait": rng.exponential(2, len(data["y"]))}


def totals(rng, n, truth, arm=None):
    arm = np.arange(n) % 2 if arm is None else arm
    y = rng.normal(truth * arm, 1)
    return {"total": np.bincount(arm, y, 2), "count": np.bincount(arm, minlength=2) * 1.0}


def times(rng, n, truth, arm=None):
    arm = (rng.random(n) < 0.5).astype(int) if arm is None else arm
    log_ratios = np.append(0, truth["theta"] if isinstance(truth, dict) else truth)
    time = rng.exponential(4 * np.exp(-log_ratios[arm]))
    return {"time": np.minimum(time, 8), "event": (time < 8).astype(int), "arm": arm}


def dose_clusters(rng, n, truth, arm):
    site = np.repeat(np.arange(n), 2)
    return several.dose_data(rng, 2 * n, truth, arm[site]) | {"arm": arm[site], "site": site}


def dose_losses(rng, n, truth, arm):
    y = several.dose_data(rng, n, truth, arm)["y"]
    return {"y": np.where(rng.random(n) < 0.15, np.nan, y)}


def random_delay(rng, n):
    return rng.exponential(2, n)


PP = gpd.Rules(success=0.95, posterior_futility=0.3)
PREDICTIVE = gpd.Rules(success=0.95, interim_success=0.8, futility=0.1)
FOLLOWED = gpd.Rules(success=0.95, interim_success=0.7, after_interim_success="follow_up")
ANY = gpd.Rules(success=0.97, posterior_futility=0.4, require="any")
EACH = gpd.Rules(success=0.95, posterior_futility=0.3, require="each")
LOOKS = {"enrolment": (1, 1.5, 2), "events": gpd.Events(1, 1.5, 2), "dates": gpd.Dates(5, 8, 30)}
DELAYED = {"accrual_rate": 6, "delay": random_delay}
GAINS = {"gain": [0.5, 0.3, 0.0, 0.0]}


def _one_target():
    three = normal_design(looks=(1, 2, 3))
    yield "fixed", Case(normal_design(), normal(0.3), 30, gpd.Rules(success=0.95))
    yield "sequential", Case(three, normal(0.3), 15, PP)
    yield "stopped", Case(three, normal(0.3), 15, PP, stops=True)
    yield "design_prior", Case(three, normal(pm.Normal.dist(0.3, 0.2)), 15, PP)
    yield "equivalence", Case(normal_design(looks=(1, 2), lower=-0.4, upper=0.4), normal(0), 25, PP)
    yield "width", Case(three, normal(0.3), 15, gpd.Rules(success=0.9, width=0.8))
    yield "lost", Case(three, gpd.Scenario(with_losses, 0.3), 15, PP)
    yield (
        "lost_fixed",
        Case(normal_design(), gpd.Scenario(with_losses, 0.3), 30, gpd.Rules(success=0.9)),
    )
    yield (
        "counted",
        Case(normal_design(looks=gpd.Events(1, 2)), gpd.Scenario(with_losses, 0.3), 15, PP),
    )
    yield (
        "future",
        Case(
            normal_design(looks=(1, 2), predictive="model"),
            normal(0.3),
            20,
            gpd.Rules(success=0.95, futility=0.1),
        ),
    )
    rates = gpd.Design(beta_binomial(), target="p", lower=0.2, looks=(1, 2))
    yield "binary", Case(rates, binary(0.35), 20, PP)
    arrays = gpd.Design(two_means(True), target="d", lower=0, looks=(1, 2), method="laplace")
    yield "array_per_arm", Case(arrays, difference(0.5), 15, PP)
    yield (
        "array_per_arm_delayed",
        Case(arrays, gpd.Scenario(difference(0).generate, 0.5, accrual_time=9, delay=2), 15, PP),
    )
    by_totals = gpd.Design(totals_model(), target="d", lower=0, looks=(1, 2, 3), method="laplace")
    yield "totals", Case(by_totals, gpd.Scenario(totals, 0.5, combine="sum"), 20, PP)
    yield "stacked", Case(three, normal(0.3, combine="stack"), 15, PP)
    by_visit = normal_design(visits_model(), looks=(1, 2))
    yield "visits", Case(by_visit, gpd.Scenario(visits, 0.2, accrual_rate=6, delay=[1, 3]), 25, PP)
    yield "visits_untimed", Case(by_visit, gpd.Scenario(visits, 0.2), 25, PP)
    by_site = normal_design(cluster_model(), looks=(1, 2))
    yield "units", Case(by_site, gpd.Scenario(clusters, 0.3, unit="site"), 12, PP)
    yield (
        "units_delayed",
        Case(
            by_site,
            gpd.Scenario(timed_clusters, 0.3, unit="site", accrual_rate=2, delay="wait"),
            15,
            PP,
        ),
    )
    for name, looks in LOOKS.items():
        n = 70 if name == "dates" else 25
        design = normal_design(looks=looks, predictive="model")
        yield (
            f"delayed_{name}",
            Case(design, gpd.Scenario(with_losses, 0.3, **DELAYED), n, PREDICTIVE),
        )
        design = cox_design(cox_model(True), looks=looks, predictive=survival.Breslow())
        trial = event_trial(
            hazard=survival.Exponential(0.3), strata=[0.4, 0.6], subjects=lambda n: 3 * n + 15
        )
        yield f"survival_{name}", Case(design, trial, n, PREDICTIVE)
        yield (
            f"times_{name}",
            Case(cox_design(looks=looks), gpd.Scenario(times, -0.5, accrual_rate=6), n, PP),
        )
    design = normal_design(looks=(1, 2), predictive="model")
    yield "followed_up", Case(design, normal(0.3, **DELAYED), 30, FOLLOWED)
    yield "predictive_stopped", Case(design, normal(0.3, **DELAYED), 30, PREDICTIVE, stops=True)
    design = cox_design(looks=(1, 2), predictive=survival.Breslow())
    yield "times_predicted", Case(design, gpd.Scenario(times, -0.5, accrual_rate=6), 30, PREDICTIVE)
    trial = survival.Trial(
        hazard=survival.Weibull(0.2, 1.3),
        log_hazard_ratio=-0.5,
        accrual_time=10,
        follow_up=6,
        allocation=[0.5, 0.75],
        cured_fraction=0.1,
    )
    yield "survival_reallocated", Case(design, trial, 30, PREDICTIVE)


def _several_hypotheses():
    both = several.endpoints(looks=(1, 2), method="laplace")
    yield "endpoints_all", Case(both, several.effects(0.6, 0.5), 20, PP)
    yield "endpoints_each", Case(both, several.effects(0.6, 0), 20, EACH, stops=True)
    joint = several.endpoints(hypotheses=several.JOINT, looks=(1, 2), method="laplace")
    yield "joint", Case(joint, several.effects(0.6, 0.5, outcomes="y", **DELAYED), 30, PP)


def _arms():
    doses = functools.partial(several.doses, method="laplace")
    gains = several.gains(*GAINS["gain"])
    yield "arms_open", Case(doses(), gains, 50, ANY)
    yield "arms_closing", Case(doses(looks=(1, 2, 3)), gains, 50, EACH, stops=True)
    yield "arms_reused", Case(doses(looks=(1, 2, 3), reuse=True), gains, 50, ANY, stops=True)
    yield (
        "arms_in_ratio",
        Case(doses(ratio=[2, 1, 1, 1, 1]), gpd.Scenario(dose_losses, GAINS), 60, ANY, stops=True),
    )
    yield (
        "arms_in_units",
        Case(doses(), gpd.Scenario(dose_clusters, GAINS, unit="site"), 30, ANY, stops=True),
    )
    delayed = several.gains(*GAINS["gain"], accrual_rate=20, delay=random_delay)
    rules = gpd.Rules(success=0.97, futility=0.1, require="any")
    yield "arms_predicted", Case(doses(predictive="model"), delayed, 100, rules, stops=True)
    yield "arms_on_dates", Case(doses(looks=gpd.Dates(5, 8, 30)), delayed, 200, ANY, stops=True)
    design, rules = several.adaptive(looks=(1, 1.5, 2))
    yield "adaptive_events", Case(design, several.rates(0.25, 0.1, 0.3), 120, rules, stops=True)
    design, rules = several.adaptive(full=False, looks=(1, 1.5, 2))
    yield "adaptive", Case(design, several.rates(0.25, 0.1, 0.3, full=False), 90, rules, stops=True)
    by_totals = gpd.Design(
        totals_model(),
        target="d",
        lower=0,
        looks=(1, 2),
        method="laplace",
        arms=gpd.Arms(["old", "new"]),
    )
    yield "arms_totals", Case(by_totals, gpd.Scenario(totals, 0.5, combine="sum"), 20, PP)
    for name in ("enrolment", "events"):
        design = gpd.Design(
            cox_arms_model(),
            hypotheses={
                arm: several.H(f"theta[{k}]", upper=0, arm=arm) for k, arm in enumerate("ab")
            },
            arms=gpd.Arms(["control", "a", "b"], control="control"),
            looks=LOOKS[name],
            method="laplace",
            predictive=survival.Breslow(),
        )
        trial = survival.Trial(
            hazard=survival.Exponential(0.3),
            log_hazard_ratio={"a": -0.6, "b": -0.5},
            accrual_rate=12,
            dropout_rate=0.02,
        )
        # With Events no arm closes, so that the record does not fix what later looks then count.
        yield (
            f"arms_survival_{name}",
            Case(design, trial, 45, ANY, stops=True)
            if name == "enrolment"
            else Case(design, trial, 45, gpd.Rules(success=0.97, require="any")),
        )
    scenario = gpd.Scenario(times, {"theta": [-0.6, 0.0]}, accrual_rate=12)
    design = gpd.Design(
        cox_arms_model(),
        hypotheses=design.hypotheses,
        arms=design.arms,
        looks=(1, 2),
        method="laplace",
    )
    yield "arms_times", Case(design, scenario, 45, ANY, stops=True)


@functools.cache
def cases():
    return dict([*_one_target(), *_several_hypotheses(), *_arms()])


def _search(design, null, alternative, n_start, rules, **options):
    settings = {"alpha": 0.1, "power": 0.8, "reps": 200, "mcmc_check": False} | options
    return functools.partial(
        gpd.find_sample_size,
        design,
        null=null,
        alternative=alternative,
        n_start=n_start,
        rules=rules,
        **settings,
    )


@functools.cache
def other_calls():
    """The other functions that keep a checkpoint. Each takes `checkpoint` and `random_seed`."""
    sequential, doses = (
        normal_design(looks=(1, 2)),
        functools.partial(several.doses, method="laplace"),
    )
    nothing, gains = several.gains(0, 0, 0, 0), several.gains(*GAINS["gain"])
    return {
        "search": _search(
            sequential, normal(0), normal(0.3), 25, gpd.Rules(posterior_futility=0.2)
        ),
        "search_predictive": _search(
            normal_design(looks=(1, 2), predictive="model"),
            normal(0, **DELAYED),
            normal(0.3, **DELAYED),
            30,
            PREDICTIVE,
            predictive_draws=DRAWS,
            reps=100,
        ),
        "search_steered": _search(doses(reuse=True), nothing, gains, 50, ANY, reps=100),
        "calibrate": functools.partial(
            gpd.calibrate, doses(reuse=True), ANY, alpha=0.1, null=nothing, n=50, reps=100
        ),
        "optimize": functools.partial(
            gpd.optimize_design,
            normal_design(),
            null=normal(0),
            alternative=normal(0.3),
            alpha=0.1,
            power=0.8,
            n_start=40,
            analyses=2,
            reps=300,
        ),
        "grid": functools.partial(
            gpd.operating_grid, sequential, normal, PP, 20, over={"truth": [0.0, 0.3]}, reps=REPS
        ),
    }


def call_with(name, checkpoint):
    """Return the figures of one of the other calls, as a Dataset or as rules."""
    found = other_calls()[name](checkpoint=checkpoint, random_seed=7, cores=1, progressbar=False)
    return found.confirmations if isinstance(found, gpd.SampleSize) else found


def record_missing():
    """Record the cases that have no file yet. Files of earlier releases are never replaced."""
    RECORDED.mkdir(exist_ok=True)
    for name, case in cases().items():
        if not (RECORDED / name).exists():
            case.simulate(checkpoint=RECORDED / name)
    for name in other_calls():
        if not (RECORDED / name).exists():
            gpd.save(call_with(name, RECORDED / name), RECORDED / f"{name}.nc")


if __name__ == "__main__":
    record_missing()
