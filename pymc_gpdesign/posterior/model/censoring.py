"""What a model says about censored times."""

from dataclasses import dataclass

import numpy as np
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.posterior.model.batch import Data
from pymc_gpdesign.posterior.model.graph import ModelGraph
from pymc_gpdesign.posterior.model.traversal import depends_on, read_by_value, without_casts


@dataclass(frozen=True)
class Censoring:
    """The data that hold a time to an event, and those that tell events from censored times.

    The `marker` is `for_event` at an event or, if that is None, the limit at which times are cut.
    """

    time: str = "time"
    marker: str = "event"
    for_event: int | None = 1

    def events(self, data: Data) -> np.ndarray:
        if self.for_event is None:
            return data[self.time] < data[self.marker]
        return data[self.marker] == self.for_event

    def columns(self, time: np.ndarray, event: np.ndarray) -> Data:
        if self.for_event is None:
            return {self.time: time, self.marker: np.where(event, 2 * time + 1, time)}
        return {self.time: time, self.marker: event if self.for_event else 1 - event}


def marked_as_survival(loss: Variable, time: Variable, event: Variable) -> Variable:
    loss.tag.survival_data = time, event
    return loss


def survival_columns(graph: ModelGraph) -> tuple[list[str], list[str]]:
    """The data that the model's survival losses take, as they stand, for times and for events."""
    names = {graph.shared[name]: name for name in graph.data_names}
    pairs = [[without_casts(v) for v in pair] for pair in _marked(graph)]
    times, events = ([names[pair[i]] for pair in pairs if pair[i] in names] for i in range(2))
    return times, events


def censored_names(graph: ModelGraph) -> list[str]:
    """The data behind survival losses, and behind limits of pm.Censored that vary by subject."""
    roots = [variable for pair in _marked(graph) for variable in pair]
    roots += [rv.owner.inputs[-1] for rv in censored_variables(graph)]
    read = read_by_value(roots)
    return [k for k in graph.data_names if graph.shared[k] in read and graph.inputs[k].ndim]


def censored_variables(graph: ModelGraph) -> list[Variable]:
    return [rv for rv in graph.model.observed_RVs if type(rv.owner.op).__name__ == "CensoredRV"]


def censoring_of(graph: ModelGraph) -> Censoring | None:
    """If the model reads one censored time, in a way that can be followed."""
    return graph.once("censoring", lambda: _censoring(graph))


def _censoring(graph: ModelGraph) -> Censoring | None:
    names, (times, events) = censored_names(graph), survival_columns(graph)
    if len({*times}) == len({*events}) == 1 and len(names) == 2:
        return Censoring(times[0], events[0])
    if len(censored := censored_variables(graph)) != 1:
        return None
    observed = without_casts(graph.model.rvs_to_values[censored[0]])
    times = [name for name in graph.data_names if graph.shared[name] is observed]
    markers = [name for name in names if name not in times]
    if not len(times) == len(markers) == 1 or depends_on(
        censored[0].owner.inputs[-1:], graph.model.free_RVs
    ):
        return None
    upper = graph.interpreted(graph.with_inputs(censored[0].owner.inputs[-1:]))
    given = {times[0]: [2, 2], markers[0]: [0, 1]}
    inputs = [
        np.array(given.get(name, np.full((2,) * variable.ndim, 2)), variable.dtype)
        for name, variable in graph.inputs.items()
    ]
    limits = tuple(np.minimum(upper(*inputs)[0], 3).tolist())
    readings = {(0, 1): None, (2, 3): 1, (3, 2): 0}
    return Censoring(times[0], markers[0], readings[limits]) if limits in readings else None


def _marked(graph: ModelGraph) -> list[tuple[Variable, Variable]]:
    tags = (variable.tag for variable in ancestors(graph.model.potentials))
    return [tag.survival_data for tag in tags if hasattr(tag, "survival_data")]
