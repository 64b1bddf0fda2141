"""The design, which says how a trial is analysed."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any

import numpy as np
import pymc as pm

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import (
    instance,
    is_number,
    limited_length,
    listed,
    one_of,
    probability,
    whole_number,
)
from pymc_gpdesign.common.data_error import DataError
from pymc_gpdesign.common.display import TableRepr
from pymc_gpdesign.common.memory import BYTES_PER_DRAW, require_memory
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.posterior.methods import AUTO, METHODS, Sampling
from pymc_gpdesign.posterior.model import (
    LEARNING_RATE,
    AdaptedFunction,
    Data,
    Problem,
    Targets,
    adapt_function,
    formulas,
    likelihoods,
    refresh_graph,
    with_data,
)
from pymc_gpdesign.trial.design.frozen_numbers import warn_of_frozen_constants
from pymc_gpdesign.trial.design.learning_rate import (
    BOOTSTRAP,
    SANDWICH,
    LearningRate,
    MedianRate,
    check_learning_rate,
)
from pymc_gpdesign.trial.design.queries import queries_of
from pymc_gpdesign.trial.hazards import Hazard
from pymc_gpdesign.trial.inputs import as_data, names_with_gaps, source_of, subject_columns
from pymc_gpdesign.trial.protocol import (
    Arms,
    Hypothesis,
    TrialProtocol,
    by_enrolment,
    check_looks,
    kind_of,
)
from pymc_gpdesign.trial.rules import Rules, Thresholds

MAY_BE_FUNCTIONS = ("learning_rate", "predictive", "future_covariates")


@dataclass(frozen=True, eq=False, repr=False)
class Design(TableRepr):
    """A PyMC model, with the hypotheses to judge and the analyses at which to judge them.

    With one `target`, the hypothesis H1 is ``lower < target < upper``.

    Parameters
    ----------
    model : pymc.Model or callable, optional
        By default, the model of the enclosing ``with`` block. It is never changed. A function
        ``model(data)`` that returns the model makes every number that it computes from the data,
        such as ``len(y)`` or ``y.std()``, follow each trial's.
    data : dict or DataFrame, optional
        For a model without `pm.Data`: the arrays that it was built from, under the names that
        scenarios will use. For a function: pilot data that it can build the model from.
    target : str
        A scalar free variable or Deterministic, or an element of one, as in "beta[treated]".
    lower, upper : float
        Both are finite for equivalence. A study that is sized by `width` alone needs neither.
    hypotheses : dict of Hypothesis, optional
        Several, by name, in place of `target`, `lower` and `upper`.
    arms : Arms, optional
        The package then assigns the subjects, and can close arms or adapt the allocation.
    looks : sequence of float, Events or Dates
        Plain numbers are each analysis's enrolment as a multiple of the first's, rounded up.
    learning_rate : float, callable, "sandwich" or "bootstrap", optional
        Sets the model's ``omega`` data. A callable takes the dict of data at each analysis. The
        other two give credible intervals their nominal coverage.
    cluster : str, optional
        For those two: the data that say which rows belong to one independent unit.
    small_sample : bool, optional
        Whether "sandwich" is corrected for few units. By default, only with `cluster`.
    predictive : optional
        How pending and future outcomes are drawn: "model", a hazard from `survival`, or
        ``predictive(rng, data, parameters, n)``, which returns the data completed to n rows.
    method : {"auto", "laplace", "third_order", "nested_laplace", "quadrature", "importance",
    "mcmc"}
        "auto" takes, for each data set, the cheapest that is right. An approximation that is asked
        for by name is used, with a warning where it is far from the posterior.
    inner_method : optional
        The same, for refits of completed data. By default `method`, or "auto" if that samples.
    future_covariates : callable, optional
        ``future_covariates(rng, n)`` returns columns for n future subjects, for
        ``predictive="model"``. Other covariates are resampled from the enrolled subjects.
    fixed_data : sequence of str
        Data or observed variables that look like subjects' rows but are meant to keep the model's
        own values in every trial, such as historical controls.
    draws, tune, chains, target_accept
        For each MCMC fit, as in `pymc.sample`.

    Examples
    --------
    An interim analysis at n subjects, and a final one at 2n:

    >>> gpd.Design(model, target="mu", lower=0, looks=(1, 2))
    Design
      H1      mu > 0
      looks   1, 2
      method  auto
    """

    model: pm.Model | Callable[[Any], pm.Model] = None
    _: KW_ONLY
    data: Any = None
    target: str | None = None
    lower: float = -math.inf
    upper: float = math.inf
    hypotheses: Mapping[str, Hypothesis] | None = None
    arms: Arms | None = None
    looks: Sequence[float] = (1,)
    learning_rate: LearningRate = None
    cluster: str | None = None
    small_sample: bool | None = None
    predictive: Any = None
    method: str = AUTO
    inner_method: str | None = None
    future_covariates: Callable | None = None
    fixed_data: Sequence[str] = ()
    draws: int = Sampling.draws
    tune: int = Sampling.tune
    chains: int = Sampling.chains
    target_accept: float = Sampling.target_accept

    def __post_init__(self) -> None:
        model = pm.Model.get_context(error_if_none=False) if self.model is None else self.model
        if model is None:
            raise TypeError("Design needs a model: pass one, or create it inside `with model:`.")
        if not _is_function(model):
            instance("model", model, pm.Model)
        object.__setattr__(self, "model", model)
        if by_enrolment(self.looks):
            object.__setattr__(self, "looks", check_looks(self.looks))
        one_of("method", self.method, (AUTO, *METHODS))
        if self.inner_method is not None:
            one_of("inner_method", self.inner_method, (AUTO, *METHODS))
        sampling = sampling_of(self)
        draw_count = sampling.chains * sampling.draws
        require_memory("One MCMC fit", BYTES_PER_DRAW * draw_count, "Use fewer draws or chains.")
        refresh_graph(model_of(self), _targets(self))
        problem = problem_of(self)
        self._check_data(problem)
        check_learning_rate(self.learning_rate, problem.graph)
        self._check_units(problem)
        self._check_predictive(problem)
        warn_of_frozen_constants(problem, self.fixed_data, is_function=_is_function(model))
        warn_of_moot("Design", inner_method=self.inner_method and self.predictive is None)

    @functools.cached_property
    def _with_data(self) -> pm.Model:
        """The model, rebuilt with pm.Data if its arrays were given as `data`."""
        if self._function is not None:
            return self._function.model
        if self.data is None:
            return self.model
        return with_data(self.model, self._pilot(), needs_rate=self.learning_rate is not None)

    @functools.cached_property
    def _function(self) -> AdaptedFunction | None:
        """The function that builds the model, if one was given in its place."""
        if not _is_function(self.model):
            return None
        if self.data is None:
            raise TypeError(
                "A function that builds the model needs data to try it on, as in Design(build, "
                "data=pilot, ...)."
            )
        # A frame stays one, or else len(data) would count its columns.
        table_type = type(self.data) if hasattr(self.data, "columns") else dict
        needs_rate = self.learning_rate is not None
        return adapt_function(self.model, self._pilot(), table_type, needs_rate=needs_rate)

    def _pilot(self) -> Data:
        """Return the arrays in `data`."""
        # Trials replace these rows, so a wrong one matters only if the priors were set from them.
        arrays = as_data(subject_columns(self.data, "data", only_warn=True), "data", missing=True)
        if gaps := names_with_gaps(arrays):
            raise DataError(
                f"`data` has missing values in {listed(gaps)}, which PyMC would impute. Build the "
                "model and `data` from the complete rows alone. Scenarios may still give NaN for "
                "an outcome that is lost."
            )
        return arrays

    @functools.cached_property
    def _protocol(self) -> TrialProtocol:
        model = self.model if self._function is None else self._function.model
        if self.hypotheses is not None:
            if self.target is not None or np.isfinite([self.lower, self.upper]).any():
                raise ValueError("Give either `hypotheses` or target, lower and upper, not both.")
            return TrialProtocol.of(self.looks, model, self.hypotheses, self.arms)
        if self.target is None:
            raise TypeError("Design needs a `target`, or `hypotheses`.")
        only = Hypothesis(self.target, lower=self.lower, upper=self.upper)
        if self.arms:
            return TrialProtocol.of(self.looks, model, {self.target: only}, self.arms)
        return TrialProtocol.of_target(self.looks, *only.statement.parts)

    def _facts(self) -> dict[str, str]:
        described = describe_design(self)
        facts = {
            **hypotheses_text(self),
            "looks": ", ".join(f"{look:.6g}" for look in self.looks)
            if by_enrolment(self.looks)
            else repr(self.looks),
            "learning rate": described["learning_rate"],
            "cluster": self.cluster,
            "predictive": described["predictive"],
            "method": self.method,
        }
        return {name: value for name, value in facts.items() if value is not None}

    def _check_data(self, problem: Problem) -> None:
        """Refuse a model whose data no trial could replace, and unknown names in `fixed_data`."""
        graph = problem.graph
        if not set(graph.used_names) & set(graph.data_names) - {LEARNING_RATE}:
            raise ValueError(
                "The model uses no pm.Data, so its data are built in and no trial could replace "
                "them. Either name the arrays that it was built from, as in Design(model, "
                "data={'x': x, 'y': y}, ...), or wrap them in the model, as in x = "
                "pm.Data('x', x). For a Bambi model, see from_bambi."
            )
        given = limited_length("fixed_data", self.fixed_data, limits.LIST_LENGTH)
        fixed = (given,) if isinstance(given, str) else tuple(given)
        object.__setattr__(self, "fixed_data", fixed)
        known = [*graph.data_names, *(rv.name for rv in graph.model.observed_RVs)]
        if unknown := [name for name in fixed if name not in known]:
            raise ValueError(f"fixed_data has {listed(unknown)}. Choose from {listed(known)}.")

    def _check_units(self, problem: Problem) -> None:
        """Refuse `cluster` or `small_sample` under a learning rate that would ignore it."""
        if self.cluster is not None:
            instance("cluster", self.cluster, str)
            if not isinstance(self.learning_rate, str):
                raise ValueError(
                    "`cluster` is for learning_rate='sandwich' or 'bootstrap'. A likelihood takes "
                    "clusters as random effects."
                )
            if self.learning_rate == BOOTSTRAP and self.cluster in problem.graph.used_names:
                raise ValueError(
                    f"The model reads {self.cluster!r}, so it would take a cluster that the "
                    "bootstrap draws twice for one. Use learning_rate='sandwich'."
                )
        if self.small_sample is not None and self.learning_rate != SANDWICH:
            raise ValueError("small_sample corrects learning_rate='sandwich' alone. Leave it out.")

    def _check_predictive(self, problem: Problem) -> None:
        """Refuse a predictive that cannot serve this model."""
        from_model = isinstance(self.predictive, str) and self.predictive == "model"
        if from_model:
            likelihoods(problem.graph)
        elif isinstance(self.predictive, type):
            raise TypeError(f"predictive takes an instance: write {self.predictive.__name__}().")
        elif isinstance(self.predictive, Hazard):
            if not {"time", "event"} <= set(problem.graph.used_names):
                raise ValueError("A survival predictive needs pm.Data named 'time' and 'event'.")
            if self.predictive._fixed(1.0) is not None:
                raise ValueError(
                    "A predictive learns its rates from the trial's data. Leave them out, as in "
                    "survival.Exponential(), Weibull(), Piecewise(breaks) or Spline()."
                )
        elif not (self.predictive is None or callable(self.predictive)):
            raise ValueError(
                "predictive must be 'model', a hazard such as survival.Breslow(), or a function "
                f"(rng, data, parameters, n), not {self.predictive!r}."
            )
        if self.future_covariates is not None and not (
            from_model and callable(self.future_covariates)
        ):
            raise ValueError(
                "future_covariates is a function (rng, n), for predictive='model' only."
            )


def _is_function(model: Any) -> bool:
    return callable(model) and not isinstance(model, pm.Model | type)


def problem_of(design: Design) -> Problem:
    """Return the design's model and questions, with the values that its data hold now."""
    questions = queries_of(protocol_of(design)).questions
    return Problem.of(model_of(design), _targets(design), questions)


