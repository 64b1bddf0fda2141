"""Read a survival model's relative hazards, or its whole hazard, off its own graph."""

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
    """(point, subject): the Deterministic `name`, or else the eta that the loss uses."""
    return _evaluate(problem, ("eta", name), data, points)


def names_outside_predictor(graph: ModelGraph, name: str | None) -> list[str]:
    """The data that the loss reads other than through the log relative hazard, as strata are."""
    model = graph.model
    terms = [*model.potentials, *model.observed_RVs]
    etas = [node.inputs[0] for node in toposort(terms) if isinstance(node.op, CoxTerms)]
    etas = [model[name]] if name in model.named_vars else etas
    if not etas:
        return []  # the hazard is then read from the whole loss
    outside = read_by_value(terms, [*etas, *model.free_RVs])
    if outside.isdisjoint(etas):  # the loss computes its own
        outside -= read_by_value(etas)
    return [name for name in graph.data_names if graph.shared[name] in outside]


def model_hazards(problem: Problem, data: Data, points: np.ndarray) -> np.ndarray:
    """(point, subject): the hazard at each subject's time.

    A censored subject's log likelihood is minus the cumulative hazard, so its slope in time gives
    the hazard however the model is written.
    """
    return _evaluate(
        problem, ("hazard", None), data | {"event": np.zeros(len(data["time"]))}, points
    )


def log_survivals(problem: Problem, data: Data, points: np.ndarray) -> np.ndarray:
    """(point, subject): the log likelihood under pm.Censored, for data that are all censored."""
    return _evaluate(problem, ("survival", None), data, points)


def log_densities(problem: Problem, data: Data, points: np.ndarray) -> np.ndarray:
    return _evaluate(problem, ("logp", None), data, points)[:, 0]


def _evaluate(
    problem: Problem, key: tuple[str, str | None], data: Data, points: np.ndarray
) -> np.ndarray:
    inputs = problem.resolve(Batch.of(data | {LEARNING_RATE: np.ones(())}))[0]
    graph, shapes = problem.graph, layouts_of(problem.graph).of(inputs).shapes
    kernel = graph.once(
        (key, shapes), lambda: compile_kernel(graph, graph.values, shapes, [_output(graph, *key)])
    )
    return kernel.at(points, inputs)


def _output(graph: ModelGraph, kind: str, name: str | None) -> Variable:
    if kind == "logp":
        return graph.logp
    if kind == "survival":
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
    etas = [node.inputs[0] for node in toposort([graph.logp]) if isinstance(node.op, CoxTerms)]
    if kind == "eta" and len(etas) == 1:
        return etas[0]
    hazard = None if etas else _hazard(graph)
    if hazard is not None:
        return hazard if kind == "hazard" else pt.log(hazard)
    if kind == "hazard":
        raise ValueError(
            "A parametric predictive needs a model with a baseline hazard, and this loss has none. "
            "Use survival.Breslow() or survival.Spline()."
        )
    raise ValueError(
        "Cannot tell each subject's relative hazard from this loss. Make its logarithm a "
        "Deterministic and name it, as in survival.Breslow(linear_predictor='eta')."
    )


def _hazard(graph: ModelGraph) -> Variable | None:
    try:
        [slope] = gradient_of(graph.logp, [graph.inputs["time"]])
    except (NullTypeGradError, NotImplementedError):
        return None
    return -slope if depends_on([slope], graph.values) else None
