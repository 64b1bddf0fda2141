"""The options that describe a trial, crossed with every kind of scenario and of look."""

import itertools
import zlib

import numpy as np
import pandas as pd

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.simulation.preflight_checks.data import check_data
from pymc_gpdesign.trial.protocol.looks import sample_sizes
from pymc_gpdesign.trial.timeline.simulated_trial import SimulatedTrial

from . import models
from .comparing import Change, Made, Setting, effort_changes, of, public_callables, quiet, under

OWN_MODEL = Made(lambda arguments: arguments["model"]())
ACCRUAL = {"accrual_rate": 6}
PILOT = {"y": np.random.default_rng(0).normal(size=50)}
TRIAL = {"hazard": survival.Exponential(0.5), "follow_up": 5, **ACCRUAL}
FROM_MODEL = {
    "parameters": lambda truth: {"base": 0.0, "effect": models.effects(truth)},
    "covariates": lambda rng, n: {"arm": np.arange(n) % 3},
}
# Each kind of scenario: its model, the function that makes it, its own arguments and `Scenario`'s.
SCENARIOS = {
    "plain": (models.rows_model, "Scenario", {"generate": models.rows}, {}),
    "from_model": (models.rows_model, "Scenario.from_model", FROM_MODEL, {}),
    "from_pilot": (
        models.rows_model,
        "Scenario.from_pilot",
        {"pilot": PILOT, "effect": models.shifted},
        {},
    ),
    "delayed": (models.rows_model, "Scenario", {"generate": models.rows}, {"delay": 1, **ACCRUAL}),
    "visits": (
        models.visits_model,
        "Scenario",
        {"generate": models.visit_columns},
        {"delay": [0.5, 2], **ACCRUAL},
    ),
    "unit": (
        models.rows_model,
        "Scenario",
        {"generate": models.visit_rows},
        {"unit": "subject", "delay": "month", **ACCRUAL},
    ),
    "totals": (models.totals_model, "Scenario", {"generate": models.totals}, {"combine": "sum"}),
    "own times": (models.times_model, "Scenario", {"generate": models.times}, ACCRUAL),
    "survival.Trial": (models.times_model, "survival.Trial", TRIAL, {}),
}
# Without a time to an event, `Events` counts outcomes.
LOOKS = {
    "one look": under("Design", looks=(1,)),
    "enrolment": under("Design", looks=(1, 2)),
    "events": under("Events", multiples=(1, 2)),
    "dates": under("Dates", times=(3, 9)),
}
ARMS = under("Arms", names=("control", "a", "b"), control="control") | {
    "Hypothesis.arm": "a",
    "other hypotheses": {"b": gpd.Hypothesis("effect[1]", lower=0, arm="b")},
    "truth": {"effect": [0.4, 0.1]},
    "Rules.require": "any",
}


def trial_arguments(kind="plain", looks="enrolment", *, arms=False):
    model, maker, own, shared = SCENARIOS[kind]
    if looks == "dates" and kind not in ("totals", "survival.Trial"):
        shared = shared | ACCRUAL
    if (kind, looks) == ("totals", "one look"):  # it has no stages to combine
        shared = {}
    return (
        {"maker": maker, "truth": 0.4, "model": model, "Design.model": OWN_MODEL}
        | under(maker, **own)
        | under("Scenario", **shared)
        | LOOKS[looks]
        | under("Hypothesis", target="effect[0]", lower=0)
        | under("Rules", success=0.8)
        | quiet("simulate", n=36 if looks == "dates" else 18, reps=24, predictive_draws=8)
        | (ARMS if arms else {})
    )


def fail_some_fits(data):
    """A learning rate that is NaN for about one data set in 30."""
    digest = zlib.crc32(b"".join(values.tobytes() for values in data.values()))
    return np.nan if digest % 30 == 0 else 1.0