def model_of(design: Design) -> pm.Model:
    """Return the user's model or, with `data`, the one that is rebuilt with pm.Data."""
    return design._with_data


def function_of(design: Design) -> AdaptedFunction | None:
    """Return the function that builds the design's model, or None if it was given a model."""
    return design._function


def protocol_of(design: Design) -> TrialProtocol:
    """Return the design's looks, hypotheses and arms."""
    return design._protocol


def thresholds_of(design: Design, rules: Rules, analyses: int = 0) -> Thresholds:
    """Return the rules, checked, over the design's hypotheses and (by default) its analyses."""
    thresholds = Thresholds.of(rules, protocol_of(design), analyses)
    thresholds.check_bounds()
    return thresholds


def _targets(design: Design) -> Targets:
    targets = protocol_of(design).targets
    return Targets(targets, design.learning_rate == SANDWICH and len(targets) > 1)


def hypotheses_text(design: Design) -> dict[str, str]:
    """Return each hypothesis in words under its label, and then any arms."""
    protocol = protocol_of(design)
    labels = [f"H1 {name}" if protocol.named else "H1" for name in protocol.names]
    stated = {label: s.text() for label, s in zip(labels, protocol.statements, strict=True)}
    return stated | ({"arms": ", ".join(protocol.arms)} if protocol.arms else {})


