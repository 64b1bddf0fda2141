"""Writes the source of the wrappers that pass flat vectors in and out of a compiled graph.

Each wrapper is a `def` line followed by the lines of its body. It calls the graph as `inner`.
The source holds only numbers and dtypes: no name or text of the user's reaches it.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from pytensor.graph import Variable


def prepare_source(
    inputs: Sequence[Variable],
    computed: Sequence[Variable],
    stored: Sequence[Variable],
    weights: Sequence[float],
) -> list[str]:
    """Return the source of `prepare`, which unpacks `inputs` and returns `stored`, packed.

    Each stored variable is either one of the inputs or among those `computed` by the graph. The
    targets' `weights` come last in the result, where a loop can change them.
    """
    lines = ["def kernel(packed):", *_unpack_source(inputs, "astype")]
    if computed:
        lines.append(f"results = inner{_tuple_source([f'array{i}' for i in range(len(inputs))])}")
    for i, variable in enumerate(stored):
        if variable in inputs:
            lines.append(f"output{i} = np.asarray(array{inputs.index(variable)})")
        else:
            lines.append(f"output{i} = np.asarray(results[{computed.index(variable)}])")
    sizes = "".join(f" + output{i}.size + {variable.ndim}" for i, variable in enumerate(stored))
    lines += [f"out = np.empty({len(weights)}{sizes})", "offset = 0"]
    for i, variable in enumerate(stored):
        axes = range(variable.ndim)
        lines += [f"out[offset + {axis}] = output{i}.shape[{axis}]" for axis in axes]
        # Integers are stored as their bits, so that `evaluate` need not convert them.
        typed_out = f"out.view(np.{variable.dtype})"
        lines.append(f"offset = write_flat({typed_out}, offset + {variable.ndim}, output{i})")
    lines += [f"out[offset + {k}] = {weight!r}" for k, weight in enumerate(weights)]
    return [*lines, "return out"]


def evaluate_source(
    parameters: Sequence[Variable],
    shapes: Sequence[tuple[int | None, ...]],
    loaded: Sequence[Variable],
    n_outputs: int,
    n_weights: int,
    *,
    random: bool,
) -> list[str]:
    """Return the source of `evaluate`, which returns the graph's outputs as one flat vector.

    It reads `parameters` from the point `x`, and `loaded` and any weights from what `prepare`
    returned. The last of `loaded` holds any lengths that `shapes` gives as None. If `random`, it
    also takes a generator, and returns that generator's new state.
    """
    lines = [f"def kernel(x, packed{', rng' if random else ''}):", *_unpack_source(loaded, "view")]
    unknown_lengths = (f"array{len(loaded) - 1}[{i}]" for i in itertools.count())
    lines.append("offset = 0")
    for i, (variable, shape) in enumerate(zip(parameters, shapes, strict=True)):
        lengths = [next(unknown_lengths) if length is None else str(length) for length in shape]
        values = f"x[start:offset]{_conversion_source(variable, 'astype')}"
        lines += [
            f"start, offset = offset, offset + {' * '.join(lengths) or 1}",
            f"parameter{i} = {values}.reshape({_tuple_source(lengths)})",
        ]

    arguments = [f"parameter{i}" for i in range(len(parameters))]
    arguments += [f"array{i}" for i in range(len(loaded))]
    if n_weights:
        arguments.append(f"packed[packed.size - {n_weights}:]")
    if random:
        arguments.append("rng")
    lines.append(f"results = inner{_tuple_source(arguments)}")

    lines += [f"output{i} = np.asarray(results[{i}])" for i in range(n_outputs)]
    total_size = " + ".join(f"output{i}.size" for i in range(n_outputs))
    lines += [f"out = np.empty({total_size})", "offset = 0"]
    lines += [f"offset = write_flat(out, offset, output{i})" for i in range(n_outputs)]
    return [*lines, f"return out, results[{n_outputs}]" if random else "return out"]


def _unpack_source(variables: Sequence[Variable], method: str) -> list[str]:
    """Return lines that read `array0`, `array1` and so on from the vector `packed`."""
    lines = ["offset = 0"]
    for i, variable in enumerate(variables):
        lengths = [f"int(packed[offset + {axis}])" for axis in range(variable.ndim)]
        values = f"packed[start:offset]{_conversion_source(variable, method)}"
        lines += [
            f"shape{i} = {_tuple_source(lengths)}",
            f"start = offset + {variable.ndim}",
            f"offset = start + {' * '.join(lengths) or 1}",
            f"array{i} = {values}.reshape(shape{i})",
        ]
    return lines


def _conversion_source(variable: Variable, method: str) -> str:
    """Return the call of `astype` or `view`, if any, that gives floats the variable's dtype."""
    dtype = "bool_" if variable.dtype == "bool" else variable.dtype
    return "" if dtype == "float64" else f".{method}(np.{dtype})"


def _tuple_source(items: Sequence[Any]) -> str:
    return "(" + "".join(f"{item}, " for item in items) + ")"