def design_of(arguments):
    first, options = of(arguments, "Hypothesis"), {}
    if "other hypotheses" in arguments or "arm" in first:
        hypotheses = {"a": gpd.Hypothesis(**first), **arguments.get("other hypotheses", {})}
        if stated := of(arguments, "Hypothesis.best"):
            hypotheses["best"] = gpd.Hypothesis.best(**stated)
        if stated := of(arguments, "Hypothesis.equivalent"):
            hypotheses["alike"] = gpd.Hypothesis.equivalent(**stated)
        options["hypotheses"] = hypotheses
    else:
        options |= first
    if arms := of(arguments, "Arms"):
        options["arms"] = gpd.Arms(**arms)
    for schedule in (gpd.Events, gpd.Dates):
        for values in of(arguments, schedule.__name__).values():
            options["looks"] = schedule(*values)
    if arguments.get("some fits fail"):
        options["learning_rate"] = fail_some_fits
    return gpd.Design(**options | of(arguments, "Design"))


def scenario_of(arguments):
    maker, truth = arguments["maker"], arguments["truth"]
    options = {"log_hazard_ratio" if maker == "survival.Trial" else "truth": truth}
    if maker == "Scenario.from_model":
        options["design"] = design_of(arguments)
    options |= of(arguments, "Scenario") | of(arguments, maker)
    options |= options.pop("options", {})
    return public_callables()[maker](**options)


def rules_of(arguments):
    return gpd.Rules(**of(arguments, "Rules"))


def simulated(arguments):
    """Return the simulations and how their trials end, or else what a prediction is told."""
    if arguments.get("only checks data"):
        return check_data(design_of(arguments), models.PLAIN_ARRAYS, "data")
    design, scenario, options = (
        design_of(arguments),
        scenario_of(arguments),
        of(arguments, "simulate"),
    )
    sims = gpd.simulate(design, scenario, **options)
    if arguments.get("shows the enrolled"):
        recruitment = scenario._recruit(design, sample_sizes(options["n"], design.looks))
        trial = SimulatedTrial(recruitment, np.random.default_rng(0), arguments["truth"])
        enrolled = trial.observe(0, followed_up=len(design.looks) == 1).enrolled
        return {name: values.astype(float) for name, values in enrolled.items()}
    return sims, gpd.trial_outcomes(sims, rules_of(arguments))


def _settings():
    for arms, kind, looks in itertools.product((False, True), SCENARIOS, LOOKS):
        maker = SCENARIOS[kind][1]
        owners = ["Design", "Hypothesis", "Rules", "simulate", maker]
        owners += ["Scenario"] * maker.startswith("Scenario.")
        owners += {"events": ["Events"], "dates": ["Dates"]}.get(looks, [])
        if arms:  # the other options meet arms in two kinds of scenario
            owners = owners * (kind in ("plain", "survival.Trial"))
            owners += ["Arms", "Hypothesis", "Hypothesis.best", "Hypothesis.equivalent"]
        name = f"{kind}, {looks}" + ", arms" * arms
        yield Setting(name, tuple(owners), simulated, trial_arguments(kind, looks, arms=arms))


SETTINGS = list(_settings())
# Totals cannot be placed in time.
REFUSED_SETTINGS = "totals, (events|dates)"


def _has_times(arguments):
    return arguments["model"] is models.times_model


def _only_checked(model):
    """Return the arguments that try another model on data, without the cost of compiling it."""
    return {"Design.model": Made(lambda _: model()), "only checks data": True}


def _floor(arguments):
    return None if arguments.get("Design.looks") == (1,) else 0.6


def _favour_a(state):
    shares = state.open * [1, 4, 1]
    return shares / shares.sum()


INTERIMS, TIMES, WITH_ARMS = "plain, enrolment", "own times, enrolment", "plain, enrolment, arms"
PREDICTIVE = Made(lambda arguments: survival.Breslow() if _has_times(arguments) else "model")
PREDICTS = {"Design.predictive": PREDICTIVE, "simulate.reps": 12}
RULES = Made(rules_of)
STOPS = {
    "simulate.stop_under": RULES,
    "simulate.reps": 80,
    "Rules.posterior_futility": Made(_floor),
}
SANDWICH = {"Design.learning_rate": "sandwich"}
SAMPLES = under("Design", method="mcmc", draws=50, tune=50, chains=2) | {"simulate.reps": 1}
SECOND = {
    "truth": {"effect": [0.4, 0.1]},
    "other hypotheses": {"b": gpd.Hypothesis("effect[1]", lower=0)},
}
NO_RATE = {"Scenario.accrual_rate": None, "Scenario.subjects": Made(lambda a: _places(a))}
AGE = {"survival.Trial.covariates": lambda rng, n: {"age": rng.normal(size=n)}}


