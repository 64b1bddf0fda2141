"""A digest of each part of a model, the same in every process, to say what has changed."""

import hashlib
from collections.abc import Collection
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable

from pymc_gpdesign.posterior.model.graph import ModelGraph
from pymc_gpdesign.posterior.model.problem import Problem


def digest(*items: Any) -> str:
    hashed = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray) and item.dtype.kind != "O":
            hashed.update(item.tobytes())
            item = item.dtype, item.shape
        hashed.update(f"{item};".encode())
    return hashed.hexdigest()[:16]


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

    def describe(root: Variable, known: dict[Variable, str]) -> str:
        waiting = [root]
        while waiting:  # not recursive: a sum written in a loop makes a very deep graph
            variable = waiting[-1]
            inputs = variable.owner.inputs if variable.owner else []
            if missing := [v for v in inputs if v not in known]:
                waiting += missing
            elif waiting.pop() not in known:
                inner = getattr(variable.owner.op, "inner_outputs", []) if variable.owner else []
                parts = [*(known[v] for v in inputs), *(describe(v, {}) for v in inner)]
                known[variable] = digest(_own_content(variable), *parts)
        return known[root]

    parts = {}
    for kind, variables in kinds.items():
        for variable in variables:
            others = {v: name for v, name in names.items() if v is not variable}
            observed = [model.rvs_to_values[variable]] if variable in model.observed_RVs else []
            transform = type(model.rvs_to_transforms.get(variable)).__name__
            described = (describe(v, dict(others)) for v in (variable, *observed))
            parts[f"{kind} {variable.name!r}"] = digest(transform, *described)
    return parts


def _own_content(variable: Variable) -> Any:
    if variable.owner is not None:
        # Some operations print an address, which differs between processes.
        return str(variable.owner.op).partition(" at 0x")[0], variable.index
    if isinstance(variable, Constant):
        return variable.data
    if isinstance(variable, SharedVariable) and hasattr(variable, "ndim"):
        return variable.get_value()
    return None
