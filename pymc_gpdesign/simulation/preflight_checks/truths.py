"""A check, before a search starts, that each scenario's truth is on the right side of H1."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number
from pymc_gpdesign.simulation.job import Job, Prediction
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.trial.design import hypotheses_text, protocol_of
from pymc_gpdesign.trial.scenarios import Scenario, by_target, truth_text

TRUTHS = 4096
TRIALS = 40


def check_truths(
    job: Job,
    nulls: Mapping[str, Scenario],
    alternative: Scenario,
    n: int,
    alpha: float,
    power: float,
) -> None:
    """Refuse an alternative that lies outside the hypotheses, or a null that lies inside them."""
    protocol = protocol_of(job.design)
    for role, scenario in {**nulls, "alternative": alternative}.items():
        if not protocol.named:
            _check_single_target(replace(job, scenario=scenario), role, n, alpha, power)
            continue
        drawn = replace(job, scenario=scenario).truths(n, TRUTHS)
        _, holds = protocol.judge(by_target(job.design, scenario.truth, drawn))
        if not holds.any() if role == "alternative" else holds.all():
            raise ValueError(
                f"Under the {role} ({truth_text(scenario.truth)}), "
                f"{'every' if holds.any() else 'no'} hypothesis is true. The alternative belongs "
                "inside the hypotheses, and a null on the bound of at least one. Check `lower`, "
                "`upper` and the scenarios."
            )


def _check_single_target(job: Job, role: str, n: int, alpha: float, power: float) -> None:
    """Refuse a scenario whose truth is on the wrong side of a design's only hypothesis.

    A truth may be on another scale than the target. So the scenario passes if the estimates from a
    few trials differ from the truth, and are not clearly on the wrong side themselves.
    """
    design, scenario, is_alternative = job.design, job.scenario, role == "alternative"
    truths, [interval] = job.truths(n, TRUTHS), protocol_of(design).statements[0].parts
    share_inside = (interval.inside_by(truths) > 1e-9 * np.abs(truths)).mean()
    # With unlimited data, a truth outside H1 succeeds at most as often as the null does.
    highest_power = share_inside + alpha * (1 - share_inside)
    if (highest_power >= power) if is_alternative else (share_inside <= alpha):
        return
    repetitions = Repetitions(replace(job, prediction=Prediction()), n)
    estimates = repetitions.run(range(TRIALS), truths[:TRIALS])["estimate"][:, -1]
    fitted = ~np.isnan(estimates)
    if fitted.sum() < 2:
        return
    errors = (estimates - truths[:TRIALS])[fitted]
    tolerance = 4 * errors.std(ddof=1) / np.sqrt(errors.size)
    [inside_by] = interval.inside_by(estimates[fitted].mean(keepdims=True))
    wrong_side_by = -inside_by if is_alternative else inside_by
    if abs(errors.mean()) > tolerance and wrong_side_by <= tolerance:
        return
    side, h1 = "outside" if is_alternative else "inside", hypotheses_text(design)["H1"]
    if is_number(scenario.truth):
        fault = f"The {role}'s truth, {scenario.truth:g}, lies {side} H1: {h1}."
    else:
        share = 1 - share_inside if is_alternative else share_inside
        fault = f"The {role}'s truth lies {side} H1: {h1} in {share:.0%} of trials"
        fault += f", so no n reaches power {power:g}." if is_alternative else "."
    raise ValueError(
        f"{fault} The alternative belongs inside and the null on a bound. Check `lower`, "
        "`upper` and the two scenarios."
    )
