"""Everything that decides a simulation's numbers."""

from dataclasses import dataclass

import numpy as np

from pymc_gpdesign import defaults
from pymc_gpdesign.trial.analysis.methods import Methods
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.rules import Rules, Thresholds
from pymc_gpdesign.trial.scenarios.scenario import Scenario
from pymc_gpdesign.trial.sketch import sketch_ranks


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
    design: Design
    scenario: Scenario
    methods: Methods
    seed: int
    prediction: Prediction
    stop_under: Rules | None = None
    ci_prob: float = defaults.CI_PROB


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
