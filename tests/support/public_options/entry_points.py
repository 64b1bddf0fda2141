"""The options of the functions that search, calibrate, summarize and analyse, in each mode."""

import functools
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.workflow import optimize_design, replay

from . import models
from .comparing import Change, Made, Setting, effort_changes, of, public_callables, quiet, under
from .trials import PREDICTIVE, RULES, SECOND, design_of, scenario_of, trial_arguments

FLOOR = under("Rules", posterior_futility=0.75)
PREDICTS = {"Design.predictive": PREDICTIVE} | under("Rules", interim_success=0.6, futility=0.1)
# The trials that the functions are tried on.
TRIALS = {
    "a floor": trial_arguments() | FLOOR,
    "no futility": trial_arguments(),
    "one look": trial_arguments(looks="one look"),
    "events": trial_arguments("delayed", "events") | FLOOR,
    "dates": trial_arguments("delayed", "dates") | FLOOR,
    "a random truth": trial_arguments() | FLOOR | {"truth": scipy.stats.norm(0.6, 0.15)},
    "predictions": trial_arguments("delayed") | PREDICTS,
    "times": trial_arguments("survival.Trial") | PREDICTS,
    "hypotheses": trial_arguments() | SECOND | FLOOR | {"Rules.require": "each"},
    "arms": trial_arguments(arms=True) | FLOOR,
}
TRIALS["one hypothesis"] = TRIALS["a floor"] | {"other hypotheses": {}}
TRIALS["steered arms"] = TRIALS["arms"] | {"Arms.reuse": True}
STORED = [name for name in TRIALS if name != "steered arms"]


def with_effect(arguments, effect):
    """Return the scenario with another effect. A random truth stays, unless the effect is 0."""
    truth = arguments["truth"]
    if isinstance(truth, dict):
        truth = {"effect": [effect, 0.9 * effect]}
    elif isinstance(truth, float) or not effect:
        truth = effect
    return scenario_of(arguments | {"truth": truth})


DESIGN = Made(design_of)
NULL = Made(lambda arguments: with_effect(arguments, 0))
LOWER_NULL = Made(lambda arguments: with_effect(arguments, -0.1))
ALTERNATIVE = Made(lambda arguments: with_effect(arguments, 0.6))
STRONGER = Made(lambda arguments: with_effect(arguments | {"truth": _fixed(arguments)}, 0.7))
SEARCH = {"design": DESIGN, "null": NULL, "alternative": ALTERNATIVE, "alpha": 0.1, "power": 0.7}


def _fixed(arguments):
    return arguments["truth"] if isinstance(arguments["truth"], dict) else 0.0


def _quietly(function):
    """Cache a function whose small runs may draw warnings."""

    @functools.cache
    def cached(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gpd.DesignWarning)
            return function(*arguments)

    return cached


@_quietly
def stored_sims(name, effect):
    design, scenario = design_of(TRIALS[name]), with_effect(TRIALS[name], effect)
    options = of(quiet("", reps=120, predictive_draws=8), "")
    return gpd.simulate(design, scenario, [24, 36, 60], **options)


@_quietly
def stored_result(name):
    return gpd.find_sample_size(**of(TRIALS[name] | FIND, "find_sample_size"))


SIMS = Made(lambda arguments: stored_sims(arguments["trial"], 0.6))
NULL_SIMS = Made(lambda arguments: stored_sims(arguments["trial"], 0))
RESULT = Made(lambda arguments: stored_result(arguments["trial"]))


def settings(owner, trials, arguments, mode="", run=None):
    """Return a setting for a call of the owner on each of these trials."""

    def call(given):
        return public_callables()[owner](**of(given, owner))

    return [
        Setting(
            ", ".join(filter(None, [owner, mode, name])),
            (owner,),
            run or call,
            TRIALS.get(name, {}) | {"trial": name} | arguments,
        )
        for name in trials
    ]


def changes(owner, given=None, works_in="", /, **values):
    """Return a change for each of the owner's options that is named."""
    return [
        Change(f"{owner}.{name}", value, under(owner, **given or {}), works_in)
        for name, value in values.items()
    ]


def _high_floor(arguments):
    """Return a floor that prevents errors even in few trials, where the setting has futility."""
    return None if arguments["trial"] in ("no futility", "one look") else 0.9