def _places(arguments):
    return 80 if "Events.multiples" in arguments else None


CHANGES = [
    Change("Scenario.truth", Made(lambda a: {"effect": [1, 1]} if "Arms.names" in a else 1)),
    Change("Scenario.accrual_rate", 8),
    Change("Scenario.accrual_time", 4, NO_RATE | {"Scenario.accrual_time": 5}),
    Change("Scenario.accrual_time", 4),
    Change(
        "Scenario.subjects",
        200,
        {"Scenario.accrual_rate": None, "Scenario.accrual_time": 9},
        "delayed, events",
    ),
    Change("Scenario.delay", 1.5, under("Scenario", **ACCRUAL)),
    Change("Scenario.delay", lambda rng, n: np.full(n, 1.5), under("Scenario", **ACCRUAL)),
    Change("Scenario.delay", "time"),
    Change("Scenario.outcomes", ["arm", "y"], {"shows the enrolled": True}, "delayed, enrolment"),
    Change("Scenario.unit", "subject", {"Scenario.unit": None}, "unit, enrolment"),
    Change("Scenario.unit", "arm"),
    Change("Scenario.combine", "sum", {"Scenario.combine": None}, "totals, enrolment"),
    Change(
        "Scenario.from_model.parameters",
        lambda truth: {"base": 1.0, "effect": models.effects(truth)},
    ),
    Change("Scenario.from_model.covariates", lambda rng, n: {"arm": np.arange(n) // 2 % 3}),
    Change(
        "Scenario.from_model.from_prior",
        ["base"],
        {"Scenario.from_model.parameters": lambda truth: {"effect": models.effects(truth)}},
    ),
    Change("Scenario.from_model.from_prior", ["base"]),
    Change("Scenario.from_model.options", {"accrual_rate": 8}),
    Change("Scenario.from_pilot.pilot", pd.DataFrame(PILOT) * 2),
    Change("Scenario.from_pilot.effect", lambda rng, rows, truth: models.shifted(rng, rows, 2)),
    Change("Scenario.from_pilot.options", {"accrual_rate": 8}),
    Change("survival.Trial.hazard", survival.Weibull(0.5, 1.3)),
    Change(
        "survival.Trial.log_hazard_ratio",
        Made(lambda a: {"effect": [1, 1]} if "Arms.names" in a else 1),
    ),
    Change("survival.Trial.accrual_rate", 8),
    Change(
        "survival.Trial.accrual_time",
        4,
        under("survival.Trial", accrual_rate=None, accrual_time=5, subjects=Made(_places)),
    ),
    Change("survival.Trial.subjects", 45, {}, "events"),
    Change("survival.Trial.follow_up", 2),
    Change("survival.Trial.effect_over_time", survival.Piecewise([1], [0, 1])),
    Change("survival.Trial.dropout_rate", 0.2, {"survival.Trial.dropout_rate": 0.1}),
    Change("survival.Trial.cured_fraction", 0.3, {"survival.Trial.cured_fraction": 0.1}),
    Change(
        "survival.Trial.strata",
        [0.2, 0.8],
        under(
            "survival.Trial", strata=[0.5, 0.5], hazard=[TRIAL["hazard"], survival.Exponential(1)]
        ),
    ),
    Change("survival.Trial.strata", [0.2, 0.8], {"survival.Trial.strata": [0.5, 0.5]}),
    Change("survival.Trial.allocation", 0.75),
    Change("survival.Trial.block_size", 4),
    Change(
        "survival.Trial.covariates",
        lambda rng, n: {"age": rng.normal(1, 2, n)},
        AGE | {"survival.Trial.covariate_effects": {"age": 0.3}},
    ),
    Change("survival.Trial.covariates", lambda rng, n: {"age": rng.normal(1, 2, n)}, AGE),
    Change("survival.Trial.covariate_effects", {"age": 0.3}, AGE),
    Change("Events.multiples", (1, 1.5)),
    Change("Dates.times", (4, 9)),
    Change("Design.model", OWN_MODEL, {"Design.model": None}),
    Change("Design.data", models.PLAIN_ARRAYS, _only_checked(models.plain_model)),
    Change("Design.target", "effect[1]"),
    Change("Design.lower", 0.2),
    Change("Design.upper", 0.8),
    Change("Design.hypotheses", {"a": gpd.Hypothesis("effect[0]", lower=0.2)}, {}, "arms"),
    Change("Design.arms", gpd.Arms(["control", "a"], ratio=[1, 2])),
    Change("Design.looks", (1, 1.5)),
    Change("Design.learning_rate", 0.5),
    Change("Design.learning_rate", lambda data: 0.5),
    Change("Design.cluster", "subject", SANDWICH, "unit"),
    Change("Design.cluster", "arm"),
    Change("Design.small_sample", True, SANDWICH),
    Change("Design.small_sample", True),
    Change("Design.predictive", PREDICTIVE, {"simulate.reps": 12}, INTERIMS),
    Change("Design.method", "mcmc", SAMPLES | {"Design.method": "auto"}),
    Change("Design.inner_method", "laplace", PREDICTS, INTERIMS),
    Change("Design.inner_method", "laplace"),
    Change("Design.future_covariates", lambda rng, n: {"arm": np.ones(n, int)}, PREDICTS, INTERIMS),
    Change("Design.fixed_data", ["earlier"], _only_checked(models.historical_model)),
    Change("Design.fixed_data", ["arm"]),
    Change("Design.draws", 60, SAMPLES),
    Change("Design.tune", 60, SAMPLES),
    Change("Design.chains", 3, SAMPLES),
    Change("Design.target_accept", 0.6, SAMPLES),
    Change("Hypothesis.lower", 0.2, {"other hypotheses": {}}),
    Change("Hypothesis.upper", 0.8, {"other hypotheses": {}}),
    Change("Hypothesis.arm", "b", STOPS, WITH_ARMS),
    Change("Hypothesis.best.arm", "b", {"Hypothesis.best.arm": "a"}),
    Change("Hypothesis.equivalent.margin", 1, {"Hypothesis.equivalent.margin": 0.5}),
    Change("Arms.names", ("control", "b", "a")),
    Change("Arms.control", "b", STOPS, WITH_ARMS),
    Change("Arms.ratio", [2, 1, 1]),
    Change("Arms.reuse", True, STOPS, WITH_ARMS, has_side_effect=True),
    Change("Arms.allocation", _favour_a, STOPS, WITH_ARMS, has_side_effect=True),
    Change("Arms.highest", ["base", "effect[0]", "effect[1]"]),
    Change("Arms.lowest", ["base", "effect[0]", "effect[1]"]),
    Change("Rules.success", 0.5),
    Change("Rules.interim_success", 0.2, PREDICTS, "delayed, enrolment"),
    Change("Rules.futility", 0.8, PREDICTS, INTERIMS),
    Change("Rules.posterior_futility", 0.7, {}, INTERIMS),
    Change(
        "Rules.after_interim_success",
        "follow_up",
        PREDICTS | {"Rules.interim_success": 0.2},
        "delayed, enrolment",
    ),
    Change("Rules.width", 0.1),
    Change("Rules.ci_prob", 0.8, {"Rules.width": 1, "Rules.ci_prob": 0.95}, effect="refusal"),
    Change("Rules.require", "each", {"Rules.require": "all"}, "arms"),
    Change("simulate.n", 42),
    Change("simulate.reps", 25),
    Change("simulate.predictive_draws", 9, PREDICTS, INTERIMS),
    Change("simulate.stop_under", RULES, {}, INTERIMS),
    Change("simulate.ci_prob", 0.8),
    *effort_changes("simulate", **{"simulate.reps": 100}),
]
