"""Finds which of a model's data are censored times, and how the censoring is coded."""

from dataclasses import dataclass

import numpy as np
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.posterior.model.graph_tools.traversal import (
    depends_on,
    read_by_value,
    without_casts,
)
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph


@dataclass(frozen=True)
class Censoring:
    """The way in which a model's data record a right-censored time to an event.

    Attributes
    ----------
    time : str
        The name of the data that hold the time of the event or of censoring.
    marker : str
        The name of the data that tell events from censored times.
    for_event : {1, 0, None}
        The marker's value at an event. None if the marker is instead the limit at which each time
        is censored, so that an event is a time below it.
    """

    time: str = "time"
    marker: str = "event"
    event_code: int | None = 1

    def events(self, data: Data) -> np.ndarray:
        """Return a mask of the subjects whose time is that of an event."""
        if self.event_code is None:
            return data[self.time] < data[self.marker]
        return data[self.marker] == self.event_code

    def columns(self, time: np.ndarray, event: np.ndarray) -> Data:
        """Return times and 0/1 event indicators under the model's names, and in its coding."""
        if self.event_code is None:
            limit = np.where(event, 2 * time + 1, time)  # any limit beyond an event's time will do
            return {self.time: time, self.marker: limit}
        return {self.time: time, self.marker: event if self.event_code else 1 - event}


def marked_as_survival(loss: Variable, time: Variable, event: Variable) -> Variable:
    """Tag a loss with its times and events, so that they can be found in a model, and return it."""
    loss.tag.survival_data = time, event
    return loss


def survival_columns(graph: ModelGraph) -> tuple[list[str], list[str]]:
    """Return the names of the data that survival losses take directly as times, and as events."""
    names = graph.names_by_data_variable()
    arguments = _survival_loss_arguments(graph)
    times = [without_casts(time) for time, _ in arguments]
    events = [without_casts(event) for _, event in arguments]
    return [names[v] for v in times if v in names], [names[v] for v in events if v in names]


def censored_names(graph: ModelGraph) -> list[str]:
    """Return the names of the arrays behind survival losses and upper limits of pm.Censored."""
    roots = [variable for pair in _survival_loss_arguments(graph) for variable in pair]
    roots += [_upper_limit(rv) for rv in censored_variables(graph)]
    sources = read_by_value(roots)
    return [
        name
        for name in graph.data_names
        if graph.shared[name] in sources and graph.inputs[name].ndim
    ]


def censored_variables(graph: ModelGraph) -> list[Variable]:
    """Return the observed variables that are pm.Censored."""
    return [rv for rv in graph.model.observed_RVs if type(rv.owner.op).__name__ == "CensoredRV"]


def censoring_of(graph: ModelGraph) -> Censoring | None:
    """Return the model's censoring, or None unless it has one censored time in a known coding."""
    return graph.once("censoring", lambda: _find_censoring(graph))


def _find_censoring(graph: ModelGraph) -> Censoring | None:
    names = censored_names(graph)
    times, events = survival_columns(graph)
    if len(set(times)) == len(set(events)) == 1 and len(names) == 2:
        return Censoring(times[0], events[0])

    censored = censored_variables(graph)
    if len(censored) != 1:
        return None
    [rv] = censored
    observed = without_casts(graph.model.rvs_to_values[rv])
    times = [name for name in graph.data_names if graph.shared[name] is observed]
    markers = [name for name in names if name not in times]
    if not len(times) == len(markers) == 1 or depends_on([_upper_limit(rv)], graph.model.free_RVs):
        return None
    return _censoring_from_limit(graph, _upper_limit(rv), times[0], markers[0])


def _censoring_from_limit(
    graph: ModelGraph, limit: Variable, time: str, marker: str
) -> Censoring | None:
    """Return the coding that explains the upper limit for two subjects, with markers 0 and 1.

    Both have the time 2. So a limit of 2 means censoring, and one of 3 or more means an event.
    """
    compute_limits = graph.interpreted(graph.with_inputs([limit]))
    example = {time: [2, 2], marker: [0, 1]}
    inputs = [
        np.array(example.get(name, np.full((2,) * variable.ndim, 2)), variable.dtype)
        for name, variable in graph.inputs.items()
    ]
    limits = tuple(np.minimum(compute_limits(*inputs)[0], 3).tolist())
    event_codes = {(0, 1): None, (2, 3): 1, (3, 2): 0}  # in the first, the marker is the limit
    return Censoring(time, marker, event_codes[limits]) if limits in event_codes else None


def _upper_limit(censored_rv: Variable) -> Variable:
    return censored_rv.owner.inputs[-1]


def _survival_loss_arguments(graph: ModelGraph) -> list[tuple[Variable, Variable]]:
    """Return the times and events of each loss that `marked_as_survival` has tagged."""
    tags = (variable.tag for variable in ancestors(graph.model.potentials))
    return [tag.survival_data for tag in tags if hasattr(tag, "survival_data")]
