"""Catch a scenario on the wrong side of the hypothesis, before a search starts."""

from dataclasses import replace

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number
from pymc_gpdesign.common.display import hypothesis
from pymc_gpdesign.simulation.job import Job, Prediction
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.seeds import TRUTH, stream
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.scenarios.scenario import Scenario
from pymc_gpdesign.trial.scenarios.truth import draw_truths

TRUTHS = 4096
TRIALS = 40


def check_sides(
    job: Job, null: Scenario, alternative: Scenario, n: int, alpha: float, power: float
) -> None:
    """A truth may be on another scale than the target, so a few estimates have the last word."""
    design = job.design
    h1 = hypothesis(design.target, design.lower, design.upper)
    for role, scenario in (("null", null), ("alternative", alternative)):
        truths = draw_truths(scenario.truth, TRUTHS, stream(job.seed, TRUTH, n))
        inside, wanted = (
            (_depth(design, truths) > 1e-9 * np.abs(truths)).mean(),
            role == "alternative",
        )
        # With unlimited data, a truth outside H1 succeeds at most as often as the null does.
        if (inside + alpha * (1 - inside) >= power) if wanted else (inside <= alpha):
            continue
        run = Repetitions(replace(job, scenario=scenario, prediction=Prediction()), n)
        estimates = run.run(0, truths[:TRIALS])["estimate"][:, -1]
        fitted = ~np.isnan(estimates)
        if fitted.sum() < 2:
            continue
        errors = (estimates - truths[:TRIALS])[fitted]
        noise = 4 * errors.std(ddof=1) / np.sqrt(errors.size)
        depth = _depth(design, estimates[fitted].mean(keepdims=True))[0] * (-1 if wanted else 1)
        if abs(errors.mean()) > noise and depth <= noise:
            continue
        side = "outside" if wanted else "inside"
        if is_number(scenario.truth):
            fault = f"The {role}'s truth, {scenario.truth:g}, lies {side} H1: {h1}."
        else:
            share = 1 - inside if wanted else inside
            fault = f"The {role}'s truth lies {side} H1: {h1} in {share:.0%} of trials"
            fault += f", so no n reaches power {power:g}." if wanted else "."
        raise ValueError(
            f"{fault} The alternative belongs inside and the null on a bound. Check `lower`, "
            "`upper` and the two scenarios."
        )


def _depth(design: Design, values: np.ndarray) -> np.ndarray:
    return np.minimum(values - design.lower, design.upper - values)
