"""A trial run of a design on a few data sets, so that a long run fails early if it must."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from pymc_gpdesign.common.argument_checks import instance
from pymc_gpdesign.common.memory import require_copies
from pymc_gpdesign.common.messages import log
from pymc_gpdesign.posterior.model import GROWING_PREDICTIVE, announce_stage, check_evaluates
from pymc_gpdesign.simulation.preflight_checks.data import check_data
from pymc_gpdesign.simulation.preflight_checks.moot_options import warn_of_moot_design
from pymc_gpdesign.simulation.seeds import PILOT, stream
from pymc_gpdesign.trial.analysis import Analyst, Methods, check_methods
from pymc_gpdesign.trial.design import Design, problem_of
from pymc_gpdesign.trial.protocol import sample_sizes
from pymc_gpdesign.trial.rules import Thresholds
from pymc_gpdesign.trial.scenarios import Scenario, as_given, check_stages, draw_truths
from pymc_gpdesign.trial.timeline import Recruitment, SimulatedTrial

PILOT_DATA_SETS = 8
# About so many more copies of a data set are held while the pilot is checked and fitted.
PILOT_COPIES = 80


def run_pilot(
    design: Design,
    scenarios: Sequence[Scenario],
    n: int,
    kinds: tuple[str, ...],
    seed: int,
    *,
    largest: int = 0,
    thresholds: Thresholds | None = None,
    adds_looks: bool = False,
) -> Methods:
    """Check the design on a few trials of each scenario, and return the methods that will fit it.

    The pilot data are first analyses at size n, shared equally among the scenarios. Each scenario
    must also have enough subjects for the `largest` size. `thresholds` are any that the trials will
    be judged by, and `adds_looks` says that the caller will give the design interim analyses.
    """
    instance("design", design, Design)
    problem_of(design).graph.once("pilot", lambda: announce_stage("Trying the model on pilot data"))
    sizes = sample_sizes(n, design.looks)
    has_interims, recruitments = adds_looks or len(sizes) > 1, []
    methods = Methods.of(design, predicts=bool(kinds))
    rng, snapshots, lost_shares = np.random.default_rng(stream(seed, PILOT)), [], []
    with noted_as_pilot(n, seed):
        by_scenario = pilot_trials(design, scenarios, sizes, seed, rng, methods)
        for scenario, (analyst, trials, recruitment) in zip(scenarios, by_scenario, strict=True):
            lost_shares.append(recruitment.check_scenario())
            check_stages(recruitment, scenario.truth)
            if largest > n:
                scenario._check_supply(design, largest)
            first = [trial.observe(0, followed_up=len(sizes) == 1) for trial in trials]
            last = trials[0].observe(len(sizes) - 1, followed_up=True)
            require_copies(last.data, PILOT_COPIES)
            check_data(design, last.data, "The scenario", sizes[-1])
            for snapshot in first[len(sizes) == 1 :]:  # with one look, the first is `last`
                check_evaluates(analyst.problem, snapshot.data)
            analyst.check_learning_rate([*first, last])
            whole = [trial.stages[-1].data for trial in trials]
            scenario._warn_of_doubts(design, recruitment, whole, has_interims=has_interims)
            recruitments.append(recruitment)
            layouts = [analyst.problem.layout(snapshot.data) for snapshot in (first[0], last)]
            if kinds and layouts[0].shapes != layouts[1].shapes:
                raise ValueError(GROWING_PREDICTIVE)
            snapshots += first
        _announce_lost_outcomes(lost_shares)
        evenly_spaced = np.linspace(
            0, len(snapshots) - 1, min(len(snapshots), PILOT_DATA_SETS)
        ).round()
        check_methods(analyst, [snapshots[int(i)] for i in evenly_spaced], kinds, rng)
    warn_of_moot_design(design, thresholds, recruitments, has_interims=has_interims)
    return methods


def _announce_lost_outcomes(shares: list[float]) -> None:
    """Log that NaN marks an outcome as lost, with the range of the scenarios' shares of them."""
    if any(shares):
        span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares))))
        log.info("generate gives NaN for about %s of outcomes: they count as lost.", span)


def pilot_trials(
    design: Design,
    scenarios: Sequence[Scenario],
    sizes: tuple[int, ...],
    seed: int,
    rng: np.random.Generator,
    methods: Methods,
    total: int = PILOT_DATA_SETS,
) -> Iterator[tuple[Analyst, list[SimulatedTrial], Recruitment]]:
    """Yield each scenario's share of `total` trials, with their analyst and recruitment."""
    for i, scenario in enumerate(scenarios):
        instance("scenario", scenario, Scenario)
        recruitment = scenario._recruit(design, sizes)
        count = max(total // len(scenarios), 1)
        truths = draw_truths(scenario.truth, count, stream(seed, PILOT, i))
        trials = [
            SimulatedTrial(recruitment, rng, truth) for truth in as_given(scenario.truth, truths)
        ]
        yield Analyst.of(design, recruitment, methods), trials, recruitment


@contextmanager
def noted_as_pilot(n: int, seed: int) -> Iterator[None]:
    """Add a note to any error within: that it arose on pilot data, and how to repeat it."""
    try:
        yield
    except Exception as error:
        error.add_note(
            f"While trying the design on pilot data, with n={n}, before the first repetition. To "
            f"replay it, repeat the call with random_seed={seed}."
        )
        raise
