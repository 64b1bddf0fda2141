"""Everything that decides a simulation's numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gpdesign import defaults
from pymc_gpdesign.simulation.seeds import TRUTH, stream
from pymc_gpdesign.trial.analysis import Methods
from pymc_gpdesign.trial.decisions import sketch_ranks
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.rules import Rules, Thresholds, rules_to_json
from pymc_gpdesign.trial.scenarios import Scenario, draw_truths


@dataclass(frozen=True)
class Prediction:
    """Which of "ip" and "fp" are wanted, and the completions behind each."""

    kinds: tuple[str, ...] = ()
    draws: int = 0

    @classmethod
    def of(cls, kinds: tuple[str, ...], draws: int) -> "Prediction":
        return cls(kinds, draws) if kinds and draws else cls()

    @property
    def ranks(self) -> np.ndarray:
        return sketch_ranks(self.draws)


@dataclass(frozen=True)
class Job:
    """With `past_success`, a trial goes on where a success under `stop_under` would end it.

    If `dropping_matters`, closing an arm changes what the trial learns about the rest. Under the
    rules that it is `settled_for`, no analysis is skipped, but predictive loops end once decided.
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

    @property
    def is_steered(self) -> bool:
        """Whether later data depend on earlier decisions."""
        return self.dropping_matters and self.stop_under is not None

    def stream_key(self, n: int) -> int:
        """Where no lines join the sizes, they share their random numbers."""
        return 0 if self.is_steered else n

    def truths(self, n: int, count: int) -> np.ndarray:
        return draw_truths(self.scenario.truth, count, stream(self.seed, TRUTH, self.stream_key(n)))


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


def steering_attributes(job: Job) -> dict[str, Any]:
    flags = {name: 1 for name in ("past_success", "dropping_matters") if getattr(job, name)}
    rules = {name: getattr(job, name) for name in ("stop_under", "settled_for")}
    return flags | {name: rules_to_json(own) for name, own in rules.items() if own}
