"""Source lines for the functions that pass flat vectors in and out of a compiled graph.

The source holds only numbers and dtypes: no name or text of the user's reaches it.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from pytensor.graph import Variable


def _tuple(items: Sequence[Any]) -> str:
    return "(" + "".join(f"{item}, " for item in items) + ")"


def _typed(variable: Variable, conversion: str) -> str:
    dtype = "bool_" if variable.dtype == "bool" else variable.dtype
    return "" if dtype == "float64" else f".{conversion}(np.{dtype})"


def _unpack_source(variables: Sequence[Variable], conversion: str) -> list[str]:
    lines = ["at = 0"]
    for i, variable in enumerate(variables):
        lengths = [f"int(packed[at + {axis}])" for axis in range(variable.ndim)]
        lines += [
            f"shape{i} = {_tuple(lengths)}",
            f"start = at + {variable.ndim}",
            f"at = start + {' * '.join(lengths) or 1}",
            f"a{i} = packed[start:at]{_typed(variable, conversion)}.reshape(shape{i})",
        ]
    return lines


def prepare_source(
    inputs: Sequence[Variable],
    computed: Sequence[Variable],
    stored: Sequence[Variable],
    weights: Sequence[float],
) -> list[str]:
    """The `weights` of the targets come last, where a loop can change them."""
    lines = ["def kernel(packed):", *_unpack_source(inputs, "astype")]
    if computed:
        lines.append(f"results = inner{_tuple([f'a{i}' for i in range(len(inputs))])}")
    for i, v in enumerate(stored):
        value = f"a{inputs.index(v)}" if v in inputs else f"results[{computed.index(v)}]"
        lines.append(f"b{i} = np.asarray({value})")
    sizes = "".join(f" + b{i}.size + {v.ndim}" for i, v in enumerate(stored))
    lines += [f"out = np.empty({len(weights)}{sizes})", "at = 0"]
    for i, variable in enumerate(stored):
        lines += [f"out[at + {axis}] = b{i}.shape[{axis}]" for axis in range(variable.ndim)]
        lines.append(f"at = put(out.view(np.{variable.dtype}), at + {variable.ndim}, b{i})")
    lines += [f"out[at + {k}] = {weight!r}" for k, weight in enumerate(weights)]
    return [*lines, "return out"]


def evaluate_source(
    parameters: Sequence[Variable],
    shapes: Sequence[tuple[int | None, ...]],
    slots: Sequence[Variable],
    outputs: int,
    weights: int,
    *,
    random: bool,
) -> list[str]:
    lines = [f"def kernel(x, packed{', rng' if random else ''}):", *_unpack_source(slots, "view")]
    arguments = []
    open_lengths = (f"a{len(slots) - 1}[{i}]" for i in itertools.count())  # in the last slot
    lines.append("at = 0")
    for i, (variable, shape) in enumerate(zip(parameters, shapes, strict=True)):
        lengths = [next(open_lengths) if length is None else str(length) for length in shape]
        lines += [
            f"start, at = at, at + {' * '.join(lengths) or 1}",
            f"p{i} = x[start:at]{_typed(variable, 'astype')}.reshape({_tuple(lengths)})",
        ]
        arguments.append(f"p{i}")
    arguments += [f"a{i}" for i in range(len(slots))]
    arguments += [f"packed[packed.size - {weights}:]"] * bool(weights) + ["rng"] * random
    lines.append(f"results = inner{_tuple(arguments)}")
    lines += [f"b{i} = np.asarray(results[{i}])" for i in range(outputs)]
    lines += [f"out = np.empty({' + '.join(f'b{i}.size' for i in range(outputs))})", "at = 0"]
    lines += [f"at = put(out, at, b{i})" for i in range(outputs)]
    return [*lines, f"return out, results[{outputs}]" if random else "return out"]
