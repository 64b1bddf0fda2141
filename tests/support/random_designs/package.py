"""This module states a plan in the package's terms, through its public names alone."""

import dataclasses
import functools

import numpy as np
import pymc as pm
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from .plans import ARM_NAMES
from reference_trial import outcomes, timeline
from reference_trial.hypotheses import Best, BothBeatControl, Difference, Equivalent
from reference_trial.plan import Rules

QUIET = {"cores": 1, "progressbar": False}
TARGETS = {(1, 0): "low", (2, 0): "high", (2, 1): "step"}


def is_survival(plan):
    return isinstance(plan.outcome, outcomes.TimeToEvent)


def has_calendar(plan):
    return not isinstance(plan.accrual, timeline.NoCalendar)


@functools.cache
def shared_model(for_survival):
    """Return one of the two models that serve every design, so that little is compiled."""
    with pm.Model() as model:
        arm = pm.Data("arm", np.zeros(3, int))
        # These two change no posterior. They let a `Recorder` see the rows of each analysis.
        pm.Data("label", np.zeros(3))
        omega = pm.Data("omega", 1.0)
        if for_survival:
            hazard = pm.Gamma("hazard", outcomes.PRIOR_EVENTS, outcomes.PRIOR_EXPOSURE, shape=3)
            mean = pm.Deterministic("mean", pm.math.log(hazard))
            time, event = pm.Data("time", np.ones(3)), pm.Data("event", np.ones(3))
            pm.Potential("loss", -omega * survival.exponential_loss(mean[arm], time, event))
        else:
            mean = pm.Normal("mean", 0, outcomes.PRIOR_SD, shape=3)
            pm.Normal("observed", mean[arm], omega**-0.5, observed=pm.Data("y", np.zeros(3)))
        for (group, versus), name in TARGETS.items():
            pm.Deterministic(name, mean[group] - mean[versus])
    return model


def hypothesis_of(hypothesis):
    match hypothesis:
        case Difference(group, versus, lower, upper, arm):
            name = None if arm is None else ARM_NAMES[arm]
            return gpd.Hypothesis(TARGETS[group, versus], lower=lower, upper=upper, arm=name)
        case BothBeatControl():
            return gpd.Hypothesis("low", lower=0) & gpd.Hypothesis("high", lower=0)
        case Best(arm):
            return gpd.Hypothesis.best(ARM_NAMES[arm])
        case Equivalent(margin):
            return gpd.Hypothesis.equivalent(margin)
    raise TypeError(f"{hypothesis} has no counterpart in the package.")


def has_plain_target(plan):
    """Say whether the design is written with `target`, and not with `hypotheses`."""
    return len(plan.hypotheses) == 1 and plan.arms is None


def looks_of(looks):
    match looks:
        case timeline.Enrolment():
            return looks.multiples
        case timeline.Events():
            return gpd.Events(*looks.multiples)
        case timeline.Dates():
            return gpd.Dates(*looks.times)
    raise TypeError(f"{looks} has no counterpart in the package.")


def ranking_of(plan):
    """Return the targets that rank the arms, unless the hypotheses' own do or none is needed."""
    if plan.arms.control is None:
        return "mean"
    by_default = [Difference(arm, lower=0, arm=arm) for arm in range(1, plan.groups)]
    if plan.arms.allocation is None or list(plan.hypotheses.values()) == by_default:
        return None
    return [f"mean[{arm}]" for arm in range(plan.groups)]


def design_of(plan, **options):
    if has_plain_target(plan):
        (only,) = plan.hypotheses.values()
        options |= {"target": "low", "lower": only.lower, "upper": only.upper}
    else:
        options["hypotheses"] = {name: hypothesis_of(one) for name, one in plan.hypotheses.items()}
    if arms := plan.arms:
        options["arms"] = gpd.Arms(
            ARM_NAMES[: plan.groups],
            control=None if arms.control is None else ARM_NAMES[arms.control],
            ratio=arms.ratio,
            reuse=arms.reuse or None,
            allocation=arms.allocation,
            highest=ranking_of(plan),
        )
    if plan.is_predictive:
        options["predictive"] = survival.Exponential() if is_survival(plan) else "model"
    model = shared_model(is_survival(plan))
    # Only `replay` samples, and its draws are not examined.
    return gpd.Design(model, looks=looks_of(plan.looks), method="laplace", draws=100, **options)


