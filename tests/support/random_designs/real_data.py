"""This module gives a simulated trial's data to `replay` and `analyze`, as if they were real."""

import numpy as np

import pymc_gpdesign as gpd

from . import package
from .same_data import TOLERANCE, as_arrays, is_clear
from reference_trial.timeline import Dates, Enrolment


def table_at(plan, record):
    """Return the table that a statistician would have at one of the reference's analyses."""
    rows = record.rows
    pending = ~rows.arrived(record.time)
    seen = rows.observed & ~pending
    table = {"arm": rows.arm, "pending": pending, "subject": rows.subject, "entry": rows.entry}
    table["label"] = np.linspace(0, 1, len(seen))
    if package.is_survival(plan):
        return table | {"time": plan.outcome.exposure(rows, record.time), "event": seen * 1.0}
    return table | {"y": np.where(seen, rows.value, np.nan), "wait": rows.wait}


def final_size(plan, trial):
    """Return `n_max`, which counts the final events or the planned rows."""
    rows_per_subject = round(np.mean(plan.outcome.rows_per_subject))
    if isinstance(plan.looks, Dates):
        return plan.looks.n * rows_per_subject
    return plan.looks.sizes[-1] * (rows_per_subject if isinstance(plan.looks, Enrolment) else 1)


def recorded_decision(ending, number, record):
    if number < ending["last_analysis"]:
        return "continue"
    if record.stops_enrolment and record.figures["pending"]:
        return "stop enrolment"
    return "success" if ending["success"] else "futility" if ending["futility"] else "failure"


def differences_in_decisions(paired, rep, seed):
    """Yield how `analyze` differs from the simulation, at each analysis of a trial."""
    plan, trial = paired.plan, paired.trials[rep]
    ending = {name: values[rep] for name, values in as_arrays(paired.outcomes).items()}
    design, scenario = package.design_of(plan), package.scenario_of(plan)
    earlier = {"claimed": [], "dropped": []}
    for number, record in enumerate(trial.analyses, start=1):
        found = gpd.analyze(
            design,
            table_at(plan, record),
            rules=package.rules_of(plan),
            n_max=final_size(plan, trial),
            analysis=number,
            scenario=scenario,
            date=record.time if package.has_calendar(plan) else None,
            predictive_draws=plan.predictive_draws,
            random_seed=seed,
            **earlier,
        )
        where = f"trial {rep}, analysis {number}: analyze"
        expected = recorded_decision(ending, number, record)
        if found["decision"].item() != expected:
            yield f"{where} decides {found['decision'].item()}, and not {expected}"
        for name, pp in zip(plan.hypotheses, np.atleast_1d(found["pp"]), strict=True):
            expected = record.evidence.pp[name]
            if name in record.live and not abs(pp - expected) <= plan.hypotheses[name].error:
                yield f"{where} gives {name} a pp of {pp}, and not {expected}"
        if record.next_allocation is not None:
            shares = found["next_allocation"].values
            if not np.allclose(shares, record.next_allocation, rtol=0, atol=2e-3):
                yield f"{where} allocates {shares}, and not {record.next_allocation}"
        earlier = {
            "claimed": earlier["claimed"] + record.claimed,
            "dropped": earlier["dropped"] + record.dropped,
        }


def longest_clear_trials(paired, count):
    """Return the trials with the most analyses, of those whose decisions leave no doubt."""
    clear = [rep for rep, trial in enumerate(paired.trials) if is_clear(trial)]
    return sorted(clear, key=lambda rep: -len(paired.trials[rep].analyses))[:count]


def differences_in_replay(paired, rep):
    """Yield how a replay of a trial's last analysis differs from its table and stored figures."""
    plan, analyses = paired.plan, paired.trials[rep].analyses
    design, scenario = package.design_of(plan), package.scenario_of(plan)
    replayed = gpd.replay(design, scenario, paired.sims, rep=rep, analysis=len(analyses))
    table = table_at(plan, analyses[-1])
    seen = slice(None) if package.is_survival(plan) else ~np.isnan(table["y"])
    for name in sorted(replayed.data.keys() - {"label", "omega"}):
        found, expected = replayed.data[name], table[name][seen]
        if found.shape != expected.shape or not np.allclose(found, expected, 0, TOLERANCE):
            yield f"trial {rep}: replay gives {name} as {found}, and not {expected}"
    stored = paired.sims["logit_pp"].values[0, rep, len(analyses) - 1]
    if not np.array_equal(replayed.summaries["logit_pp"], stored):
        yield f"trial {rep}: replay gives {replayed.summaries['logit_pp']}, and not {stored}"
