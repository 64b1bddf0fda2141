"""A cache of one `ModelGraph` for each model and its targets, kept until the model changes."""

import weakref
from typing import NamedTuple, TypeGuard

import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.internals.of_pymc import initial_point_graph
from pymc_gpdesign.internals.of_pytensor import storage_id
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import compiling
from pymc_gpdesign.posterior.model.graph_tools.digests import digest, graph_digest
from pymc_gpdesign.posterior.model.graph_tools.traversal import is_shared_array
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph, shared_inputs
from pymc_gpdesign.posterior.model.problem.targets import Targets, target_variable


class _CacheEntry(NamedTuple):
    """A graph, with what is needed to tell whether its model has changed.

    Attributes
    ----------
    start_digest : str
        A digest of the graph of the model's initial point.
    frozen_shared : list of Variable
        The shared variables besides pm.Data, whose values the graph holds as constants.
    state : tuple
        What `_cheap_state` returned when the graph was built.
    """

    graph: ModelGraph
    start_digest: str
    frozen_shared: list[Variable]
    state: tuple


# By model, and then by targets.
_GRAPHS: weakref.WeakKeyDictionary = weakref.WeakKeyDictionary()


def graph_of(model: pm.Model, targets: Targets) -> ModelGraph:
    """Return the model's graph, from the cache unless a cheap check shows a change."""
    entry = _GRAPHS.get(model, {}).get(targets)
    return entry.graph if _looks_current(entry, model) else refresh_graph(model, targets)


def refresh_graph(model: pm.Model, targets: Targets) -> ModelGraph:
    """Return the model's graph, from the cache unless the model's full digest shows a change.

    Unlike `graph_of`, this sees a change in what a custom log density reads, but it takes some
    milliseconds.
    """
    variables = [target_variable(model, name) for name in targets.names]
    with compiling():
        outputs = [model.logp(), *model.replace_rvs_by_values(variables)]
        starts = initial_point_graph(model)
        reached = ancestors([*outputs, *starts, *model.basic_RVs, *model.deterministics])
        shared = [variable for variable in reached if is_shared_array(variable)]

        # Data and parameters enter the digests by name, and other shared variables by value.
        input_names = {storage_id(v): name for name, v in shared_inputs(model).items()}
        known = {v: input_names[storage_id(v)] for v in shared if storage_id(v) in input_names}
        frozen_shared = [variable for variable in shared if variable not in known]
        known |= {value: value.name for value in model.value_vars}
        definition = digest(*(graph_digest(output, known) for output in outputs))
        start_digest = digest(*(graph_digest(start, known) for start in starts))

        entries = _GRAPHS.setdefault(model, {})
        entry = entries.get(targets)
        is_current = (
            _looks_current(entry, model)
            and entry.graph.definition == definition
            and entry.start_digest == start_digest
        )
        if not is_current:
            graph = ModelGraph(model, targets, definition)
            state = _cheap_state(model, frozen_shared)
            entries[targets] = _CacheEntry(graph, start_digest, frozen_shared, state)
        return entries[targets].graph


def _looks_current(entry: _CacheEntry | None, model: pm.Model) -> TypeGuard[_CacheEntry]:
    return entry is not None and entry.state == _cheap_state(model, entry.frozen_shared)


def _cheap_state(model: pm.Model, frozen_shared: list[Variable]) -> tuple:
    """Return those parts of a model that are cheap enough to compare on every use."""
    return (
        tuple(model.named_vars),
        tuple(map(id, model.rvs_to_transforms.values())),
        model.check_bounds,
        digest(*model.rvs_to_initial_values.values(), *(v.get_value() for v in frozen_shared)),
    )
