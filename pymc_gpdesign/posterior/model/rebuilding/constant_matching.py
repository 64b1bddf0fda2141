"""Recognizes the user's arrays among a model's constants, by their values."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model.inspection.pilot_statistics import MIN_DISTINCTIVE_ROWS
from pymc_gpdesign.posterior.model.inspection.subject_rows import has_identical_rows
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.rebuilding.replace_constants import constants_in, observed_values


class ConstantMatcher:
    """Expresses a model's constants in terms of pm.Data that hold the user's arrays.

    It creates each pm.Data when it is first needed, so use it in the new model's context.
    """

    def __init__(self, source: pm.Model, arrays: Data) -> None:
        self._source = source
        self._arrays = arrays
        self._data_variables: dict[str, Variable] = {}
        self._row_counts = {
            len(array) for array in arrays.values() if array.ndim and len(array) > 1
        }

    def row_count(self, length: int) -> Variable:
        """Return the symbolic length of the first of the arrays that has `length` rows."""
        name = next(name for name, array in self._arrays.items() if array.shape[:1] == (length,))
        return self._data(name).shape[0]

    def replacements(self) -> dict[Variable, Variable]:
        """Return an expression for each constant that is made of the arrays.

        It raises ValueError if an array is not found, if a scalar is found more than once, or if a
        constant seems to have a row per subject but matches no array.
        """
        source = self._source
        replacements, unmatched = {}, []
        terms = [*source.observed_RVs, *observed_values(source), *source.potentials]
        prior_constants = set(constants_in(source.free_RVs))
        for constant in constants_in([*terms, *source.free_RVs, *source.deterministics]):
            values, in_prior = np.asarray(constant.data), constant in prior_constants
            if values.dtype.kind not in "biuf" or (in_prior and _all_equal(values)):
                continue
            if (expression := self._expression(values)) is not None:
                replacements[constant] = expression.astype(constant.dtype)
            elif self._has_subject_rows(values, in_prior):
                unmatched.append(values)

        scalars = [constant.data for constant in replacements if not constant.ndim]
        for name, value in self._arrays.items():
            if not value.ndim and sum(scalar == value for scalar in scalars) > 1:
                raise ValueError(
                    f"The model holds the number {value} more than once, so {name!r} cannot be "
                    f"told apart from the rest. In the model, write {name} = pm.Data({name!r}, "
                    f"{name})."
                )
        absent = [name for name in self._arrays if name not in self._data_variables]
        if unmatched or absent:
            raise _mismatch_error(self._arrays, unmatched, absent)
        return replacements

    def _has_subject_rows(self, values: np.ndarray, in_prior: bool) -> bool:
        """Return whether a constant has an axis that is as long as one of the arrays."""
        shortest = MIN_DISTINCTIVE_ROWS if in_prior or _all_equal(values) else 0
        return any(length in self._row_counts and length >= shortest for length in values.shape)

    def _data(self, name: str) -> Variable:
        """Return the pm.Data for an array."""
        if name not in self._data_variables:
            self._data_variables[name] = data_variable(name, self._arrays[name])
        return self._data_variables[name]

    def _expression(self, values: np.ndarray) -> Variable | None:
        """Return an expression in the pm.Data that has these values, or None.

        It can be an array as it stands, transposed or with axes added; a column of one; columns
        stacked into a matrix; or a 0 or a 1 for every subject.
        """
        for name, array in self._arrays.items():
            if same_values(values, array):
                return self._data(name)

        squeezed = np.squeeze(values)
        if 0 < squeezed.ndim < values.ndim:
            expression = self._expression(squeezed)
            added_axes = [axis for axis, length in enumerate(values.shape) if length == 1]
            return None if expression is None else pt.expand_dims(expression, added_axes)

        for name, array in self._arrays.items():
            if array.ndim == 2:
                if same_values(values, array.T):
                    return self._data(name).T
                matches = [k for k, column in enumerate(array.T) if same_values(values, column)]
                if len(matches) == 1:
                    return self._data(name)[:, matches[0]]

        if values.ndim not in (1, 2) or len(values) not in self._row_counts:
            return None
        if values.ndim == 2:
            return None if _all_equal(values) else self._stacked_columns(values)
        is_zeros_or_ones = _all_equal(values) and values[0] in (0, 1)
        if is_zeros_or_ones and len(values) >= MIN_DISTINCTIVE_ROWS:
            return self._constant_column(values)
        return None

    def _stacked_columns(self, matrix: np.ndarray) -> Variable | None:
        """Return an expression for a design matrix, or None if some column has none."""
        columns = [
            self._constant_column(column) if _all_equal(column) else self._expression(column)
            for column in matrix.T
        ]
        if any(column is None for column in columns) or has_identical_rows(matrix):
            return None
        return pt.stack(columns, axis=1)

    def _constant_column(self, column: np.ndarray) -> Variable:
        """Return the column's one value, repeated for however many subjects the data have."""
        return pt.full((self.row_count(len(column)),), column[0])


def data_variable(name: str, array: np.ndarray) -> Variable:
    """Create a pm.Data for an array, in the model of the enclosing context."""
    return pm.Data(name, array.astype(float if array.dtype.kind == "f" else int))


def same_values(constant: np.ndarray, array: np.ndarray) -> bool:
    """Return whether a constant equals an array: exactly or, if it is float32, up to rounding."""
    tolerance = 1e-6 if constant.dtype == "float32" else 0
    return constant.shape == array.shape and np.allclose(constant, array, rtol=tolerance, atol=0)


def _all_equal(values: np.ndarray) -> bool:
    return has_identical_rows(values.ravel())


def _mismatch_error(arrays: Data, unmatched: list[np.ndarray], absent: list[str]) -> ValueError:
    """Return the error for arrays that are `absent` from the model, or `unmatched` constants."""

    def largest_correlation(name: str) -> float:
        """Return the array's largest absolute correlation with an unmatched constant's column."""
        array = arrays[name].astype(float)
        columns = [
            column
            for constant in unmatched
            if constant.shape[:1] == array.shape
            for column in constant.reshape(len(constant), -1).T
        ]
        varying = [column for column in columns if np.ptp(column * 1.0) and np.ptp(array)]
        return max((abs(np.corrcoef(column, array)[0, 1]) for column in varying), default=0.0)

    name = absent[0] if absent else max(arrays, key=largest_correlation)
    fix = (
        f"In the model, write {name} = pm.Data({name!r}, {name}) before anything is computed from "
        "it, and leave it out of `data`; or give Design a function that builds the model from "
        "`data`."
    )
    if absent:
        return ValueError(
            f"{listed(absent)} is not in the model as it stands: it was transformed first, as by "
            f"centring, a logarithm or a mask, or is not used. {fix} Or put the transformed array "
            "in `data`, and have scenarios return that."
        )
    return ValueError(
        f"The model holds an array of shape {unmatched[0].shape} that is not in `data`. It may be "
        f"a transformed {name!r}, and would keep its values in every trial. {fix} If it is other "
        "data, add it to `data` and, if it is meant to stay, to `fixed_data`."
    )
