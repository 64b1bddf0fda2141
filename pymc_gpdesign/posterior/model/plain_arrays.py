"""Rebuild a model that was written with plain arrays, which are recognized by their values."""

import itertools
import weakref
from collections.abc import Iterator

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant, Variable

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.model.batch import Data
from pymc_gpdesign.posterior.model.digests import digest
from pymc_gpdesign.posterior.model.graph import LEARNING_RATE, compiling
from pymc_gpdesign.posterior.model.probes import is_blank
from pymc_gpdesign.posterior.model.rebuilding import constants_in, observed_values, register_rebuilt

# With fewer rows, a number or a length that equals theirs could be anything.
TELLING_ROWS = 8

_REBUILT: weakref.WeakKeyDictionary = weakref.WeakKeyDictionary()


def with_data(source: pm.Model, arrays: Data, *, needs_rate: bool) -> pm.Model:
    """If it `needs_rate` and has no omega, one is put on its only Potential."""
    adds_rate = (
        needs_rate and LEARNING_RATE not in source.named_vars and len(source.potentials) == 1
    )
    key = digest(*arrays, *arrays.values(), *source.named_vars, adds_rate)
    built = _REBUILT.setdefault(source, {})
    if key not in built:
        _check_names(source, arrays)
        with compiling():
            built[key] = _rebuilt(source, arrays, adds_rate)
        _warn_of_counts(built[key], arrays)
    return built[key]


def _rebuilt(source: pm.Model, arrays: Data, adds_rate: bool) -> pm.Model:
    row_dims = {
        dims[0]: len(value.data)
        for rv, value in zip(source.observed_RVs, observed_values(source), strict=True)
        if (dims := source.named_vars_to_dims.get(rv.name)) and isinstance(value, Constant)
        if any(own.shape[:1] == value.data.shape[:1] for own in arrays.values())
        if not any(
            dims[0] in source.named_vars_to_dims.get(free.name, ()) for free in source.free_RVs
        )
    }
    renamed = {
        dim: dim + " level" * (dim in arrays) for dim in source.coords if dim not in row_dims
    }
    model = pm.Model(model=None, check_bounds=source.check_bounds)
    with model:
        for dim, name in renamed.items():
            model.add_coord(
                name,
                source.coords[dim],
                length=int(source.dim_lengths[dim].eval(mode="FAST_COMPILE")),
            )
        for variable in source.data_vars:
            model.register_data_var(variable, dims=_dims(source, variable, renamed))
        finder = _Finder(source, arrays)
        swaps = finder.swaps()
        omega = pm.Data(LEARNING_RATE, 1.0) if adds_rate else None
    for dim, length in source.dim_lengths.items():
        swaps[length] = (
            finder.rows(row_dims[dim]) if dim in row_dims else model.dim_lengths[renamed[dim]]
        )

    def name_of(variable: Variable) -> str:
        return variable.name + " in the model" * (variable.name in arrays)

    register_rebuilt(
        source,
        model,
        swaps,
        source.deterministics,
        name_of,
        lambda v: _dims(source, v, renamed),
        omega,
    )
    return model


def _dims(source: pm.Model, variable: Variable, renamed: dict[str, str]) -> tuple | None:
    dims = source.named_vars_to_dims.get(variable.name, ())
    return tuple(renamed[dim] for dim in dims) if dims and set(dims) <= set(renamed) else None


