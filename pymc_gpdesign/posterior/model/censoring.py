"""What a model says about censored times."""

from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.posterior.model.graph import ModelGraph
from pymc_gpdesign.posterior.model.traversal import read_by_value, without_casts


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
    for rv in graph.model.observed_RVs:
        if type(rv.owner.op).__name__ == "CensoredRV":
            roots.append(rv.owner.inputs[-1])
    read = read_by_value(roots)
    return [k for k in graph.data_names if graph.shared[k] in read and graph.inputs[k].ndim]


def _marked(graph: ModelGraph) -> list[tuple[Variable, Variable]]:
    tags = (variable.tag for variable in ancestors(graph.model.potentials))
    return [tag.survival_data for tag in tags if hasattr(tag, "survival_data")]
