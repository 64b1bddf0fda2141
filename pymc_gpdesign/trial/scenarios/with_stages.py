"""Data that cannot be cut to an earlier look: stages are generated apart, and joined."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.inputs.columns import as_data, names_with_gaps
from pymc_gpdesign.trial.inputs.user_code import call, copied
from pymc_gpdesign.trial.scenarios.generator import Generator, refuse_gaps
from pymc_gpdesign.trial.scenarios.truth import typical
from pymc_gpdesign.trial.timeline.looks import by_enrolment
from pymc_gpdesign.trial.timeline.moments import AtEnrolment
from pymc_gpdesign.trial.timeline.plan import Plan
from pymc_gpdesign.trial.timeline.roster import Roster
from pymc_gpdesign.trial.timeline.snapshot import NOBODY, Snapshot
from pymc_gpdesign.trial.timeline.timeline import Recruitment, Stages, Stagewise

Combine = str | Callable[[list[dict[str, Any]]], Any]
COMBINATIONS = ("sum", "stack")
COMPARED_TRIALS = 200
# Joined and whole data sets are taken to differ below this p-value.
BEYOND_CHANCE = 1e-8


def recruit_stages(generator: Generator, sizes: tuple[int, ...], combine: Combine) -> Recruitment:
    design, example = generator.design, generator.example
    if not by_enrolment(design.looks) or (design.predictive is not None and len(sizes) > 1):
        raise ValueError(
            "Events, Dates and predictive probabilities need a row per subject, which `combine` "
            "does not give. Return rows, or use looks by enrolment and posterior_futility."
        )
    others = [generator.probe(seed, n) for seed, n in enumerate([sizes[0], 2 * sizes[-1]] * 4, 1)]
    changing = [k for k, v in example.items() if not all(np.array_equal(v, o[k]) for o in others)]
    added = np.diff([0, *sizes]).tolist()

    def joined(stages: Sequence[Data]) -> Data:
        if callable(combine):
            return as_data(call(combine, [copied(stage) for stage in stages]), "combine")
        data = dict(stages[0])
        for name in changing:
            values = [stage[name] for stage in stages]
            stacks = combine == "stack" and values[0].ndim
            if not stacks and len({value.shape for value in values}) > 1:
                raise ValueError(f"{name!r} has rows, which cannot be added. Use combine='stack'.")
            data[name] = np.concatenate(values) if stacks else np.asarray(np.sum(values, axis=0))
        return data

    def stage(rng: np.random.Generator, n: int, truth: Any, arm: np.ndarray | None = None) -> Data:
        data = generator(rng, n, truth, arm)
        refuse_gaps(data, names_with_gaps(data))
        return data

    def draw(rng: np.random.Generator, truth: Any) -> Stages:
        stages = [stage(rng, n, truth) for n in added if n]
        seen = [joined(stages[: t + 1]) for t in range(len(sizes))]
        return Stages(lambda t: Snapshot(seen[t], seen[t], NOBODY))

    def vet() -> None:
        rng, truth = np.random.default_rng(0), typical(generator.truth)
        trials = range(COMPARED_TRIALS)
        staged = [draw(rng, truth).seen(len(sizes) - 1).data for _ in trials]
        whole = [generator(rng, sizes[-1], truth) for _ in trials]
        if fault := difference(staged, whole, sizes):
            raise ValueError(
                f"Joined by `combine`, {fault} Return sums and not means, or give combine a "
                "function. For clusters, use `unit` instead."
            )

    def subjects(rng: np.random.Generator, truth: Any, arm: np.ndarray) -> Data:
        return stage(rng, len(arm), truth, arm)

    arrays = tuple(name for name in changing if example[name].ndim)
    roster = Roster((arrays,), (len(example[arrays[0]]),)) if arrays else Roster((), ())
    stagewise = Stagewise(
        subjects,
        lambda rng, n: [],
        lambda data, looks: Stages(lambda t: Snapshot(data, data, NOBODY)),
        lambda data, kept, new: joined([data, new]),
    )
    return Recruitment(draw, roster, Plan(AtEnrolment(sizes[-1])), stagewise, vet=vet)


def difference(staged: list[Data], whole: list[Data], sizes: Sequence[int]) -> str | None:
    """Means that were added, or cluster numbers that start again, would give wrong answers."""
    for name, summary in itertools.product(whole[0], (np.sum, np.size)):
        if name not in staged[0]:
            raise ValueError(f"combine must return {name!r}, as generate does.")
        a, b = (np.array([summary(data[name]) for data in own], float) for own in (staged, whole))
        # Rounding in each stage may move a total by a subject or so.
        rounding = np.abs(b).mean() * len(sizes) / sizes[-1]
        if np.abs(np.sort(a) - np.sort(b)).mean() <= rounding:
            continue
        spreads = [np.abs(own - np.median(b)) for own in (a, b)]
        tests = [stats.ks_2samp(*pair, method="asymp").pvalue for pair in ((a, b), spreads)]
        if min(tests) < BEYOND_CHANCE:
            return (
                f"{name!r} is not like that of one data set of {sizes[-1]}: its {summary.__name__} "
                f"is {a.mean():.4g} (sd {a.std():.2g}) against {b.mean():.4g} (sd {b.std():.2g})."
            )
    return None
