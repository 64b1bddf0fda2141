"""Checksums of what the user's functions answer, by which a checkpoint notices a change in one.

Running a stored trial again is not enough, as that trial may never call the function, or may store
only the side of a threshold on which its answer fell.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pymc_gpdesign.posterior.model import Batch
from pymc_gpdesign.simulation.seeds import IDENTITY, stream
from pymc_gpdesign.trial.analysis import Analyst, Methods
from pymc_gpdesign.trial.design import Design, protocol_of
from pymc_gpdesign.trial.protocol import AllocationState, next_shares, sample_sizes
from pymc_gpdesign.trial.scenarios import Scenario, typical
from pymc_gpdesign.trial.timeline import SimulatedTrial

PROBED_TRIALS, PROBED_COMPLETIONS = 8, 2
# The states that an allocation function is asked about, at each interim analysis.
PROBED_STATES = 16


def function_checksums(
    design: Design, scenarios: Mapping[str, Scenario], n: int, predicts: bool
) -> dict[str, float]:
    """Return a randomly weighted sum of each function's answers, under the function's name."""
    sizes, checksums = sample_sizes(n, design.looks), defaultdict[str, float](float)
    rng, weights = (np.random.default_rng(stream(0, IDENTITY, use)) for use in (3, 4))
    answers = [_allocations(design, sizes, rng)]
    answers += [
        _answers_in_trials(design, *named, sizes, rng, predicts) for named in scenarios.items()
    ]
    for name, values in itertools.chain(*answers):
        values = np.nan_to_num(np.asarray(values, float)).clip(-1e9, 1e9)
        checksums[name] += float((values * weights.uniform(1, 2, values.shape)).sum())
    return checksums


def _allocations(
    design: Design, sizes: tuple[int, ...], rng: np.random.Generator
) -> Iterator[tuple[str, Any]]:
    """Yield the allocation function's answers to random states, in which every arm is open."""
    protocol = protocol_of(design)
    if design.arms is None or not protocol.adaptive:
        return
    arms, shares = len(protocol.arms), np.divide(protocol.ratio, sum(protocol.ratio))
    for analysis, _ in itertools.product(range(1, len(sizes)), range(PROBED_STATES)):
        state = AllocationState(
            pp={name: rng.random() for name in protocol.names},
            best=rng.dirichlet(np.ones(arms)) if protocol.ranked else np.full(arms, np.nan),
            open=np.ones(arms, bool),
            counts=1 + rng.multinomial(max(sizes[analysis - 1] - arms, 0), shares),
            analysis=analysis,
        )
        yield "the allocation function", next_shares(design.arms, state)


def _answers_in_trials(
    design: Design,
    role: str,
    scenario: Scenario,
    sizes: tuple[int, ...],
    rng: np.random.Generator,
    predicts: bool,
) -> Iterator[tuple[str, Any]]:
    """Yield what each look of a few trials sees, and what the design's functions make of it."""
    recruitment, truth = scenario._recruit(design, sizes), typical(scenario.truth)
    analyst = Analyst.of(design, recruitment, Methods.of(design, predicts=False))
    predicts &= callable(design.predictive) or design.future_covariates is not None
    trials = [SimulatedTrial(recruitment, rng, truth) for _ in range(PROBED_TRIALS)]
    for trial, t in itertools.product(trials, range(len(sizes))):
        snapshot = trial.observe(t, followed_up=t == len(sizes) - 1)
        for values in (*snapshot.data.values(), snapshot.pending):
            yield f"what the looks see under the {role}", values
        if callable(design.learning_rate) and analyst.fitter.rate is not None:
            yield "the learning rate", analyst.fitter.rate(Batch.of(snapshot.data))
        if predicts and t < len(sizes) - 1 and all(analyst.predictor.rows_for("ip", snapshot)):
            start = analyst.problem.layout(snapshot.data).start
            points = start + rng.normal(0, 0.1, (PROBED_COMPLETIONS, len(start)))
            for data in analyst.predictor.completed(snapshot, points, "fp", rng):
                yield from (("the predictive", values) for values in data.values())