def rules_of(plan):
    return gpd.Rules(**dataclasses.asdict(plan.rules))


def with_rules(plan, rules):
    """Return the plan with the package's rules in place of its own."""
    values = {field.name: getattr(rules, field.name) for field in dataclasses.fields(Rules)}
    return dataclasses.replace(plan, rules=Rules(**values))


def truth_of(plan):
    def stated(mean):
        if np.ndim(mean):
            return [stated(element) for element in mean]
        return stats.norm(mean, plan.truth.sd) if plan.truth.sd else float(mean)

    truth = {name: stated(mean) for name, mean in plan.truth.effects.items()}
    return truth["low"] if has_plain_target(plan) else truth


def accrual_of(plan):
    options = {"subjects": getattr(plan.looks, "subjects", None)}
    match plan.accrual:
        case timeline.PoissonAccrual(rates, breaks):
            options["accrual_rate"] = survival.Piecewise(breaks, rates) if breaks else rates[0]
        case timeline.UniformAccrual(end):
            options["accrual_time"] = end
    return options


def scenario_of(plan, recorder=None):
    """Return the scenario, which tells the recorder of all that it draws."""
    outcome = plan.outcome
    options = accrual_of(plan)

    def with_arms(rng, n, truth, arm):
        means = plan.truth.means({"low": truth} if has_plain_target(plan) else truth)
        rows = outcome.draw(rng, means, arm, entry=np.zeros(n))
        table = {"label": rng.random(len(rows.arm))}
        if recorder:
            recorder.note_subjects(rng, means, rows, table["label"])
        if is_survival(plan):
            table |= {"time": rows.wait, "event": rows.observed * 1.0}
        else:
            table["y"] = np.where(rows.observed, rows.value, np.nan)
        if "unit" in options:
            table["subject"] = rows.subject
        if options.get("delay") == "wait":
            table["wait"] = rows.wait
        if "unit" in options or plan.arms is None:
            table["arm"] = rows.arm
        return table

    def without_arms(rng, n, truth):
        return with_arms(rng, n, truth, np.arange(n) % plan.groups)

    def draw_delays(rng, n):
        delays = rng.uniform(*outcome.delay, n)
        if recorder:
            recorder.note_delays(rng, delays)
        return delays

    if outcome.rows_per_subject != (1, 1):
        options["unit"] = "subject"
    if not is_survival(plan):
        least, most = outcome.delay
        if outcome.visits:
            options["delay"] = "wait"
        elif most > 0:
            options["delay"] = draw_delays if least < most else most
    return gpd.Scenario(with_arms if plan.arms else without_arms, truth_of(plan), **options)


def needs_its_rules(plan):
    """Say whether decisions are sure to change the later data, so that `stop_under` is needed."""
    if plan.arms is None:
        return False
    is_steered = plan.arms.reuse or plan.arms.allocation or plan.arms.control is None
    moves_looks = has_calendar(plan) or isinstance(plan.looks, timeline.Events)
    return bool(is_steered or moves_looks or plan.is_predictive)


def compares_doses(plan):
    """Say whether a hypothesis depends on an arm that can close while it is still open."""
    hypotheses = plan.hypotheses.values() if plan.arms else ()
    return any(one.arm is None or getattr(one, "versus", 0) for one in hypotheses)


def survival_trial_of(plan):
    """Return the package's own scenario for times to an event, or None if it cannot be this one."""
    ratios = set(plan.truth.effects)
    has_arms = all(hypothesis.arm for hypothesis in plan.hypotheses.values())
    fits = ratios == {"low"} or (has_arms and ratios == {"low", "high"})
    if not (is_survival(plan) and fits and plan.outcome.rows_per_subject == (1, 1)):
        return None
    truth = truth_of(plan)
    return survival.Trial(
        hazard=survival.Exponential(1),
        log_hazard_ratio=truth,
        dropout_rate=plan.outcome.dropout_rate,
        covariates=lambda rng, n: {"label": rng.random(n)},
        **({} if plan.arms else {"block_size": 2}),
        **accrual_of(plan),
    )


def simulate(plan, reps, seed, *, design=None, scenario=None, **options):
    options = {"stop_under": rules_of(plan)} | QUIET | options
    return gpd.simulate(
        design or design_of(plan),
        scenario or scenario_of(plan),
        plan.looks.n,
        reps=reps,
        predictive_draws=plan.predictive_draws,
        random_seed=seed,
        **options,
    )
