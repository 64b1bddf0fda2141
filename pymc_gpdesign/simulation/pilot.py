"""Try a design on a few data sets before the long run: fail early, and settle the methods."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from pymc_gpdesign.checks import instance
from pymc_gpdesign.simulation.seeds import PILOT, stream
from pymc_gpdesign.trial.analyst import Analyst, Methods
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.looks import sample_sizes
from pymc_gpdesign.trial.rules import Thresholds
from pymc_gpdesign.trial.scenario import Scenario
from pymc_gpdesign.trial.snapshot import Cohort
from pymc_gpdesign.trial.supply import check_data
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
    rng, pilots = np.random.default_rng(stream(seed, PILOT)), []
    with _noted(n, seed):
        for analyst, cohorts in _pilot_trials(design, scenarios, sizes, seed, rng):
            first = [cohort.observe(0, followed_up=len(sizes) == 1) for cohort in cohorts]
            last = cohorts[0].observe(len(sizes) - 1, followed_up=True)
            check_data(design, last.data, "The scenario", sizes[-1])
            analyst.check([*first, last])
            layouts = [analyst.problem.layout(snapshot.data) for snapshot in (first[0], last)]
            if kinds and layouts[0].shapes != layouts[1].shapes:
                raise ValueError(
                    "Predictive probabilities need the same free variables at every analysis, but "
                    "some grow with the data. Give random effects their final size from the start."
                )
            pilots += first
        spread = np.linspace(0, len(pilots) - 1, min(len(pilots), PILOT_DATA_SETS)).round()
        return analyst.choose_methods([pilots[int(i)] for i in spread], kinds, rng)


def error_against_mcmc(
    design: Design, scenario: Scenario, n: int, t: int, methods: Methods, seed: int
) -> float:
    """Of the posterior at analysis `t` (from 0), in posterior sds."""
    sizes = sample_sizes(n, tuple(design.looks))
    rng = np.random.default_rng(stream(seed, PILOT))
    [(analyst, cohorts)] = _pilot_trials(design, [scenario], sizes, seed, rng, methods)
    snapshots = [cohort.observe(t, followed_up=t == len(sizes) - 1) for cohort in cohorts]
    return analyst.error_against_mcmc(snapshots, rng)


def announce(methods: Methods) -> None:
    for purpose, choice in (("Posteriors", methods.outer), ("Predictive refits", methods.inner)):
        if choice is not None and not choice.requested:
            log.info("%s by %s: %s.", purpose, choice.method, choice.reason)


def _pilot_trials(
    design: Design,
    scenarios: Sequence[Scenario],
    sizes: tuple[int, ...],
    seed: int,
    rng: np.random.Generator,
    methods: Methods | None = None,
) -> Iterator[tuple[Analyst, list[Cohort]]]:
    for i, scenario in enumerate(scenarios):
        instance("scenario", scenario, Scenario)
        recruitment = scenario._recruit(design, sizes)
        count = max(PILOT_DATA_SETS // len(scenarios), 1)
        truths = draw_truths(scenario.truth, count, stream(seed, PILOT, i)).tolist()
        cohorts = [recruitment.draw(rng, truth) for truth in truths]
        yield Analyst.of(design, recruitment, methods), cohorts


@contextmanager
def _noted(n: int, seed: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(
            f"While trying the design on pilot data, with n={n}, before the first repetition. To "
            f"replay it, repeat the call with random_seed={seed}."
        )
        raise