def describe_design(design: Design) -> dict[str, Any]:
    """Return the design's settings as plain values, which files store and checkpoints compare."""

    def text(value: Any) -> str | None:
        if value is None or isinstance(value, str):
            return value
        if is_number(value):
            return repr(float(value))
        return repr(value) if isinstance(value, Hazard | MedianRate) else "a function"

    return {
        **protocol_of(design).hypothesis_attributes(),
        "looks": list(design.looks),
        "looks_by": kind_of(design.looks),
        "cluster": design.cluster,
        "small_sample": design.small_sample,
        "method": design.method,
        "inner_method": design.inner_method,
        **{name: text(getattr(design, name)) for name in MAY_BE_FUNCTIONS},
        **asdict(sampling_of(design)),
    }


def describe_model(design: Design) -> dict[str, str | None]:
    """Return the model's formulas and the source of the design's functions, for a report."""
    graph = problem_of(design).graph
    allocation = source_of(design.arms.allocation) if design.arms else None
    return {
        "model": graph.once("text", lambda: formulas(graph.model)),
        "allocation": allocation,
        **{f"{name}_source": source_of(getattr(design, name)) for name in MAY_BE_FUNCTIONS},
    }


def sampling_of(design: Design) -> Sampling:
    """Return the design's settings for MCMC, after checking them."""
    return Sampling(
        whole_number("draws", design.draws, least=50, most=limits.MCMC_DRAWS),
        whole_number("tune", design.tune, least=50, most=limits.MCMC_DRAWS),
        whole_number("chains", design.chains, least=2, most=limits.CHAINS),
        probability("target_accept", design.target_accept),
    )


def draws_times(design: Design) -> bool:
    """Return whether the package itself would complete times to an event."""
    return isinstance(design.predictive, Hazard | str)


def has_user_functions(design: Design) -> bool:
    """Return whether anything besides the model reads the data."""
    functions = (design.learning_rate, design.predictive)
    return any(
        callable(function) and not isinstance(function, MedianRate) for function in functions
    )