def calibration_changes(owner):
    return [
        *changes(owner, alpha=0.2, confidence=0.8),
        Change(f"{owner}.binding", False, {"Rules.posterior_futility": Made(_high_floor)}),
        Change(f"{owner}.spending", "obrien-fleming", has_side_effect=True),
        Change(
            f"{owner}.tune",
            "interim_success",
            under("Rules", success=0.95, interim_success=0.1),
            "predictions",
        ),
    ]


def line_changes(owner, **given):
    return [
        *changes(owner, given, lines="logit"),
        *changes(owner, given, "a random truth", bins=2),
    ]


FIND = quiet(
    "find_sample_size",
    **SEARCH,
    n_start=24,
    rules=RULES,
    reps=120,
    predictive_draws=8,
    confirm=False,
)
WITHOUT_ALPHA = FIND | under("find_sample_size", null=None, alpha=None)
BY_MEAN_WIDTH = under("find_sample_size", power=None, mean_width=0.7, rules=None)
LENIENT = {"Rules.success": 0.6}
ENOUGH_IN_TIME = {"Scenario.accrual_rate": 20, "Dates.times": (3, 20)}
SETTINGS = [
    *settings("find_sample_size", [k for k in TRIALS if k != "dates"], FIND | LENIENT),
    *settings("find_sample_size", ["dates"], FIND | LENIENT | ENOUGH_IN_TIME),
    *settings("find_sample_size", ["a floor"], WITHOUT_ALPHA | {"Rules.width": 2.5}, "by width"),
    *settings("find_sample_size", ["one look"], WITHOUT_ALPHA | BY_MEAN_WIDTH, "by mean width"),
]
CHANGES = [
    *calibration_changes("find_sample_size"),
    *line_changes("find_sample_size"),
    *effort_changes("find_sample_size", "a floor|steered arms"),
    *changes("find_sample_size", null=LOWER_NULL, alternative=STRONGER, power=0.8, n_start=30),
    *changes("find_sample_size", rules=gpd.Rules(success=0.99), n_second=48, reps=130),
    *changes("find_sample_size", confirm=True, ci_prob=0.8, n_margin=0.15, emulate=True),
    *changes("find_sample_size", {}, "predictions", predictive_draws=9),
    *changes("find_sample_size", {}, "hypotheses", power_of="all"),
    *changes("find_sample_size", {}, "by mean width", mean_width=0.6),
    *changes("find_sample_size", {"power_of": "a", "power": 0.4}, "hypotheses", leading=True),
    Change(
        "find_sample_size.mcmc_check",
        False,
        {"Design.method": "laplace", "find_sample_size.reps": 60},
    ),
]

CALIBRATE = under("calibrate", rules=RULES, alpha=0.1)
OF_A_DESIGN = quiet("calibrate", null_sims=DESIGN, null=NULL, n=24, reps=120, predictive_draws=8)
SETTINGS += [
    *settings("calibrate", TRIALS, CALIBRATE | OF_A_DESIGN, "a design"),
    *settings("calibrate", STORED, CALIBRATE | {"calibrate.null_sims": NULL_SIMS}, "simulations"),
]
CHANGES += [
    *calibration_changes("calibrate"),
    *effort_changes("calibrate", "a floor|steered arms"),
    *changes("calibrate", rules=gpd.Rules(success=(None, 0.9)), n=30, null=LOWER_NULL, reps=200),
    *changes("calibrate", {}, "predictions", predictive_draws=3),
    *changes("calibrate", {"n": 30}, "simulations", lines="logit"),
    Change(
        "calibrate.bins",
        2,
        under("calibrate", n=30, alpha=0.05)
        | {"calibrate.null_sims": Made(lambda _: _random_null())},
        "simulations",
    ),
]


@_quietly
def _random_null():
    trial = TRIALS["a floor"] | {"truth": scipy.stats.uniform(-0.2, 0.2)}
    return gpd.simulate(
        design_of(trial), scenario_of(trial), [24, 36], **of(quiet("", reps=200), "")
    )


class _SearchReachedError(Exception):
    pass


def _before_optimizing(arguments):
    """Return what the optimizer is asked for, and the first trials that it would be given."""

    def optimized(source, targets):
        raise _SearchReachedError(targets, [source(role, 24) for role in source.scenarios])

    with mock.patch.object(optimize_design, "optimized", optimized):
        try:
            gpd.optimize_design(**of(arguments, "optimize_design"))
        except _SearchReachedError as reached:
            return reached.args


