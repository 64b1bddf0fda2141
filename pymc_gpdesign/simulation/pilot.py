"""Try a design on a few data sets before the long run: fail early, and settle the methods."""

import logging
from collections.abc import Sequence

import numpy as np

from pymc_gpdesign.checks import instance
from pymc_gpdesign.simulation.seeds import PILOT, stream
from pymc_gpdesign.trial.analyst import Analyst, Methods
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.looks import sample_sizes
from pymc_gpdesign.trial.rules import Thresholds
from pymc_gpdesign.trial.scenario import Scenario
from pymc_gpdesign.trial.truth import draw_truths

log = logging.getLogger("pymc_gpdesign")

PILOT_DATA_SETS = 8


def predictive_kinds(design: Design, thresholds: Thresholds | None) -> tuple[str, ...]:
    """The predictive probabilities that these thresholds need or, without any, that can be had."""
    if thresholds is None:
        return ("ip", "fp") if design.predictive is not None and len(design.looks) > 1 else ()
    if thresholds.predictive_kinds and design.predictive is None:
        raise ValueError(
            "interim_success and futility are rules on predictive probabilities, so the Design "
            "needs `predictive`: 'model', a survival hazard or a function. For a rule on PP, use "
            "posterior_futility."
        )
    return thresholds.predictive_kinds


def run_pilot(
    design: Design, scenarios: Sequence[Scenario], n: int, kinds: tuple[str, ...], seed: int
) -> Methods:
    """Pilots are first analyses at size n, shared equally among the scenarios."""
    instance("design", design, Design)
    sizes = sample_sizes(n, tuple(design.looks))
    rng = np.random.default_rng(stream(seed, PILOT))
    pilots = []
    for i, scenario in enumerate(scenarios):
        instance("scenario", scenario, Scenario)
        recruitment = scenario._recruit(design, sizes)
        analyst = Analyst(design, recruitment.subject_names, recruitment.rows, recruitment.plan)
        truths = draw_truths(
            scenario.truth, PILOT_DATA_SETS // len(scenarios), stream(seed, PILOT, i)
        )
        cohorts = [recruitment.draw(rng, truth) for truth in truths.tolist()]
        first = [cohort.observe(0, followed_up=len(sizes) == 1) for cohort in cohorts]
        last = cohorts[0].observe(len(sizes) - 1, followed_up=True)
        analyst.check([*first, last])
        if (
            kinds
            and analyst.problem.layout(first[0].data).shapes
            != analyst.problem.layout(last.data).shapes
        ):
            raise ValueError(
                "Predictive probabilities need the same free variables at every analysis, but some "
                "grow with the data. Give random effects their final size from the start."
            )
        pilots += first
    return analyst.choose_methods(pilots, kinds, rng)


def announce(methods: Methods) -> None:
    for purpose, choice in (("Posteriors", methods.outer), ("Predictive refits", methods.inner)):
        if choice is not None and not choice.requested:
            log.info("%s by %s: %s.", purpose, choice.method, choice.reason)
