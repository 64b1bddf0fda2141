"""One graph for each model and its targets, kept for as long as the model says the same."""

import weakref
from typing import NamedTuple, TypeGuard

import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.posterior.internals.of_pymc import initial_point_graph
from pymc_gpdesign.posterior.internals.of_pytensor import storage_of
from pymc_gpdesign.posterior.model.digests import digest, graph_digest
from pymc_gpdesign.posterior.model.graph import ModelGraph, compiling, shared_inputs
from pymc_gpdesign.posterior.model.targets import Targets, target_variable
from pymc_gpdesign.posterior.model.traversal import is_shared_array


class _Entry(NamedTuple):
    """`others` are the shared variables besides pm.Data. The graph holds them as constants."""

    graph: ModelGraph
    start: str
    others: list[Variable]
    state: tuple


_GRAPHS: weakref.WeakKeyDictionary = weakref.WeakKeyDictionary()


def graph_of(model: pm.Model, targets: Targets) -> ModelGraph:
    entry = _GRAPHS.get(model, {}).get(targets)
    return entry.graph if _holds(entry, model) else read_again(model, targets)


def read_again(model: pm.Model, targets: Targets) -> ModelGraph:
    """This also sees a change in what a custom log density reads, but takes some milliseconds."""
    variables = [target_variable(model, name) for name in targets.names]
    with compiling():
        roots = [model.logp(), *model.replace_rvs_by_values(variables)]
        starts = initial_point_graph(model)
        data = {storage_of(variable): name for name, variable in shared_inputs(model).items()}
        every = ancestors([*roots, *starts, *model.basic_RVs, *model.deterministics])
        shared = [variable for variable in every if is_shared_array(variable)]
        known = {v: data[storage_of(v)] for v in shared if storage_of(v) in data}
        others = [variable for variable in shared if variable not in known]
        known |= {value: value.name for value in model.value_vars}
        definition = digest(*(graph_digest(root, known) for root in roots))
        start = digest(*(graph_digest(v, known) for v in starts))
        entries = _GRAPHS.setdefault(model, {})
        entry = entries.get(targets)
        if not _holds(entry, model) or (definition, start) != (entry.graph.definition, entry.start):
            graph = ModelGraph(model, targets, definition)
            entries[targets] = _Entry(graph, start, others, _state(model, others))
        return entries[targets].graph


def _holds(entry: _Entry | None, model: pm.Model) -> TypeGuard[_Entry]:
    return entry is not None and entry.state == _state(model, entry.others)


def _state(model: pm.Model, others: list[Variable]) -> tuple:
    """What is cheap to look at on every use."""
    return (
        tuple(model.named_vars),
        tuple(map(id, model.rvs_to_transforms.values())),
        model.check_bounds,
        digest(*model.rvs_to_initial_values.values(), *(v.get_value() for v in others)),
    )
