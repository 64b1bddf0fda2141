"""Computes a survival model's relative hazards, or its whole hazard, from its graph."""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph import Variable
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.compiler import compile_kernel, gradient_of
from pymc_gpdesign.posterior.cox.losses import CoxTerms
from pymc_gpdesign.posterior.model import (
    LEARNING_RATE,
    Batch,
    Data,
    ModelGraph,
    Problem,
    censored_variables,
    depends_on,
    layouts_of,
    read_by_value,
)


def log_relative_hazards(
    problem: Problem, name: str | None, data: Data, points: np.ndarray
) -> np.ndarray:
    """Return the log relative hazards over (point, subject).

    They are the Deterministic `name` or, if that is None, the eta that the loss uses.
    """
    return _evaluate(problem, ("eta", name), data, points)


def names_outside_predictor(graph: ModelGraph, name: str | None) -> list[str]:
    """Return the names of the data that the loss reads other than through eta, such as strata.

    eta is the log relative hazard: the Deterministic `name`, or else the argument of `cox_loss`.
    """
    model = graph.model
    terms = [*model.potentials, *model.observed_RVs]
    etas = [model[name]] if name in model.named_vars else _cox_predictors(terms)
    if not etas:
        return []  # the hazard is then read from the whole loss
    outside = read_by_value(terms, [*etas, *model.free_RVs])
    if outside.isdisjoint(etas):  # the loss computes eta again, from the same data
        outside -= read_by_value(etas)
    return [name for name in graph.data_names if graph.shared[name] in outside]


def model_hazards(problem: Problem, data: Data, points: np.ndarray) -> np.ndarray:
    """Return the hazard at each subject's time, over (point, subject).

    A censored subject's log likelihood is minus the cumulative hazard, so its slope in time gives
    the hazard however the model is written.
    """
    all_censored = data | {"event": np.zeros(len(data["time"]))}
    return _evaluate(problem, ("hazard", None), all_censored, points)


def log_survivals(problem: Problem, data: Data, points: np.ndarray) -> np.ndarray:
    """Return the log survival function over (point, subject), for a model with pm.Censored.

    It is the log likelihood of `data`, in which every time must be censored.
    """
    return _evaluate(problem, ("survival", None), data, points)


def log_densities(problem: Problem, data: Data, points: np.ndarray) -> np.ndarray:
    """Return the model's log density at each point, with a learning rate of 1."""
    return _evaluate(problem, ("logp", None), data, points)[:, 0]


def _evaluate(
    problem: Problem, key: tuple[str, str | None], data: Data, points: np.ndarray
) -> np.ndarray:
    """Return a quantity at each point, with a learning rate of 1.

    `key` holds the last two arguments of `_quantity_graph`.
    """
    inputs = problem.resolve(Batch.of(data | {LEARNING_RATE: np.ones(())}))[0]
    graph, shapes = problem.graph, layouts_of(problem.graph).of(inputs).shapes
    kernel = graph.once(
        (key, shapes),
        lambda: compile_kernel(graph, graph.values, shapes, [_quantity_graph(graph, *key)]),
    )
    return kernel.at(points, inputs)


def _quantity_graph(graph: ModelGraph, quantity: str, name: str | None) -> Variable:
    """Return the graph of "logp", "survival", "hazard" or "eta". `name` can name the last."""
    if quantity == "logp":
        return graph.logp
    if quantity == "survival":
        terms = graph.model.logp(censored_variables(graph), sum=False)
        return graph.without_assertions(graph.with_inputs(terms)[0])
    if name is not None:
        vectors = [variable.name for variable in graph.model.deterministics if variable.ndim == 1]
        if name not in vectors:
            raise ValueError(
                f"linear_predictor must name a vector Deterministic ({listed(vectors)}), not "
                f"{name!r}."
            )
        return graph.on_values([graph.model[name]])[0]
    etas = _cox_predictors([graph.logp])
    if quantity == "eta" and len(etas) == 1:
        return etas[0]
    hazard = None if etas else _hazard(graph)
    if hazard is not None:
        return hazard if quantity == "hazard" else pt.log(hazard)
    if quantity == "hazard":
        raise ValueError(
            "A parametric predictive needs a model with a baseline hazard, and this loss has none. "
            "Use survival.Breslow() or survival.Spline()."
        )
    raise ValueError(
        "Cannot tell each subject's relative hazard from this loss. Make its logarithm a "
        "Deterministic and name it, as in survival.Breslow(linear_predictor='eta')."
    )


def _cox_predictors(outputs: list[Variable]) -> list[Variable]:
    """Return the eta of each `cox_loss` behind the outputs."""
    return [node.inputs[0] for node in toposort(outputs) if isinstance(node.op, CoxTerms)]


def _hazard(graph: ModelGraph) -> Variable | None:
    """Return minus the log density's slope in "time", or None if that depends on no parameter.

    It is also None if PyTensor cannot differentiate in time.
    """
    try:
        [slope] = gradient_of(graph.logp, [graph.inputs["time"]])
    except (NullTypeGradError, NotImplementedError):
        return None
    return -slope if depends_on([slope], graph.values) else None
