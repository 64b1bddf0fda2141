"""Finds which data a model can generate, and which parameters need values for that."""

from collections.abc import Collection

import pytensor.tensor as pt
from pytensor.graph import Variable, graph_replace
from pytensor.graph.traversal import toposort

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model.graph_tools.traversal import (
    depends_on,
    read_by_value,
    without_casts,
)
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph
from pymc_gpdesign.posterior.model.problem.problem import Problem
from pymc_gpdesign.posterior.model.problem.targets import target_variable


def likelihoods(graph: ModelGraph) -> dict[str, Variable]:
    """Return the observed variables, by the name of the pm.Data that each one observes."""
    names = graph.names_by_data_variable()
    observed = {}
    for rv in graph.model.observed_RVs:
        value = without_casts(graph.model.rvs_to_values[rv])
        if value in names and names[value] not in observed:
            observed[names[value]] = rv
        elif depends_on([value], names):
            raise ValueError(
                f"The model cannot generate the data behind {rv.name!r}: `observed=` must be a "
                "pm.Data of its own, not an expression. Rewrite it so, or supply a function."
            )
    if not observed:
        raise ValueError(
            "The model has no observed pm.Data, only a loss, and a loss cannot generate data. "
            "Supply a function: generate(rng, n, truth) for a Scenario, or "
            "predictive(rng, data, parameters, n) for a Design. For times to an event, use "
            "survival.Trial, with survival.Breslow(), Spline() or Exponential() as predictive."
        )
    return observed


def check_generates(graph: ModelGraph, names: Collection[str]) -> None:
    """Raise if the likelihood of any of these data has parameters computed from those same data.

    Its draws would be made as if the outcome were already known.
    """
    observed = likelihoods(graph)
    for name in names:
        rv = observed[name]
        blockers = [variable for variable in graph.model.basic_RVs if variable is not rv]
        if graph.shared[name] in read_by_value([rv], blockers):
            raise ValueError(
                f"The model cannot generate {name!r}: the parameters or bounds of {rv.name!r} are "
                f"computed from {name!r} itself, as for a censored time or a lagged outcome. "
                "Supply a function. For times to an event, use survival.Trial, with "
                "survival.Exponential(), Weibull() or Piecewise(breaks) as predictive."
            )


def final_outcomes(graph: ModelGraph) -> list[str]:
    """Return the names of the observed data on which no other likelihood depends.

    The remaining observed data are modelled covariates. An observed expression stands for all the
    data that it is computed from.
    """
    model, outcomes = graph.model, []
    for rv in model.observed_RVs:
        observed = read_by_value([model.rvs_to_values[rv]])
        others = [variable for variable in model.observed_RVs if variable is not rv]
        read_by_others = read_by_value(others, model.free_RVs)
        if rv not in read_by_others:
            outcomes += [
                k for k in graph.data_names if graph.shared[k] in observed - read_by_others
            ]
    return list(dict.fromkeys(outcomes))


def target_at(problem: Problem, name: str, parameters: Data) -> float | None:
    """Return the target's value at these parameters, or None if they do not determine it."""
    model = problem.graph.model
    given = {
        model[key]: pt.as_tensor(value, dtype=model[key].dtype) for key, value in parameters.items()
    }
    target = target_variable(model, name)
    target = given[target] if target in given else graph_replace(target, given, strict=False)
    needs_more = depends_on([target], [*model.basic_RVs, *problem.graph.shared.values()])
    is_random = any(hasattr(node.op, "rng_params") for node in toposort([target]))
    if needs_more or is_random:
        return None
    return float(target.eval(mode="FAST_COMPILE"))


def unset_variables(graph: ModelGraph, settled: Collection[str]) -> list[str]:
    """Return the names of the free variables that still need a value before data can be drawn.

    Those in `settled` do not, nor do random effects, whose priors depend on other free variables.
    """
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