OPTIMIZE = quiet("optimize_design", **SEARCH, n_start=36, analyses=2, reps=150, confirm=False)
SETTINGS += [
    # A whole optimization takes seconds, so CI stops short of it.
    *settings("optimize_design", ["no futility"], OPTIMIZE, "cut short", _before_optimizing),
    *settings("optimize_design", ["no futility", "events"], OPTIMIZE),
    *settings("optimize_design", ["one look"], OPTIMIZE | {"optimize_design.analyses": 1}),
]
CHANGES += [
    *effort_changes("optimize_design", "cut short"),
    *changes("optimize_design", null=LOWER_NULL, alternative=STRONGER, alpha=0.2, power=0.8),
    *changes("optimize_design", n_start=48, analyses=3, minimize="null", n_max=38, reps=160),
    *changes("optimize_design", confirm=True, ci_prob=0.8),
    Change("optimize_design.emulate", True, only_in="^(?!.*cut short)"),
]

GRID = quiet(
    "operating_grid",
    design=DESIGN,
    scenario=Made(lambda arguments: lambda effect: with_effect(arguments, effect)),
    rules=RULES,
    n=24,
    over={"effect": [0.0, 0.5]},
    reps=40,
    predictive_draws=8,
)
SETTINGS += settings("operating_grid", TRIALS, GRID)
CHANGES += [
    *effort_changes("operating_grid", "a floor|steered arms"),
    *changes("operating_grid", over={"effect": [0.0, 0.6]}, reps=41, ci_prob=0.8),
    *changes("operating_grid", {}, "predictions", predictive_draws=3),
]

CHARACTERISTICS = under("operating_characteristics", sims=SIMS, rules=RULES)
SETTINGS += [
    *settings(
        "operating_characteristics",
        STORED,
        CHARACTERISTICS | {"operating_characteristics.n": [30, 48]},
        "between sizes",
    ),
    *settings("operating_characteristics", STORED, CHARACTERISTICS, "simulated sizes"),
    *settings("diagnose", STORED, under("diagnose", source=SIMS), "simulations"),
    *settings("diagnose", ["a floor"], under("diagnose", source=RESULT), "a result"),
    *settings("required_reps", ["a floor"], under("required_reps", source=RESULT, margin=0.01)),
    *settings("required_reps", ["a number"], under("required_reps", source=0.8, margin=0.01)),
]
CHANGES += [
    *line_changes("operating_characteristics"),
    *changes("operating_characteristics", n=42, ci_prob=0.8),
    *line_changes("diagnose"),
    *changes("diagnose", rules=RULES, n=200),
    *changes("diagnose", {"scenario": ALTERNATIVE}, design=DESIGN),
    *changes("diagnose", {"design": DESIGN}, scenario=ALTERNATIVE),
    *changes("required_reps", margin=0.02, of="type_i_error", ci_prob=0.8),
]


def _table(arguments):
    """Return the first 18 subjects of a trial, of whom the last three are pending."""
    has_times = arguments["model"] is models.times_model
    arm = np.arange(18) % (2 if has_times else 3)
    data = (models.times if has_times else models.rows)(np.random.default_rng(0), 18, 0.2, arm)
    pending = (np.arange(18) >= 15) & (arguments["trial"] != "one look")
    if has_times:
        return data | {"event": data["event"] & ~pending, "pending": pending}
    return data | {"y": np.where(pending, np.nan, data["y"]), "entry": np.arange(18) / 6}


ANALYZE = under(
    "analyze",
    design=DESIGN,
    data=Made(_table),
    rules=RULES,
    n_max=36,
    analysis=1,
    predictive_draws=200,
    random_seed=1,
)
SETTINGS += [
    *settings("analyze", [name for name in TRIALS if name != "times"], ANALYZE),
    *settings("analyze", ["times"], ANALYZE | {"analyze.follow_up": 5}),
]
CHANGES += [
    *changes("analyze", rules=gpd.Rules(success=1e-6), ci_prob=0.8, date=2.5),
    *changes("analyze", {"analysis": None}, "predictions", n_max=30),
    *changes("analyze", {}, "events", analysis=2),
    *changes("analyze", {}, "predictions", predictive_draws=100, random_seed=2),
    *changes("analyze", {}, "times", follow_up=np.inf, allocation=0.9, block_size=2),
    *changes("analyze", {"follow_up": None}, "times", scenario=ALTERNATIVE),
    *changes("analyze", {}, "hypotheses", claimed=["a"]),
    Change("analyze.dropped", ["b"], {"Rules.posterior_futility": None}, "hypotheses"),
]

