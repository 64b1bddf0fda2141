"""Everything that decides a simulation's numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gpdesign import defaults
from pymc_gpdesign.posterior.features import Anchor
from pymc_gpdesign.simulation.seeds import TRUTH, stream
from pymc_gpdesign.trial.analysis import Methods
from pymc_gpdesign.trial.decisions import sketch_ranks
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.rules import Rules, Thresholds, rules_to_json
from pymc_gpdesign.trial.scenarios import Scenario, draw_truths

STEERING_FLAGS = ("past_success", "dropping_matters", "exact_loops")


@dataclass(frozen=True)
class Prediction:
    """The predictive probabilities that a simulation computes.

    Attributes
    ----------
    kinds : tuple of str
        Any of "ip" (interim) and "fp" (final).
    draws : int
        The completions of the data behind each.
    """

    kinds: tuple[str, ...] = ()
    draws: int = 0

    @classmethod
    def of(cls, kinds: tuple[str, ...], draws: int) -> "Prediction":
        """Return these settings or, if there are no kinds or no draws, those for no prediction."""
        return cls(kinds, draws) if kinds and draws else cls()

    @property
    def ranks(self) -> np.ndarray:
        """The ranks at which the completions' ordered logits of PP are stored."""
        return sketch_ranks(self.draws)


@dataclass(frozen=True)
class Job:
    """Everything that decides a simulation's numbers, apart from n and the repetitions.

    Attributes
    ----------
    stop_under : Rules or None
        The rules that end trials and close arms while they are simulated.
    past_success : bool
        A trial goes on where a success under `stop_under` would end it.
    dropping_matters : bool
        Closing an arm changes what the trial learns about the others.
    settled_for : Rules or None
        The only rules that the result must serve. No analysis is skipped, but the refits for a
        predictive probability end as soon as its side of their threshold is known.
    exact_loops : bool
        Under `stop_under`, those refits end only when the rest could not change that side, and not
        when that has merely become very unlikely.
    shrinks_events : bool
        A closed arm lowers the events of later looks, as it did in the trials of format 4.
    anchors : mapping or None
        By analysis and use of a seed. With them, data sets get features and are not fitted.
    """

    design: Design
    scenario: Scenario
    methods: Methods
    seed: int
    prediction: Prediction
    stop_under: Rules | None = None
    ci_prob: float = defaults.CI_PROB
    past_success: bool = False
    dropping_matters: bool = False
    settled_for: Rules | None = None
    exact_loops: bool = False
    shrinks_events: bool = False
    anchors: Mapping[tuple[int, int], Anchor] | None = None

    @property
    def is_steered(self) -> bool:
        """Whether later data depend on earlier decisions."""
        return self.dropping_matters and self.stop_under is not None

    def stream_key(self, n: int) -> int:
        """Return the part of a random stream's key that depends on n.

        No lines join the sizes of steered trials, so those sizes share their random numbers.
        """
        return 0 if self.is_steered else n

    def truths(self, n: int, count: int) -> np.ndarray:
        """Return the true values of the first `count` repetitions at size n."""
        return draw_truths(self.scenario.truth, count, stream(self.seed, TRUTH, self.stream_key(n)))


def predictive_kinds(design: Design, thresholds: Thresholds | None) -> tuple[str, ...]:
    """Return the predictive probabilities that the thresholds need.

    Without thresholds, return all that the design can give.
    """
    if thresholds is None:
        return ("ip", "fp") if design.predictive is not None and len(design.looks) > 1 else ()
    if thresholds.predictive_kinds and design.predictive is None:
        raise ValueError(
            "interim_success and futility are rules on predictive probabilities, so the Design "
            "needs `predictive`: 'model', a survival hazard or a function. For a rule on PP, use "
            "posterior_futility."
        )
    return thresholds.predictive_kinds


def steering_attributes(job: Job) -> dict[str, Any]:
    """Return the Dataset's attributes that say how rules acted while the trials ran."""
    flags = {name: 1 for name in STEERING_FLAGS if getattr(job, name)}
    applied = {"stop_under": job.stop_under, "settled_for": job.settled_for}
    return flags | {name: rules_to_json(rules) for name, rules in applied.items() if rules}