class _Finder:
    """Within a model's context, it makes the pm.Data as they are needed."""

    def __init__(self, source: pm.Model, arrays: Data) -> None:
        self._source, self._arrays, self._made = source, arrays, dict[str, Variable]()
        self._lengths = {len(value) for value in arrays.values() if value.ndim and len(value) > 1}

    def rows(self, length: int) -> Variable:
        name = next(name for name, value in self._arrays.items() if value.shape[:1] == (length,))
        return self._data(name).shape[0]

    def swaps(self) -> dict[Variable, Variable]:
        source, swaps, strays = self._source, {}, []
        terms = [*source.observed_RVs, *observed_values(source), *source.potentials]
        in_priors = set(constants_in(source.free_RVs))
        for constant in constants_in([*terms, *source.free_RVs, *source.deterministics]):
            values = np.asarray(constant.data)
            if values.dtype.kind not in "biuf" or (constant in in_priors and _is_uniform(values)):
                continue
            if (found := self._expression(values)) is not None:
                swaps[constant] = found.astype(constant.dtype)
            elif self._has_rows(values, constant in in_priors):
                strays.append(values)
        for name, value in self._arrays.items():
            if not value.ndim and sum(not c.ndim and c.data == value for c in swaps) > 1:
                raise ValueError(
                    f"The model holds the number {value} more than once, so {name!r} cannot be "
                    f"told apart from the rest. In the model, write {name} = pm.Data({name!r}, "
                    f"{name})."
                )
        absent = [name for name in self._arrays if name not in self._made]
        if strays or absent:
            raise _transformed(self._arrays, strays, absent)
        return swaps

    def _has_rows(self, values: np.ndarray, in_prior: bool) -> bool:
        least = TELLING_ROWS if in_prior or _is_uniform(values) else 0
        return any(length in self._lengths and length >= least for length in values.shape)

    def _data(self, name: str) -> Variable:
        if name not in self._made:
            value = self._arrays[name]
            self._made[name] = pm.Data(
                name, value.astype(float if value.dtype.kind == "f" else int)
            )
        return self._made[name]

    def _expression(self, values: np.ndarray) -> Variable | None:
        """An array as it stands, turned or with axes added; a column of one; or columns stacked."""
        for name, value in self._arrays.items():
            if _equal(values, value):
                return self._data(name)
        if (core := np.squeeze(values)).ndim and core.ndim < values.ndim:
            found, added = self._expression(core), np.flatnonzero(np.equal(values.shape, 1))
            return found if found is None else pt.expand_dims(found, added.tolist())
        for name, value in self._arrays.items():
            if value.ndim == 2 and _equal(values, value.T):
                return self._data(name).T
            if value.ndim == 2 and (k := next(_columns_like(values, value), None)) is not None:
                return self._data(name)[:, k]
        if values.ndim == 2 and len(values) in self._lengths and not _is_uniform(values):
            columns = [
                self._filled(own) if _is_uniform(own) else self._expression(own) for own in values.T
            ]
            return (
                None
                if any(own is None for own in columns) or is_blank(values)
                else pt.stack(columns, axis=1)
            )
        is_filler = values.ndim == 1 and len(values) in self._lengths and _is_uniform(values)
        return (
            self._filled(values)
            if is_filler and len(values) >= TELLING_ROWS and values[0] in (0, 1)
            else None
        )

    def _filled(self, column: np.ndarray) -> Variable:
        return pt.full((self.rows(len(column)),), column[0])


def _is_uniform(values: np.ndarray) -> bool:
    return is_blank(values.ravel())


def _equal(constant: np.ndarray, array: np.ndarray) -> bool:
    tolerance = 1e-6 if constant.dtype == "float32" else 0
    return constant.shape == array.shape and np.allclose(constant, array, tolerance, 0)


def _columns_like(constant: np.ndarray, matrix: np.ndarray) -> Iterator[int]:
    same = [k for k, column in enumerate(matrix.T) if _equal(constant, column)]
    yield from same if len(same) == 1 else ()


def _check_names(source: pm.Model, arrays: Data) -> None:
    if held := [name for name in arrays if name in {v.name for v in source.data_vars}]:
        raise ValueError(f"{listed(held)} is a pm.Data already. Leave it out of `data`.")
    if free := [name for name in arrays if name in {rv.name for rv in source.free_RVs}]:
        raise ValueError(
            f"{listed(free)} names a free variable. Give the array another name in `data`."
        )
    for a, b in itertools.combinations(arrays, 2):
        if _equal(arrays[a], arrays[b]):
            raise ValueError(
                f"{a!r} and {b!r} have the same values, so they cannot be told apart in the model. "
                f"Build it on arrays that differ, or write {a} = pm.Data({a!r}, {a}) in it."
            )


def _transformed(arrays: Data, strays: list[np.ndarray], absent: list[str]) -> ValueError:
    def likeness(name: str) -> float:
        value = arrays[name].astype(float)
        columns = [
            own
            for stray in strays
            if stray.shape[:1] == value.shape
            for own in stray.reshape(len(stray), -1).T
        ]
        usable = [own for own in columns if np.ptp(own * 1.0) and np.ptp(value)]
        return max((abs(np.corrcoef(own, value)[0, 1]) for own in usable), default=0.0)

    name = (absent or [max(arrays, key=likeness)])[0]
    fix = (
        f"In the model, write {name} = pm.Data({name!r}, {name}) before anything is computed from "
        "it, and leave it out of `data`."
    )
    if absent:
        return ValueError(
            f"{listed(absent)} is not in the model as it stands: it was transformed first, as by "
            f"centring, a logarithm or a mask, or is not used. {fix} Or put the transformed array "
            "in `data`, and have scenarios return that."
        )
    return ValueError(
        f"The model holds an array of shape {strays[0].shape} that is not in `data`. It may be a "
        f"transformed {name!r}, and would keep its values in every trial. {fix} If it is other "
        "data, add it to `data` and, if it is meant to stay, to `fixed_data`."
    )


def _warn_of_counts(model: pm.Model, arrays: Data) -> None:
    """As in a loss that is divided by len(y)."""
    numbers = {
        c.data.item() for c in constants_in(model.potentials, model.free_RVs) if c.data.size == 1
    }
    for name, value in arrays.items():
        if value.ndim and len(value) >= TELLING_ROWS and len(value) in numbers:
            warn(
                f"A Potential holds the number {len(value)}, which is the length of {name!r}, and "
                f"it will not follow a trial's size. If it should, write {name} = "
                f"pm.Data({name!r}, {name}) in the model and use {name}.shape[0]."
            )
            return
