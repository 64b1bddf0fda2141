"""Turns a function that builds a model from data into one model that follows any data.

The function is tried on altered copies of the pilot data. Each constant of its model then turns
out to be fixed, to be one of the arrays or its length, or to be derived from the arrays. A derived
one is found for each data set by calling the function again, and nothing is compiled again.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from cachetools import LRUCache
from pytensor.graph import Variable

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model.graph_tools.compiler_messages import announce_stage
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import compiling
from pymc_gpdesign.posterior.model.graph_tools.digests import digest
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.evaluation import EVALUATION_ERRORS
from pymc_gpdesign.posterior.model.problem.model_graph import LEARNING_RATE, copy_model
from pymc_gpdesign.posterior.model.rebuilding.built_model import (
    USE_PM_DATA,
    Builder,
    BuiltModel,
    check_structure,
    same_array,
    wide_dtype,
)
from pymc_gpdesign.posterior.model.rebuilding.constant_matching import data_variable
from pymc_gpdesign.posterior.model.rebuilding.derived_constants import DerivedConstants
from pymc_gpdesign.posterior.model.rebuilding.model_copy import copy_with_data
from pymc_gpdesign.posterior.model.rebuilding.replace_constants import densities_near_start

# By the function, its data and the model that it builds from them. A design with other looks then
# gets the same model, which is compiled already.
_ADAPTED: LRUCache = LRUCache(16)
# So many rows that a cap on their number, as in min(n, 100), shows.
MANY_ROWS = 1000


class Probe(NamedTuple):
    """Altered pilot data, and the model that was built on them.

    `altered` names the array whose values differ from the pilot's. It is None if only lengths do.
    """

    altered: str | None
    data: Data
    built: BuiltModel


@dataclass(frozen=True)
class CheckedBuilder:
    """Builds the model on a data set, and checks all that the adapted model takes for granted.

    Attributes
    ----------
    structure : tuple
        That of the model on the pilot data.
    fixed : dict of ndarray
        The value of each leaf that does not change, by its position.
    arrays, lengths : dict of str
        The name of the array that a leaf is, or whose length it is, by the leaf's position.
    """

    build: Builder
    structure: tuple
    fixed: dict[int, np.ndarray]
    arrays: dict[int, str]
    lengths: dict[int, str]

    def __call__(self, data: Data) -> list[np.ndarray]:
        """Return the value of each of the model's leaves."""
        built = self.build(data)
        check_structure(built, self.structure)
        expected = self.fixed | {k: data[name] for k, name in self.arrays.items()}
        for k, name in self.lengths.items():
            expected[k] = np.full(built.values[k].shape, len(data[name]))
        for k, value in expected.items():
            _check_unchanged(built.values[k], value)
        return built.values


@dataclass(frozen=True)
class AdaptedFunction:
    """A user's function, with the one model that equals what it builds from any data.

    Attributes
    ----------
    of_shapes : list of int
        The positions of the leaves that are derived from the arrays' shapes alone.
    """

    model: pm.Model
    values_for: CheckedBuilder
    of_shapes: list[int]

    def check(self, data: Data) -> None:
        """Raise unless the function builds this very model from these data.

        That covers a dependence on the data which the altered pilot data did not show.
        """
        pilot = self.values_for.build.pilot
        data = {name: data.get(name, array) for name, array in pilot.items()}
        values = self.values_for(data)
        if self.of_shapes:
            filled = self.values_for({k: np.resize(pilot[k], data[k].shape) for k in pilot})
            for k in self.of_shapes:
                _check_unchanged(values[k], filled[k])


def _check_unchanged(value: np.ndarray, expected: np.ndarray) -> None:
    """Raise unless a constant has the value that the adapted model gives it."""
    if not same_array(value, expected):
        shown = [np.array2string(v, threshold=6, precision=6) for v in (value, expected)]
        raise ValueError(
            f"For these data the model's function made the constant {shown[0]}, where {shown[1]} "
            "was expected from the way it treats `data`. It must depend on nothing but its "
            f"argument, and `data` should be like a trial's. Or: {USE_PM_DATA}"
        )


