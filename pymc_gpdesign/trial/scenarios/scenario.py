"""The scenario, which says how a trial's data arise."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import instance, limited_length, one_of
from pymc_gpdesign.common.display import TableRepr
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.design import Design, array_names, problem_of
from pymc_gpdesign.trial.protocol import by_enrolment, sample_sizes
from pymc_gpdesign.trial.scenarios.from_model import ModelGenerator
from pymc_gpdesign.trial.scenarios.from_pilot import Resampler
from pymc_gpdesign.trial.scenarios.generator import Generator
from pymc_gpdesign.trial.scenarios.recruiting import GeneratedSubjects, SubjectOptions
from pymc_gpdesign.trial.scenarios.truth import (
    check_truth,
    check_truth_covers,
    truth_text,
    typical,
)
from pymc_gpdesign.trial.scenarios.unfinished_follow_up import warn_of_unfinished_follow_up
from pymc_gpdesign.trial.subjects import COMBINATIONS, Combine
from pymc_gpdesign.trial.timeline import (
    Accrual,
    AccrualRate,
    Cap,
    Delay,
    DelayOption,
    Enrolment,
    Recruitment,
)


class Scenario(TableRepr):
    """A way in which a trial's data arise, under one truth.

    Parameters
    ----------
    generate : callable
        ``generate(rng, n, truth)`` returns one data set of n subjects, in order of enrolment, as
        a dict or DataFrame keyed by `pm.Data` names. All its randomness comes from `rng`. An
        outcome that is NaN is lost for good. Times to an event are given whole, and are censored
        at each analysis. If the design has `Arms`, it is ``generate(rng, n, truth, arm)``, and is
        called for each stage.
    truth : float, distribution or dict
        The target's true value, or a PyMC or SciPy distribution drawn once per repetition. With
        `hypotheses`, a dict of those by target; a vector may have a list. Further keys are allowed.
    accrual_rate : float or survival.Piecewise, optional
        Subjects enrolled per unit of time, as a Poisson process.
    accrual_time : float, optional
        Or the time within which all enter, so that the rate grows with n.
    subjects : int or callable, optional
        With `Events`, the most that enrol: a number, or a function of n.
    delay : float, sequence of float, callable or str, optional
        Time from enrolment to outcome; one for each visit, if those are an outcome's columns;
        ``delay(rng, n)`` for a time or a row of them per subject; or the name of a column that
        has each row's. An analysis leaves out what has not arrived. Times to an event take
        no delay, except 0 to say that each stage is followed to its end before its analysis.
    outcomes : sequence of str, optional
        The data that arrive after the delay. By default the model's observed data or, for a
        loss, every column.
    unit : str, optional
        The column that numbers, from 0, the n subjects or clusters to which the rows belong. A
        single look by enrolment sees every row, so there it only names what n counts.
    combine : {"sum", "stack"} or callable, optional
        For data that cannot be cut, such as totals. Each stage's new subjects are then generated
        apart, and added, stacked, or joined by ``combine(list_of_stages)``.

    Examples
    --------
    Five subjects enrol each month, and each outcome arrives three months after entry:

    >>> def generate(rng, n, truth):
    ...     return {"y": rng.normal(truth, 1, n)}
    >>> delayed = gpd.Scenario(generate, 0.3, accrual_rate=5, delay=3)
    """

    # Whether the effect is known to change with follow-up.
    _effect_varies = False

    def __init__(
        self,
        generate: Callable[..., Any],
        truth: Any,
        *,
        accrual_rate: AccrualRate = None,
        accrual_time: float | None = None,
        subjects: Cap = None,
        delay: DelayOption = None,
        outcomes: Sequence[str] | None = None,
        unit: str | None = None,
        combine: Combine | None = None,
    ) -> None:
        if not callable(generate):
            raise TypeError(f"generate must be a function (rng, n, truth), not {generate!r}.")
        check_truth("truth", truth)
        self.generate, self.truth = generate, truth
        enrolment, checked_delay = (
            Enrolment(Accrual.of(accrual_rate, accrual_time), subjects),
            Delay.of(delay),
        )
        if checked_delay and not checked_delay.is_zero and enrolment.accrual is None:
            raise ValueError("Delayed outcomes need both accrual_rate and delay, or accrual_time.")
        if combine is not None:
            if not callable(combine):
                one_of("combine, unless it is a function,", combine, COMBINATIONS)
            if enrolment.facts() or checked_delay or unit:
                raise ValueError(
                    "With `combine` there are no rows to place in time, so accrual, delay, "
                    "subjects and unit do not apply. Return a row per subject to use them."
                )
        outcomes = [outcomes] if isinstance(outcomes, str) else outcomes
        outcomes = limited_length("outcomes", outcomes, limits.LIST_LENGTH)
        self._options = SubjectOptions(enrolment, checked_delay, outcomes, unit, combine)

    @staticmethod
    def from_model(
        design: Design,
        truth: Any,
        *,
        parameters: Mapping[str, Any] | Callable[[float], Mapping[str, Any]] | None = None,
        covariates: Callable[[np.random.Generator, int], Any] | None = None,
        from_prior: Sequence[str] = (),
        **options: Any,
    ) -> "Scenario":
        """Return a scenario whose outcomes are drawn from the likelihood of the design's model.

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
        **options
            As in `Scenario`, such as `accrual_rate` and `delay`.

        Examples
        --------
        >>> scenario = gpd.Scenario.from_model(design, 0.3)
        """
        instance("design", design, Design)
        check_truth("truth", truth)
        from_prior = [from_prior] if isinstance(from_prior, str) else from_prior
        from_prior = limited_length("from_prior", from_prior, limits.LIST_LENGTH)
        generate = ModelGenerator(design, parameters or {}, covariates, from_prior)
        generate.check(typical(truth))
        return Scenario(generate, truth, **options)

    @staticmethod
    def from_pilot(
        pilot: Any,
        truth: Any,
        *,
        effect: Callable[[np.random.Generator, dict[str, np.ndarray], float], Any],
        **options: Any,
    ) -> "Scenario":
        """Return a scenario whose subjects are resampled, with replacement, from a pilot study.

        Parameters
        ----------
        pilot : DataFrame or dict
            One row per subject. A row of totals, units or notes is refused, unless a boolean column
            `is_subject` says which rows to keep. With `unit`, a subject or cluster may have several
            rows, which are drawn together and numbered from 0.
        effect : callable
            ``effect(rng, rows, truth)`` gets a dict of the resampled columns, and returns those
            to add or replace so that the target equals `truth`: an arm, say, and a shifted outcome.
        **options
            As in `Scenario`.

        Examples
        --------
        >>> pilot = {"y": np.array([-1.2, -0.4, 0.1, 0.3, 1.2])}
        >>> def shifted(rng, rows, truth):
        ...     return {"y": rows["y"] + truth}
        >>> scenario = gpd.Scenario.from_pilot(pilot, 0.3, effect=shifted)
        """
        return Scenario(Resampler(pilot, effect, options.get("unit")), truth, **options)

    @property
    def _enrolment(self) -> Enrolment:
        return self._options.enrolment

    def _facts(self) -> dict[str, str]:
        facts = {"truth": truth_text(self.truth), "data": "from a function"}
        if isinstance(self.generate, ModelGenerator):
            facts["data"] = "from the model's likelihood"
            facts |= self.generate.facts()
        elif isinstance(self.generate, Resampler):
            facts["data"] = f"resampled from {self.generate.subjects} pilot subjects"
        facts |= self._enrolment.facts()
        if self._options.delay is not None:
            facts["delay"] = self._options.delay.text()
        if self._options.unit is not None:
            facts["n counts"] = self._options.unit
        if self._options.outcomes is not None:
            facts["delayed outcomes"] = ", ".join(self._options.outcomes)
        if (combine := self._options.combine) is not None:
            facts["stages are joined by"] = "a function" if callable(combine) else str(combine)
        return facts

    def _functions(self) -> list[Any]:
        """Return the settings that may be functions of the user's, whose source a report shows."""
        generate, options = self.generate, self._options
        drawing = generate.functions if isinstance(generate, ModelGenerator | Resampler) else ()
        delay = options.delay and options.delay.given
        return [generate, *drawing, delay, options.enrolment.cap, options.combine]

    def _recruit(self, design: Design, sizes: tuple[int, ...]) -> Recruitment:
        """Return how the subjects of this design are drawn and observed, at these planned sizes."""
        check_truth_covers(design, self.truth)
        unit, delay = self._options.unit, self._options.delay
        scenario_columns = [name for name in (unit, delay and delay.column) if name]
        generate = self.generate
        if isinstance(generate, Resampler):
            generate = generate.with_names(sorted({*array_names(design), *scenario_columns}))
        generator = Generator(design, generate, self.truth, sizes[-1], scenario_columns)
        return GeneratedSubjects(generator, self._options, sizes).recruitment()

    def _warn_of_doubts(
        self, design: Design, recruitment: Recruitment, trials: list[Data], *, has_interims: bool
    ) -> None:
        """Warn of moot options and of data seen too early, given the whole data of a few trials."""
        warn_of_moot("Design", fixed_data=trials[0].keys() & design.fixed_data)
        self._options.warn_of_moot(recruitment, trials, has_interims=has_interims)
        if has_interims or not by_enrolment(design.looks):
            warn_of_unfinished_follow_up(
                problem_of(design),
                recruitment,
                trials[0],
                names_outcomes=bool(self._options.outcomes),
            )

    def _check_supply(self, design: Design, n: int) -> None:
        """Raise a SupplyError if the subjects cannot supply a trial of size n."""
        if self._enrolment.may_fall_short(design.looks):
            self._recruit(design, sample_sizes(n, design.looks))
