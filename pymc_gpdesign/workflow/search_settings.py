"""What the functions that search share: their settings, and the last steps to a result."""

import itertools
import json
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import (
    one_of,
    probability,
)
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.model import LEARNING_RATE, Data
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.provenance import provenance
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.result_checks.table import result_rows, row_warnings
from pymc_gpdesign.sizing.search.goal import SearchGoal
from pymc_gpdesign.trial.analysis import announce_methods, share_attributes
from pymc_gpdesign.trial.design import Design, problem_of, protocol_of
from pymc_gpdesign.trial.inputs import assignments
from pymc_gpdesign.trial.protocol import ALL, ANY, by_enrolment
from pymc_gpdesign.trial.rules import SuccessCriterion, Thresholds, rules_to_json
from pymc_gpdesign.trial.scenarios import truth_text
from pymc_gpdesign.workflow.result import SampleSize
from pymc_gpdesign.workflow.search_source import Simulator


def size_step(design: Design) -> int:
    """Return the number of which n must be a multiple.

    With arms, n is a whole number of blocks, so that the ratio is met exactly.
    """
    protocol = protocol_of(design)
    return protocol.block_size() if protocol.arms and by_enrolment(design.looks) else 1


def checked_criterion(thresholds: Thresholds, power_of: str, leading: bool) -> SuccessCriterion:
    """Return the claims that count as power, after checking that the design can make them."""
    protocol = thresholds.protocol
    names = list(itertools.compress(protocol.names, thresholds.claimable & protocol.named))
    one_of("power_of", power_of, (ANY, ALL, *names))
    if leading and power_of not in names:
        raise ValueError("leading=True needs the name of a hypothesis in power_of.")
    return SuccessCriterion(power_of, bool(leading))


def settings_of(goal: SearchGoal) -> dict[str, Any]:
    """Return the settings of a search, which its result stores and its checkpoint must match.

    They leave out `n_margin`, as one checkpoint serves any.
    """
    settings = {
        "target_power": goal.power,
        "mean_width": goal.mean_width,
        "power_of": None if goal.criterion.claims == ANY else goal.criterion.claims,
        "leading": int(goal.criterion.leading) or None,
        "lines": goal.lines.scale,
        "bins": goal.lines.bins,
        "ci_prob": goal.ci_prob,
    }
    if (calibration := goal.calibration) is None:
        return settings | {"given_rules": rules_to_json(goal.rules), "binding": 1}
    spending = calibration.spending
    if not (spending is None or isinstance(spending, str)):
        spending = json.dumps(np.asarray(spending, float).tolist())
    return settings | {
        "alpha": float(calibration.alpha),
        "given_rules": calibration.rules and rules_to_json(calibration.rules),
        "spending": spending,
        "binding": int(calibration.binding),
        "tune": calibration.tune,
        "confidence": calibration.confidence and float(calibration.confidence),
    }


def finish_search(
    recommendation: Recommendation, source: Simulator, settings: dict[str, Any]
) -> SampleSize:
    """Return the recommendation as a result that holds its settings, and issue its warnings."""
    attributes = {name: value for name, value in settings.items() if value is not None}
    attributes |= share_attributes(source.fit_counts)
    announce_methods(attributes)
    if emulated := source.trial_counts["emulated"]:
        attributes |= {"simulated_trials": source.trial_counts["all"], "emulated_trials": emulated}
    if constants := _model_constants(source.job, recommendation.n):
        attributes["model_constants"] = assignments(constants)
    if len(source.nulls) > 1:
        attributes["nulls"] = json.dumps(
            [truth_text(source.scenarios[role].truth) for role in source.nulls]
        )
    recommendation = replace(
        recommendation,
        curve=recommendation.curve.assign_attrs(attributes | provenance(source.runner.seed)),
        notes=(*recommendation.notes, *source.problems),
    )
    notes = tuple(row_warnings(result_rows(recommendation)))
    for note in notes:
        warn(note)
    return SampleSize(**vars(replace(recommendation, notes=notes)), design=source.job.design)


def _model_constants(job: Job, n: int) -> Data:
    """Return the model's data that no trial replaces, such as a prior's scale in a pm.Data."""
    problem, supplied = problem_of(job.design), set(Repetitions(job, n).example_data())
    supplied |= set() if job.design.learning_rate is None else {LEARNING_RATE}
    names = [name for name in problem.graph.data_names if name in problem.graph.used_names]
    return {name: problem.constants[name] for name in names if name not in supplied}


def check_power(power: float, alpha: float) -> float:
    """Return the target power, after checking that it is a probability above alpha."""
    if probability("power", power) <= alpha:
        raise ValueError(
            f"power ({power}) must exceed alpha ({alpha}). Give 1 - beta, such as 0.8."
        )
    return float(power)