def adapt_function(
    function: Callable[[Any], pm.Model],
    pilot: Data,
    table_type: Callable[[dict], Any],
    *,
    needs_rate: bool,
) -> AdaptedFunction:
    """Return the function with its model, which has a pm.Data for each array of `pilot`.

    The function is given a `table_type` of the arrays. For `needs_rate`, see `copy_with_data`.
    """
    build = Builder(function, pilot, table_type, (LEARNING_RATE,) * needs_rate)
    source = build(pilot)
    # The cached value holds the function, so no other function can come to have its id.
    key = digest(id(function), table_type, needs_rate, *pilot, *pilot.values())
    key = digest(key, source.structure, *source.values)
    if key not in _ADAPTED:
        with compiling():
            _ADAPTED[key] = _adapt(build, source, needs_rate)
    return _ADAPTED[key]


def _adapt(build: Builder, source: BuiltModel, needs_rate: bool) -> AdaptedFunction:
    pilot = build.pilot
    again = build(pilot)  # which differs if the function draws random values
    check_structure(again, source.structure)
    for value, repeated in zip(source.values, again.values, strict=True):
        _check_unchanged(repeated, value)
    probes = [Probe(None, pilot, source), *_probes(build, source.structure, _changes(pilot))]

    fixed, arrays, lengths, sources = {}, {}, {}, {}
    for k, value in enumerate(source.values):
        changing = [probe for probe in probes if not same_array(probe.built.values[k], value)]
        if not changing:
            fixed[k] = value
        elif name := _always(k, probes, same_array):
            arrays[k] = name
        elif name := _always(k, probes, _is_length):
            lengths[k] = name
        else:
            sources[k] = {probe.altered for probe in changing if probe.altered}
    read = {*arrays.values(), *(name for names in sources.values() for name in names)}
    if unread := [name for name in pilot if name not in read]:
        raise ValueError(
            f"The model does not change with the values of {listed(unread)}. Have its function "
            "take them from its argument, or leave them out of `data`."
        )
    values_for = CheckedBuilder(build, source.structure, fixed, arrays, lengths)

    def find_replacements() -> dict[Variable, Variable]:
        data = {name: data_variable(name, array) for name, array in pilot.items()}
        expressions = {k: data[name] for k, name in arrays.items()}
        for k, name in lengths.items():
            expressions[k] = pt.full(source.values[k].shape, data[name].shape[0])
        expressions = {k: v.astype(wide_dtype(source.values[k])) for k, v in expressions.items()}
        expressions |= _derived(values_for, probes, sources, data)
        return {source.leaves[k]: _like(source.leaves[k], v) for k, v in expressions.items()}

    model = copy_with_data(source.model, pilot, find_replacements, needs_rate=needs_rate)
    _check_on_other_data(model, build, probes)
    if any(sources.values()):
        announce_stage(
            "The model's function computes with the data's values, so each data set will take some "
            "milliseconds to build. It is faster to compute with pm.Data inside the function"
        )
    return AdaptedFunction(model, values_for, [k for k, names in sources.items() if not names])


