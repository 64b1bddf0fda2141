"""What the model says about generating data: its likelihoods, and the values that they need."""

from collections.abc import Collection

import pytensor.tensor as pt
from pytensor.graph import Variable, graph_replace
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model.batch import Data
from pymc_gpdesign.posterior.model.graph import ModelGraph
from pymc_gpdesign.posterior.model.problem import Problem
from pymc_gpdesign.posterior.model.targets import target_variable
from pymc_gpdesign.posterior.model.traversal import depends_on, read_by_value, without_casts


def likelihoods(graph: ModelGraph) -> dict[str, Variable]:
    """The observed variables, by the name of the pm.Data that each one observes."""
    names = {graph.shared[name]: name for name in graph.data_names}
    found = {}
    for rv in graph.model.observed_RVs:
        value = without_casts(graph.model.rvs_to_values[rv])
        if value in names and names[value] not in found:
            found[names[value]] = rv
        elif depends_on([value], names):
            raise ValueError(
                f"The model cannot generate the data behind {rv.name!r}: `observed=` must be a "
                "pm.Data of its own, not an expression. Rewrite it so, or supply a function."
            )
    if not found:
        raise ValueError(
            "The model has no observed pm.Data, only a loss, and a loss cannot generate data. "
            "Supply a function: generate(rng, n, truth) for a Scenario, or "
            "predictive(rng, data, parameters, n) for a Design. For times to an event, use "
            "survival.Trial, with survival.Breslow(), Spline() or Exponential() as predictive."
        )
    return found


def check_generates(graph: ModelGraph, names: Collection[str]) -> None:
    """A likelihood that reads its own outcome would be drawn as if that outcome were known."""
    observed = likelihoods(graph)
    for name in names:
        rv, others = observed[name], [v for v in graph.model.basic_RVs if v is not observed[name]]
        if graph.shared[name] in read_by_value([rv], others):
            raise ValueError(
                f"The model cannot generate {name!r}: the parameters or bounds of {rv.name!r} are "
                f"computed from {name!r} itself, as for a censored time or a lagged outcome. "
                "Supply a function. For times to an event, use survival.Trial, with "
                "survival.Exponential(), Weibull() or Piecewise(breaks) as predictive."
            )


def final_outcomes(graph: ModelGraph) -> list[str]:
    """The observed data on which no other likelihood depends; the rest are modelled covariates."""
    observed = likelihoods(graph)
    return [
        name
        for name, rv in observed.items()
        if not depends_on([o for o in observed.values() if o is not rv], [rv, graph.shared[name]])
    ]


def target_at(problem: Problem, name: str, parameters: Data) -> float | None:
    """The target's value, if these parameters alone settle it."""
    model = problem.graph.model
    given = {model[k]: pt.as_tensor(v, dtype=model[k].dtype) for k, v in parameters.items()}
    target = target_variable(model, name)
    target = given[target] if target in given else graph_replace(target, given, strict=False)
    if depends_on([target], [*model.basic_RVs, *problem.graph.shared.values()]) or any(
        hasattr(node.op, "rng_params") for node in toposort([target])
    ):
        return None
    return float(target.eval(mode="FAST_COMPILE"))


def unset_variables(graph: ModelGraph, settled: Collection[str]) -> list[str]:
    """Free variables that need a value: not settled, and not random effects."""
    free = graph.model.free_RVs
    unknown = set(settled) - {rv.name for rv in free}
    if unknown:
        raise ValueError(
            f"{listed(sorted(unknown))} is not among the model's free variables, which are "
            f"{listed([rv.name for rv in free])}."
        )
    return [
        rv.name for rv in free if rv.name not in settled and not depends_on(rv.owner.inputs, free)
    ]