UPDATE = under("update_rules", reached=[30, 50])
PLAN = under("update_rules", planned=[20, 40, 60])
SPENDS = under("update_rules", alpha=0.05, spending="pocock")
SETTINGS += [
    *settings(
        "update_rules", ["spending"], UPDATE | PLAN | SPENDS | {"update_rules.plan": gpd.Rules()}
    ),
    *settings(
        "update_rules", ["no futility", "a floor"], UPDATE | PLAN | {"update_rules.plan": RULES}
    ),
    *settings(
        "update_rules",
        ["no futility"],
        UPDATE | {"update_rules.plan": RESULT} | under("update_rules", reached=[12]),
        "a result",
    ),
]
CHANGES += changes(
    "update_rules",
    planned=[25, 40, 70],
    alpha=0.025,
    spending="obrien-fleming",
    used=[0.99],
    final=True,
)


def _replayed(arguments):
    """Return a replay's data. The posterior that PyMC would sample for them takes long."""
    with mock.patch.object(replay, "full_posterior"):
        return gpd.replay(**of(arguments, "replay")).data


def _report(arguments):
    return gpd.report(**of(arguments, "report")).read_text(encoding="utf-8").partition("<img")[0]


REPLAY = under("replay", design=DESIGN, scenario=ALTERNATIVE, sims=SIMS, rep=0, n=24)
SETTINGS += [
    *settings("replay", STORED, REPLAY, run=_replayed),
    *settings(
        "report",
        ["one look"],
        under("report", result=RESULT, path=Path("report.html")),
        run=_report,
    ),
    *settings("SampleSize.summary", ["a floor"], under("SampleSize.summary", self=RESULT)),
]
CHANGES += [
    *changes("replay", rep=1, n=36),
    *changes("replay", {}, "", analysis=1),
    *changes("report", title="Another title"),
    *changes("SampleSize.summary", kind="analyses"),
]


def _loss(arguments):
    return survival.cox_loss(**of(arguments, "survival.cox_loss")).eval(mode="FAST_COMPILE")


def _hazard_settings(name, true, predictive=None):
    """Return the settings in which a hazard is the truth and, unless that is None, a predictive."""
    owner = f"survival.{name}"
    made = Made(lambda arguments: public_callables()[owner](**of(arguments, owner)))

    def generated(arguments):
        return scenario_of(arguments).generate(np.random.default_rng(0), 20, 0.4)

    def predicted(arguments):
        return gpd.analyze(**of(arguments, "analyze"))

    found = []
    if true is not None:
        arguments = under(owner, **true) | {"survival.Trial.hazard": made}
        found += settings(owner, ["times"], arguments, "as the truth", generated)
    if predictive is not None:
        arguments = under(owner, **predictive) | {"Design.predictive": made, "analyze.follow_up": 5}
        found += settings(owner, ["times"], ANALYZE | arguments, "as a predictive", predicted)
    return found


TIED = {"eta": np.arange(4.0), "time": np.array([1.0, 1, 2, 3]), "event": np.ones(4)}
SETTINGS += [
    *settings("survival.cox_loss", ["ties"], under("survival.cox_loss", **TIED), run=_loss),
    # The model is Cox's, which takes no parametric predictive.
    *_hazard_settings("Exponential", {"rate": 0.5}),
    *_hazard_settings("Weibull", {"rate": 0.5, "shape": 1.5}),
    *_hazard_settings("Piecewise", {"breaks": [1], "rates": [0.5, 1]}),
    *_hazard_settings("Spline", {"knots": [0, 2], "rates": [0.5, 1]}, {}),
    *_hazard_settings("Breslow", None, {}),
]
CHANGES += [
    *changes("survival.cox_loss", ties="efron", strata=np.array([0, 1, 0, 1])),
    *changes("survival.Exponential", rate=0.7),
    *changes("survival.Weibull", rate=0.7, shape=2),
    *changes("survival.Piecewise", breaks=[0.5], rates=[0.7, 1]),
    *changes("survival.Spline", knots=[0, 3], rates=[0.7, 1]),
    *changes("survival.Spline", {}, "as a predictive", linear_predictor="halved"),
    *changes("survival.Breslow", linear_predictor="halved"),
]
