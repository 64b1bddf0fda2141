"""Digests of values and of graphs, the same in every process."""

import hashlib
from typing import Any

import numpy as np
from pytensor.graph import Constant, Variable

from pymc_gpdesign.posterior.model.traversal import is_shared_array


def digest(*items: Any) -> str:
    hashed = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray) and item.dtype.kind != "O":
            hashed.update(item.tobytes())
            item = item.dtype, item.shape
        hashed.update(f"{item};".encode())
    return hashed.hexdigest()[:16]


def graph_digest(root: Variable, known: dict[Variable, str], *, numbered: bool = True) -> str:
    """`known` variables count by their text alone, and gain the rest.

    Unless `numbered`, the inputs of an inner graph are not told apart.
    """
    waiting = [root]
    while waiting:  # not recursive: a sum written in a loop makes a very deep graph
        variable = waiting[-1]
        inputs = variable.owner.inputs if variable.owner else []
        if variable not in known and (missing := [v for v in inputs if v not in known]):
            waiting += missing
        elif waiting.pop() not in known:
            op = variable.owner.op if variable.owner else None
            names = {v: str(i) for i, v in enumerate(getattr(op, "inner_inputs", [])) if numbered}
            inner = [
                graph_digest(v, dict(names), numbered=numbered)
                for v in getattr(op, "inner_outputs", [])
            ]
            known[variable] = digest(_own_content(variable), *(known[v] for v in inputs), *inner)
    return known[root]


def _own_content(variable: Variable) -> Any:
    if variable.owner is not None:
        # Some operations print an address, which differs between processes.
        return str(variable.owner.op).partition(" at 0x")[0], variable.index
    if isinstance(variable, Constant):
        return variable.data
    if is_shared_array(variable):
        return variable.get_value()
    return None
