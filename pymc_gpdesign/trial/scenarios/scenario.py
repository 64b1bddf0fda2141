"""How data arise."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import instance, listed, positive
from pymc_gpdesign.common.display import Described
from pymc_gpdesign.posterior.model import Data, Problem, censored_names, final_outcomes
from pymc_gpdesign.trial.design import Design, has_user_functions, problem_of
from pymc_gpdesign.trial.inputs.columns import as_data, columns_of
from pymc_gpdesign.trial.inputs.names import check_names, needed_names
from pymc_gpdesign.trial.inputs.user_code import call
from pymc_gpdesign.trial.scenarios.from_model import ModelGenerator
from pymc_gpdesign.trial.scenarios.from_pilot import Resampler
from pymc_gpdesign.trial.scenarios.truth import check_truth, draw_truths, truth_text
from pymc_gpdesign.trial.timeline.prefixes import Prefix, find_prefixes
from pymc_gpdesign.trial.timeline.snapshot import Snapshot, awaiting_outcomes
from pymc_gpdesign.trial.timeline.timeline import (
    AtEnrolment,
    Calendar,
    Recruitment,
    Timeline,
    enrolment_times,
)


class Scenario(Described):
    """How data arise.

    Parameters
    ----------
    generate : callable
        ``generate(rng, n, truth)`` returns one data set of n subjects, in order of enrolment, as
        a dict or DataFrame keyed by `pm.Data` names. All its randomness comes from `rng`.
    truth : float or distribution
        The target's true value, or a PyMC or SciPy distribution drawn once per repetition.
    accrual_rate : float, optional
        Subjects enrolled per unit of time, as a Poisson process.
    delay : float or callable, optional
        Time from enrolment to outcome, or ``delay(rng, n)`` for one per subject. An interim
        analysis falls at its last enrolment and leaves out subjects who have no outcome yet.
    outcomes : sequence of str, optional
        The data that arrive after the delay. By default the model's observed data or, for a
        loss, every column.
    """

    def __init__(
        self,
        generate: Callable[[np.random.Generator, int, float], Any],
        truth: Any,
        *,
        accrual_rate: float | None = None,
        delay: float | Callable[[np.random.Generator, int], np.ndarray] | None = None,
        outcomes: Sequence[str] | None = None,
    ) -> None:
        if not callable(generate):
            raise TypeError(f"generate must be a function (rng, n, truth), not {generate!r}.")
        check_truth("truth", truth)
        if (delay is None) != (accrual_rate is None) or (outcomes is not None and delay is None):
            raise ValueError("Delayed outcomes need both accrual_rate and delay.")
        if accrual_rate is not None:
            positive("accrual_rate", accrual_rate)
        if not (delay is None or callable(delay)):
            positive("delay", delay, zero=True)
        self.generate, self.truth = generate, truth
        self._accrual_rate, self._delay = accrual_rate, delay
        self._outcomes = [outcomes] if isinstance(outcomes, str) else outcomes

    @staticmethod
    def from_model(
        design: Design,
        truth: Any,
        *,
        parameters: Mapping[str, Any] | Callable[[float], Mapping[str, Any]] | None = None,
        covariates: Callable[[np.random.Generator, int], Any] | None = None,
        from_prior: Sequence[str] = (),
        accrual_rate: float | None = None,
        delay: float | Callable[[np.random.Generator, int], np.ndarray] | None = None,
    ) -> "Scenario":
        """Outcomes drawn from the likelihood of the design's own model.

        Parameters
        ----------
        parameters : dict or callable
            Values of the free variables other than the target, which gets `truth`. For a
            Deterministic target, a function of `truth` that returns them all.
        covariates : callable, optional
            ``covariates(rng, n)`` returns the other data.
        from_prior : sequence of str
            Free variables to draw afresh for each data set, such as standardized random effects.
            Those whose prior depends on another free variable are drawn without being listed.
        """
        instance("design", design, Design)
        check_truth("truth", truth)
        generate = ModelGenerator(design, parameters or {}, covariates, from_prior)
        generate.check(_typical(truth))
        return Scenario(generate, truth, accrual_rate=accrual_rate, delay=delay)

    @staticmethod
    def from_pilot(
        pilot: Any,
        truth: Any,
        *,
        effect: Callable[[np.random.Generator, dict[str, np.ndarray], float], Any],
        accrual_rate: float | None = None,
        delay: float | Callable[[np.random.Generator, int], np.ndarray] | None = None,
        outcomes: Sequence[str] | None = None,
    ) -> "Scenario":
        """Subjects resampled, with replacement, from a pilot study.

        Parameters
        ----------
        pilot : DataFrame or dict
            One row per subject.
        effect : callable
            ``effect(rng, rows, truth)`` gets a dict of the resampled columns, and returns those
            to add or replace so that the target equals `truth`: an arm, say, and a shifted outcome.
        """
        generate = Resampler(pilot, effect)
        return Scenario(generate, truth, accrual_rate=accrual_rate, delay=delay, outcomes=outcomes)

    def _facts(self) -> dict[str, str]:
        facts = {"truth": truth_text(self.truth), "data": "from a function"}
        if isinstance(self.generate, ModelGenerator):
            facts["data"] = "from the model's likelihood"
        elif isinstance(self.generate, Resampler):
            facts["data"] = f"resampled from {self.generate.rows} pilot subjects"
        if self._accrual_rate is not None:
            facts["accrual rate"] = f"{self._accrual_rate:g}"
            facts["delay"] = "from a function" if callable(self._delay) else f"{self._delay:g}"
        return facts

    def _recruit(self, design: Design, sizes: tuple[int, ...]) -> Recruitment:
        problem, truth = problem_of(design), _typical(self.truth)
        columns = columns_of(
            call(self.generate, np.random.default_rng(0), sizes[-1], truth), "generate"
        )
        needed, dims = needed_names(design, columns), problem.graph.model.named_vars_to_dims

        def generate(rng: np.random.Generator, n: int, truth: float) -> Data:
            return as_data(call(self.generate, rng, n, truth), "generate", needed=needed, dims=dims)

        def probe(seed: int, n: int) -> Data:
            return generate(np.random.default_rng(seed), n, truth)

        example, again = probe(0, sizes[-1]), probe(0, sizes[-1])
        if not all(np.array_equal(example[name], again.get(name, np.nan)) for name in example):
            raise ValueError(
                "generate gave different data for the same seed. Take all randomness from its "
                "`rng` argument, as in rng.normal(size=n), not from np.random."
            )
        _check_names(design, problem, example)
        check_names(design, example or list(columns), "generate")
        if len(sizes) > 1 and self._delay != 0:
            _refuse_times_to_events(problem, example)
        prefixes = [Prefix({}, {}, {})]
        names = [name for name, value in example.items() if value.ndim]
        if len(sizes) > 1 or self._delay is not None:
            prefixes = find_prefixes(probe, sizes)
            names = list(prefixes[0].shapes)
        rows = len(example[names[0]]) if names else 0
        needs_rows = self._delay is not None or (design.predictive is not None and len(sizes) > 1)
        if needs_rows and (prefixes[0].values or any(len(example[k]) != rows for k in names)):
            raise ValueError(
                "Delays and predictive probabilities need data that change with n to have one row "
                f"per subject, all of one length. Check {listed([*names, *prefixes[0].values])}."
            )
        outcomes = [] if self._delay is None else self._outcome_names(problem, names)
        looks = [AtEnrolment(prefix.rows, prefix) for prefix in prefixes]

        def sight(data: Data, pending: np.ndarray, available: np.ndarray) -> Snapshot:
            return awaiting_outcomes(data, pending, names, outcomes)

        def draw(rng: np.random.Generator, truth: float) -> Timeline:
            data = generate(rng, sizes[-1], truth)
            if data.keys() != example.keys():
                raise ValueError("generate must return the same keys for every data set.")
            return Timeline(data, looks, self._calendar(rng, rows), sight)

        return Recruitment(draw, names, rows, delayed=self._delay is not None)

    def _outcome_names(self, problem: Problem, subject_names: list[str]) -> list[str]:
        if self._outcomes is None:
            graph = problem.graph
            likelihood_only = graph.observed_names() and not graph.model.potentials
            observed = final_outcomes(graph) if likelihood_only else subject_names
            return [name for name in observed if name in subject_names]
        if not self._outcomes or not set(self._outcomes) <= set(subject_names):
            raise ValueError(
                f"outcomes must be among {listed(subject_names)}, not {self._outcomes!r}."
            )
        return list(self._outcomes)

    def _calendar(self, rng: np.random.Generator, n: int) -> Calendar | None:
        if self._accrual_rate is None:
            return None
        entry = enrolment_times(rng, n, self._accrual_rate)
        delay = np.asarray(call(self._delay, rng, n) if callable(self._delay) else self._delay)
        if delay.shape not in ((), (n,)) or not ((delay >= 0) & (delay < np.inf)).all():
            raise ValueError("delay(rng, n) must return n finite times of at least 0.")
        return Calendar(entry, entry + delay)


def _check_names(design: Design, problem: Problem, example: Data) -> None:
    names = problem.graph.data_names
    unknown = [name for name in example if name not in names]
    if unknown and not has_user_functions(design):
        raise ValueError(
            f"generate returns {listed(unknown)}, but the model's pm.Data are {listed(names)}. Use "
            "the same names in both, and wrap any data that the model holds as a plain array in "
            "pm.Data."
        )


def _refuse_times_to_events(problem: Problem, example: Data) -> None:
    graph = problem.graph
    names = [k for k in graph.once("censored", lambda: censored_names(graph)) if k in example]
    if {"time", "event"} <= set(example) and np.isin(example["event"], (0, 1)).all():
        names = ["time", "event"]
    if names:
        raise ValueError(
            f"generate returns censored times ({listed(names)}), and a Scenario cannot censor "
            "them at an interim analysis, which would see follow-up that has not happened yet. "
            "Use survival.Trial, or a single look. If each stage is indeed followed to its end "
            "before its analysis, say so with delay=0 and an accrual_rate."
        )


def _typical(truth: Any) -> float:
    return draw_truths(truth, 1, np.random.SeedSequence(0))[0]
