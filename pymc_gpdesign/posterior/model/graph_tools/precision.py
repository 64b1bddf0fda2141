"""Converts a single-precision graph to double, which Newton steps and finite differences need."""

from collections.abc import Mapping, Sequence

import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Variable
from pytensor.tensor.math import Prod, Sum

from pymc_gpdesign.posterior.model.graph_tools.traversal import is_cast, rebuilt


def float64_input(variable: Variable) -> Variable:
    """Return a new float64 input in place of a float32 one, and any other input as it is."""
    if not _is_float32(variable):
        return variable
    return variable.type.clone(dtype="float64")(name=variable.name)


def in_double_precision(
    outputs: Sequence[Variable], replacements: Mapping[Variable, Variable]
) -> list[Variable]:
    """Return the outputs computed in float64, with their inputs swapped by `replacements`."""
    return rebuilt(outputs, replacements, _node_in_float64)


def _is_float32(variable: Variable) -> bool:
    return isinstance(variable.type, pt.TensorType) and variable.dtype == "float32"


def _upcast(variable: Variable) -> Variable:
    """Return a float32 variable as float64, and any other as it is."""
    if not _is_float32(variable):
        return variable
    if isinstance(variable, Constant):
        return pt.constant(variable.data.astype("float64"))
    return variable.astype("float64")


def _node_in_float64(node: Apply, inputs: list[Variable]) -> list[Variable]:
    """Return the outputs of the node's Op on these inputs, computed in float64 if it can be."""
    op = node.op
    inputs = [_upcast(variable) for variable in inputs]
    if _is_float32(node.outputs[0]):
        # These Ops store their output's dtype, so float64 inputs alone would not change it.
        if is_cast(node):
            return [inputs[0].astype("float64")]
        if isinstance(op, Sum | Prod):
            return [type(op)(axis=op.axis)(*inputs)]
        if type(op).__name__ == "MakeVector":
            return [pt.stack(inputs).astype("float64")]
    if not hasattr(op, "inner_outputs"):
        try:
            return [_upcast(variable) for variable in op.make_node(*inputs).outputs]
        except TypeError:  # an Op that takes only one dtype stays in single precision
            pass
    pairs = zip(inputs, node.inputs, strict=True)
    inputs = [new.astype("float32") if _is_float32(old) else new for new, old in pairs]
    return [_upcast(variable) for variable in node.clone_with_new_inputs(inputs).outputs]