def _changes(pilot: Data) -> Iterator[tuple[str | None, Data]]:
    """Yield arrays with other values, by name, and then arrays with other numbers of rows."""
    for name, array in pilot.items():
        yield from ((name, {name: altered}) for altered in _alterations(array))
    arrays = [name for name, array in pilot.items() if array.ndim]
    aligned = [tuple(k for k in arrays if len(pilot[k]) == len(pilot[name])) for name in arrays]
    for names in dict.fromkeys([*aligned, *((name,) for name in arrays)]):
        rows = len(pilot[names[0]])
        for count in dict.fromkeys((2 * rows, rows + 1, max(rows // 2, 2), max(rows, MANY_ROWS))):
            yield None, {name: pilot[name][np.arange(count) % rows] for name in names}


def _probes(
    build: Builder, structure: tuple, changes: Iterable[tuple[str | None, Data]]
) -> Iterator[Probe]:
    """Yield the model on the pilot data with each change that the function accepts."""
    for altered, change in changes:
        data = build.pilot | change
        try:
            built = build(data)
        except (*EVALUATION_ERRORS, ArithmeticError, LookupError):
            continue  # these made-up data do not suit the model, as when rows no longer line up
        check_structure(built, structure)
        yield Probe(altered, data, built)


def _alterations(array: np.ndarray) -> Iterator[np.ndarray]:
    """Yield arrays like this one that between them have another order, centre, spread and range."""
    levels = np.unique(array)
    if len(levels) < 2:
        altered = array.copy()
        altered.flat[:1] = array.flat[:1] == 0 if array.dtype == bool else array.flat[:1] + 1
        yield altered
        return
    yield np.roll(array, 1, axis=0)
    if len(levels) > 2:
        yield np.maximum(array, levels[1])
        yield np.minimum(array, levels[-2])
    yield np.where(np.arange(array.size).reshape(array.shape) % 3, levels[-1], array)
    if array.dtype.kind == "f" and (array % 1).any():  # whole numbers may be codes or indices
        yield from (array * 30, array / 30)


def _always(
    k: int, probes: list[Probe], matches: Callable[[np.ndarray, np.ndarray], bool]
) -> str | None:
    """Return the name of an array that leaf `k` matches in every probe, or None."""
    for name in probes[0].data:
        if all(matches(probe.built.values[k], probe.data[name]) for probe in probes):
            return name
    return None


def _is_length(value: np.ndarray, array: np.ndarray) -> bool:
    return bool(value.size == 1 and array.ndim and value.item() == len(array))


def _derived(
    values_for: CheckedBuilder,
    probes: list[Probe],
    sources: dict[int, set[str]],
    data: dict[str, Variable],
) -> dict[int, Variable]:
    """Return an expression for each derived leaf, whose `sources` are the arrays that it reads."""
    expressions: dict[int, Variable] = {}
    for of_shapes in (True, False):
        if positions := [k for k, names in sources.items() if of_shapes != bool(names)]:
            types = {k: _type_of([probe.built.values[k] for probe in probes]) for k in positions}
            read = [[i for i, name in enumerate(data) if name in sources[k]] for k in positions]
            pilot = values_for.build.pilot
            op = DerivedConstants(values_for, pilot, types, read, of_shapes=of_shapes)
            node = op.make_node(*(v.shape if of_shapes else v for v in data.values()))
            expressions |= zip(positions, node.outputs, strict=True)
    return expressions


def _type_of(values: list[np.ndarray]) -> pt.TensorType:
    """Return the type that holds all these values. Only lengths that they share are fixed."""
    axes = zip(*(value.shape for value in values), strict=True)
    shape = [lengths[0] if len(set(lengths)) == 1 else None for lengths in axes]
    return pt.TensorType(np.result_type(*{value.dtype for value in values}).name, shape)


def _like(leaf: Variable, expression: Variable) -> Variable:
    """Return the expression as the leaf's kind of variable. The bound of a slice is no tensor."""
    return expression if isinstance(leaf.type, pt.TensorType) else pt.scalar_from_tensor(expression)


def _check_on_other_data(model: pm.Model, build: Builder, probes: list[Probe]) -> None:
    """Raise unless the model has the function's log density on other values, and on more rows.

    A number that a custom log density or a loop's body holds is no leaf, and shows only here.
    """
    altered = {probe.altered: probe.data[probe.altered] for probe in probes if probe.altered}
    longer = [probe for probe in probes[1:] if not probe.altered]
    for probe in (*_probes(build, probes[0].built.structure, [(None, altered)]), *longer[:1]):
        copy = copy_model(model)
        pm.set_data(probe.data, model=copy)
        try:
            expected, actual = densities_near_start(probe.built.model, copy)
        except EVALUATION_ERRORS:
            continue  # as in `_probes`
        if not np.allclose(expected, actual, rtol=1e-8, equal_nan=True):
            raise ValueError(
                "The model's function computes a number from the data inside a custom log density "
                "or a loop, where it cannot be replaced. Pass it in as a parameter of that "
                f"distribution or loop. Or: {USE_PM_DATA}"
            )
