"""Digests of values and of graphs that are the same in every process.

Checkpoints store them, so the way in which they are computed must not change.
"""

import hashlib
from typing import Any

import numpy as np
from pytensor.graph import Constant, Variable

from pymc_gpdesign.posterior.model.graph_tools.traversal import is_shared_array


def digest(*items: Any) -> str:
    """Return a short hash of the items: of an array's bytes, and of anything else's text."""
    hasher = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray) and item.dtype.kind != "O":
            hasher.update(item.tobytes())
            item = item.dtype, item.shape
        hasher.update(f"{item};".encode())
    return hasher.hexdigest()[:16]


def graph_digest(
    root: Variable, known: dict[Variable, str], *, number_inner_inputs: bool = True
) -> str:
    """Return a hash of the operations and constants that compute `root`.

    A variable in `known` is represented by its text there, whatever computes it. The digests of
    the remaining variables are added to `known`. Unless `number_inner_inputs`, the inputs of an
    inner graph, such as a Scan's, are not told apart.
    """
    stack = [root]
    while stack:  # not recursive: a sum written in a loop makes a very deep graph
        variable = stack[-1]
        inputs = variable.owner.inputs if variable.owner else []
        if variable in known:
            stack.pop()
        elif unhashed := [parent for parent in inputs if parent not in known]:
            stack += unhashed
        else:
            input_digests = [known[parent] for parent in inputs]
            inner_digests = _inner_digests(variable, number_inner_inputs)
            known[variable] = digest(_content(variable), *input_digests, *inner_digests)
    return known[root]


def _inner_digests(variable: Variable, number_inner_inputs: bool) -> list[str]:
    """Return a digest for each output of the inner graph, if any, of the variable's Op."""
    op = variable.owner.op if variable.owner else None
    inner_inputs = getattr(op, "inner_inputs", []) if number_inner_inputs else []
    numbers = {inner_input: str(i) for i, inner_input in enumerate(inner_inputs)}
    return [
        graph_digest(output, dict(numbers), number_inner_inputs=number_inner_inputs)
        for output in getattr(op, "inner_outputs", [])
    ]


def _content(variable: Variable) -> Any:
    """Return what identifies a variable apart from its inputs: its Op, or else its value."""
    if variable.owner is not None:
        # Some operations print an address, which differs between processes.
        return str(variable.owner.op).partition(" at 0x")[0], variable.index
    if isinstance(variable, Constant):
        return variable.data
    if is_shared_array(variable):
        return variable.get_value()
    return None
