"""Helpers that walk and rebuild PyTensor graphs."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import ancestors, toposort, walk
from pytensor.scalar import Cast
from pytensor.tensor.shape import Shape, Shape_i


def depends_on(outputs: Iterable[Variable], inputs: Iterable[Variable]) -> bool:
    """Return whether any of the outputs is, or is computed from, any of the inputs."""
    return not set(inputs).isdisjoint(ancestors(outputs))


def read_by_value(outputs: Iterable[Variable], blockers: Iterable[Variable] = ()) -> set[Variable]:
    """Return the outputs and those of their ancestors whose values matter, not just their shapes.

    The walk includes `blockers`, but does not go past them. An Op may list, in `inputs_read`, the
    positions of the inputs that matter to each of its outputs.
    """
    blocked = set(blockers)

    def parents(variable: Variable) -> list[Variable]:
        node = variable.owner
        if node is None or variable in blocked or isinstance(node.op, Shape | Shape_i):
            return []
        if hasattr(node.op, "inputs_read"):
            return [node.inputs[k] for k in node.op.inputs_read[variable.index]]
        return node.inputs

    return set(walk(outputs, parents))


def is_cast(node: Apply | None) -> bool:
    """Return whether the node only changes its input's dtype."""
    return node is not None and isinstance(getattr(node.op, "scalar_op", None), Cast)


def is_selection(node: Apply) -> bool:
    """Return whether the node takes some of an array's elements, by an index or a slice."""
    name = type(node.op).__name__
    return "Subtensor" in name and "Inc" not in name


def without_casts(variable: Variable) -> Variable:
    """Return the variable as it was before any final changes of dtype."""
    while is_cast(variable.owner):
        variable = variable.owner.inputs[0]
    return variable


def without_unary_ops(variable: Variable) -> Variable:
    """Return the variable as it was before any final operations with one input, such as casts."""
    while variable.owner is not None and len(variable.owner.inputs) == 1:
        variable = variable.owner.inputs[0]
    return variable


def is_shared_array(variable: Variable) -> bool:
    """Return whether this is a shared tensor, as opposed to a shared random generator."""
    return isinstance(variable, SharedVariable) and hasattr(variable, "ndim")


def is_generator(variable: Variable) -> bool:
    """Return whether the variable holds a random generator."""
    return type(variable.type).__name__ == "RandomGeneratorType"


def rebuilt(
    outputs: Sequence[Variable],
    replacements: Mapping[Variable, Variable],
    rebuild_node: Callable[[Apply, list[Variable]], Sequence[Variable]],
) -> list[Variable]:
    """Return the outputs of a graph that is rebuilt node by node, from its inputs onwards.

    `replacements` maps old variables to new ones. `rebuild_node(node, new_inputs)`
    returns a node's new outputs.
    """
    new_of = dict(replacements)
    for node in toposort(outputs, replacements):
        new_inputs = [new_of.get(variable, variable) for variable in node.inputs]
        new_of.update(zip(node.outputs, rebuild_node(node, new_inputs), strict=True))
    return [new_of.get(variable, variable) for variable in outputs]
