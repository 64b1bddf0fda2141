"""Tells a model's losses from Potentials that are priors, by the data that each reads."""

from collections.abc import Collection

import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.posterior.model.graph_tools.traversal import read_by_value
from pymc_gpdesign.posterior.model.problem.model_graph import LEARNING_RATE, ModelGraph


def terms_that_read(
    model: pm.Model, terms: list[Variable], data: Collection[Variable]
) -> list[Variable]:
    """Return those Potentials or observed variables that depend on the values or shapes of `data`.

    What only a free variable's prior reads does not count.
    """

    def reads(term: Variable) -> bool:
        reached = set(ancestors([term], model.free_RVs))
        observations = [model.rvs_to_values[rv] for rv in model.observed_RVs if rv in reached]
        return not reached.union(ancestors(observations)).isdisjoint(data)

    return [term for term in terms if reads(term)]


def has_loss(graph: ModelGraph, names: Collection[str]) -> bool:
    """Return whether some Potential reads any of these data."""
    return bool(terms_that_read(graph.model, graph.model.potentials, _variables(graph, names)))


def rate_tempers_data(graph: ModelGraph, names: Collection[str]) -> bool:
    """Return whether the learning rate enters a loss or likelihood that reads any of these data."""
    model = graph.model
    terms = [*model.potentials, *model.observed_RVs]
    with_rate = terms_that_read(model, terms, [graph.shared[LEARNING_RATE]])
    return bool(terms_that_read(model, with_rate, _variables(graph, names)))


def names_read_by_potentials(graph: ModelGraph) -> list[str]:
    """Return the names of the data whose values some Potential reads."""
    reached = read_by_value(graph.model.potentials, graph.model.free_RVs)
    return [name for name in graph.data_names if graph.shared[name] in reached]


def _variables(graph: ModelGraph, names: Collection[str]) -> list[Variable]:
    return [graph.shared[k] for k in graph.data_names if k in names and k != LEARNING_RATE]
