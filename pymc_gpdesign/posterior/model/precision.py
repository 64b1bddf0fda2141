"""A single-precision graph in double precision, which Newton steps and differences need."""

from collections.abc import Mapping, Sequence

import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, Variable
from pytensor.tensor.math import Prod, Sum

from pymc_gpdesign.posterior.model.traversal import is_cast, rebuilt


def double(variable: Variable) -> Variable:
    """An input in place of this one, if it is in single precision."""
    if not _is_single(variable):
        return variable
    return variable.type.clone(dtype="float64")(name=variable.name)


def in_double_precision(
    outputs: Sequence[Variable], swaps: Mapping[Variable, Variable]
) -> list[Variable]:
    return rebuilt(outputs, swaps, _remade)


def _is_single(variable: Variable) -> bool:
    return isinstance(variable.type, pt.TensorType) and variable.dtype == "float32"


def _widened(variable: Variable) -> Variable:
    if not _is_single(variable):
        return variable
    if isinstance(variable, Constant):
        return pt.constant(variable.data.astype("float64"))
    return variable.astype("float64")


def _remade(node: Apply, inputs: list[Variable]) -> list[Variable]:
    op, inputs = node.op, [_widened(variable) for variable in inputs]
    if _is_single(node.outputs[0]):
        # These carry their type with them.
        if is_cast(node):
            return [inputs[0].astype("float64")]
        if isinstance(op, Sum | Prod):
            return [type(op)(axis=op.axis)(*inputs)]
        if type(op).__name__ == "MakeVector":
            return [pt.stack(inputs).astype("float64")]
    if not hasattr(op, "inner_outputs"):
        try:
            return [_widened(variable) for variable in op.make_node(*inputs).outputs]
        except TypeError:  # an Op of one type alone stays in single precision
            pass
    pairs = zip(inputs, node.inputs, strict=True)
    inputs = [new.astype("float32") if _is_single(old) else new for new, old in pairs]
    return [_widened(variable) for variable in node.clone_with_new_inputs(inputs).outputs]
