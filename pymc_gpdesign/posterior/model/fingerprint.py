"""A digest of each part of a model, the same in every process, to say what has changed.

Checkpoints hold these digests, so they are never computed in another way. What they leave out,
such as a custom log density or a transform's settings, is in the graph's `definition`.
"""

from collections.abc import Collection

from pymc_gpdesign.posterior.model.digests import digest, graph_digest
from pymc_gpdesign.posterior.model.graph import ModelGraph
from pymc_gpdesign.posterior.model.problem import Problem


def model_parts(problem: Problem, supplied: Collection[str]) -> dict[str, str]:
    """By the words for each part. The placeholders of `supplied` data are not part of a model."""
    graph = problem.graph
    kept = [name for name in graph.used_names if name in graph.data_names and name not in supplied]
    data = {f"the model's data {name!r}": digest(problem.constants[name]) for name in kept}
    return graph.once("parts", lambda: _variables(graph)) | data


def _variables(graph: ModelGraph) -> dict[str, str]:
    model = graph.model
    kinds = {
        "the prior of": model.free_RVs,
        "the model's likelihood": model.observed_RVs,
        "the model's loss": model.potentials,
        "the model's Deterministic": model.deterministics,
    }
    names = {v: name for name, v in (*model.named_vars.items(), *graph.shared.items())}

    parts = {}
    for kind, variables in kinds.items():
        for variable in variables:
            others = {v: name for v, name in names.items() if v is not variable}
            observed = [model.rvs_to_values[variable]] if variable in model.observed_RVs else []
            transform = type(model.rvs_to_transforms.get(variable)).__name__
            described = (
                graph_digest(v, dict(others), numbered=False) for v in (variable, *observed)
            )
            parts[f"{kind} {variable.name!r}"] = digest(transform, *described)
    return parts
