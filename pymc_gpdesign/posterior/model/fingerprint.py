"""What identifies a model in a checkpoint, so that a resumed run can say what has changed.

Checkpoints hold these values, so the way in which they are computed must not change. What the
digests of the parts leave out, such as a custom log density or a transform's settings, is in the
graph's `definition`.
"""

from collections.abc import Collection

import numpy as np

from pymc_gpdesign.posterior.model.data_checks.indices import check_indices
from pymc_gpdesign.posterior.model.graph_tools.digests import digest, graph_digest
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.evaluation import evaluator
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph, shared_inputs
from pymc_gpdesign.posterior.model.problem.problem import Problem


def model_digests(problem: Problem, supplied: Collection[str]) -> dict[str, str]:
    """Return a digest of each part of the model, under the words that name it in a message.

    The placeholder values of the `supplied` data are not part of the model.
    """
    graph = problem.graph
    data_digests = {
        f"the model's data {name!r}": digest(problem.constants[name])
        for name in graph.used_names
        if name in graph.data_names and name not in supplied
    }
    return graph.once("variable digests", lambda: _variable_digests(graph)) | data_digests


def density_near_start(problem: Problem, data: Data) -> float:
    """Return the log density plus the target near the initial point, or 0 if that is not finite."""
    graph, size = problem.graph, problem.layout(data).size
    evaluate = evaluator(problem, "logp and target", lambda: [graph.logp, graph.target], data)
    check_indices(problem, data)
    offset = 0.01 * np.cos(np.arange(size)) * graph.continuous
    total = sum(evaluate(offset))
    return float(total) if np.isfinite(total) else 0.0


def _variable_digests(graph: ModelGraph) -> dict[str, str]:
    """Return a digest of each named variable, in which the other named ones count by name alone."""
    model = graph.as_written
    roles = {
        "the prior of": model.free_RVs,
        "the model's likelihood": model.observed_RVs,
        "the model's loss": model.potentials,
        "the model's Deterministic": model.deterministics,
    }
    names = {v: name for name, v in (*model.named_vars.items(), *shared_inputs(model).items())}

    digests = {}
    for role, variables in roles.items():
        for variable in variables:
            known = {v: name for v, name in names.items() if v is not variable}
            observed = [model.rvs_to_values[variable]] if variable in model.observed_RVs else []
            transform = type(model.rvs_to_transforms.get(variable)).__name__
            graph_digests = [
                graph_digest(root, dict(known), number_inner_inputs=False)
                for root in (variable, *observed)
            ]
            digests[f"{role} {variable.name!r}"] = digest(transform, *graph_digests)
    return digests
