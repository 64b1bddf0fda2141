"""Walking and rebuilding PyTensor graphs."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import ancestors, toposort, walk
from pytensor.scalar import Cast
from pytensor.tensor.shape import Shape, Shape_i


def depends_on(outputs: Iterable[Variable], inputs: Iterable[Variable]) -> bool:
    return not set(inputs).isdisjoint(ancestors(outputs))


def read_by_value(outputs: Iterable[Variable], blockers: Iterable[Variable] = ()) -> set[Variable]:
    """The ancestors of which more than the shape matters. The walk ends at `blockers`."""
    blocked = set(blockers)

    def inputs(variable: Variable) -> list[Variable]:
        node = variable.owner
        ends = node is None or variable in blocked or isinstance(node.op, Shape | Shape_i)
        return [] if ends else node.inputs

    return set(walk(outputs, inputs))


def is_cast(node: Apply | None) -> bool:
    return node is not None and isinstance(getattr(node.op, "scalar_op", None), Cast)


def without_casts(variable: Variable) -> Variable:
    while is_cast(variable.owner):
        variable = variable.owner.inputs[0]
    return variable


def is_shared_array(variable: Variable) -> bool:
    return isinstance(variable, SharedVariable) and hasattr(variable, "ndim")


def is_generator(variable: Variable) -> bool:
    return type(variable.type).__name__ == "RandomGeneratorType"


def rebuilt(
    outputs: Sequence[Variable],
    swaps: Mapping[Variable, Variable],
    remake: Callable[[Apply, list[Variable]], Sequence[Variable]],
) -> list[Variable]:
    """`remake(node, inputs)` gives each node's new outputs, from its new inputs."""
    new = dict(swaps)
    for node in toposort(outputs):
        made = remake(node, [new.get(variable, variable) for variable in node.inputs])
        new.update(zip(node.outputs, made, strict=True))
    return [new.get(variable, variable) for variable in outputs]
