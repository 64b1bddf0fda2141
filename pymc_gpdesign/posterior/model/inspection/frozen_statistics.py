"""Finds constants that seem to be computed from a model's own data, and so follow no new data."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors, toposort

from pymc_gpdesign.internals.of_pymc import size_of
from pymc_gpdesign.internals.of_pytensor import indices_of
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import compiling
from pymc_gpdesign.posterior.model.graph_tools.traversal import depends_on
from pymc_gpdesign.posterior.model.inspection.losses import names_read_by_potentials
from pymc_gpdesign.posterior.model.inspection.pilot_statistics import PilotStatistics
from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.model_graph import ModelGraph
from pymc_gpdesign.posterior.model.problem.problem import Problem

# A larger array is judged by its shape alone.
MAX_ELEMENTS = 64
# A column is on another scale once its sd or mean has moved by so many times the pilot's sd.
SCALE_FACTOR = 3


def frozen_constants(problem: Problem, fixed: Collection[str]) -> list[str]:
    """Describe each of the model's constants that equals a statistic of its arrays.

    The `fixed` arrays are the same in every trial. Those of a formula model are left out too, as
    it is meant to keep what it took from its table: see `misscaled_priors`.
    """
    model = problem.graph.model
    arrays = _pilot_arrays(problem, fixed, from_formula=False)
    variables = [*model.potentials, *model.observed_RVs, *model.deterministics, *model.free_RVs]
    return _suspects(model, variables, PilotStatistics(arrays))


def frozen_scalar_data(
    problem: Problem, supplied: Collection[str], fixed: Collection[str]
) -> list[str]:
    """Describe each scalar pm.Data that is not supplied, and is a statistic of arrays that are."""
    graph, arrays = problem.graph, _pilot_arrays(problem, fixed, from_formula=False)
    pilot = PilotStatistics({name: arrays[name] for name in arrays if name in supplied})
    in_losses, suspects = names_read_by_potentials(graph), []
    for name in graph.used_names:
        value = problem.constants[name]
        if name not in graph.data_names or name in supplied or name in fixed or value.ndim:
            continue
        if description := _describe(value, pilot, doubts_ordinary=name in in_losses):
            suspects.append(f"{description} (in {name!r})")
    return suspects


def misscaled_priors(problem: Problem, data: Data) -> list[str]:
    """Describe a formula model's priors that are scaled to its table, if `data` are unlike that."""
    groups = [index.name for factor in problem.indexed_factors for index in factor.indices]
    arrays = _pilot_arrays(problem, groups, from_formula=True)
    if not any(_on_other_scale(data[name], arrays[name]) for name in arrays if name in data):
        return []
    model = problem.graph.model
    return _suspects(model, model.free_RVs, PilotStatistics(arrays))


def marked_as_formula_column(data: Variable) -> Variable:
    """Tag a pm.Data as a column of the table that a formula model was built on, and return it."""
    data.tag.formula_column = True
    return data


def is_formula_column(graph: ModelGraph, name: str) -> bool:
    """Return whether the model has a pm.Data of this name that is tagged as such a column."""
    return name in graph.shared and hasattr(graph.shared[name].tag, "formula_column")


def _pilot_arrays(problem: Problem, fixed: Collection[str], *, from_formula: bool) -> Data:
    graph = problem.graph
    return {
        name: problem.constants[name]
        for name in graph.data_names
        if graph.inputs[name].ndim
        and name not in fixed
        and is_formula_column(graph, name) == from_formula
    }


def _on_other_scale(column: np.ndarray, pilot: np.ndarray) -> bool:
    # An indicator has no scale, and a few values say little about one.
    if min(len(np.unique(column)), len(np.unique(pilot))) < 5:
        return False
    ratio, shift = column.std() / pilot.std(), (column.mean() - pilot.mean()) / pilot.std()
    return max(ratio, 1 / ratio, abs(shift)) > SCALE_FACTOR


def _suspects(model: pm.Model, variables: list[Variable], pilot: PilotStatistics) -> list[str]:
    """Describe the constants of these variables that the pilot explains, each with its place."""
    suspects = (
        f"{description} (in {variable.name!r})"
        for variable in variables
        for constant, is_usual in _constants_of(model, variable)
        if (description := _describe(constant.data, pilot, doubts_ordinary=not is_usual))
    )
    return list(dict.fromkeys(suspects))


def _describe(constant: np.ndarray, pilot: PilotStatistics, *, doubts_ordinary: bool) -> str | None:
    """Say which statistic a number is, or which an array's length or elements are, if any."""
    values = np.asarray(constant)
    if values.dtype.kind not in "biuf":
        return None
    for length in values.shape:
        if formula := pilot.formula_of_length(length):
            return f"an array of {length} rows, which is {formula}"
    if values.size > MAX_ELEMENTS:
        return None
    numbers = np.unique(values)
    formulas = [pilot.formula_of_number(v, doubts_ordinary=doubts_ordinary) for v in numbers]
    # Among several round numbers, such as doses, one may well match by chance.
    for number, formula in zip(numbers, formulas, strict=True):
        if formula and (all(formulas) or round(float(number), 4) != number):
            return f"the number {abs(number):.6g}, which is {formula}"
    return None


def _constants_of(model: pm.Model, variable: Variable) -> Iterator[tuple[Constant, bool]]:
    """Yield a named variable's own constants, and whether an ordinary number is usual there."""
    named = [v for v in model.named_vars.values() if v is not variable]
    observed = [model.rvs_to_values[variable]] if variable in model.observed_RVs else []
    nodes = list(toposort([variable, *observed], named))
    draws = [node for node in nodes if hasattr(node.op, "ndim_supp")]
    # A size that does not follow the data is an error of shape, which needs no warning.
    sizes = set(ancestors([size for size in map(size_of, draws) if size is not None]))

    # Distributions' parameters and covariates' units are ordinary numbers. But a loss, or the
    # likelihood of one total, does depend on the number of rows.
    is_of_rows = variable not in model.potentials and all(value.ndim for value in observed)
    usual_places = [*draws, *_on_covariates(nodes, model)] if is_of_rows else []
    inputs = [v for node in usual_places for v in node.inputs]
    usual = set(ancestors([v for v in inputs if not depends_on([v], named)]))

    if draws and type(draws[-1].op).__name__.startswith("CustomDist"):
        # Its log density is a Python function, whose numbers are in no graph until it is called.
        with compiling():
            logp = model.logp([variable], jacobian=False)
        nodes += toposort([logp], [*named, *draws[-1].inputs])
    for node in nodes:
        for constant in _constant_operands(node, model):
            if constant not in sizes and constant not in observed:
                yield constant, constant in usual


def _on_covariates(nodes: list[Apply], model: pm.Model) -> Iterator[Apply]:
    """Yield the operations that only shift or rescale the data's rows, as in (age - 50) / 10."""
    rows = {v for v in model.data_vars if v.ndim}
    for node in nodes:
        others = [v for v in node.inputs if v not in rows]
        is_on_rows = len(others) < len(node.inputs) and getattr(node.outputs[0], "ndim", 0) > 0
        if is_on_rows and not depends_on(others, model.free_RVs):
            rows.update(node.outputs)
            yield node


def _constant_operands(node: Apply, model: pm.Model) -> list[Constant]:
    """Return the constants that an operation computes with, and those of a loop's body.

    An index counts only if it picks several rows of the data, as in y[:20].
    """
    op: Any = node.op
    operands = list(node.inputs)
    if type(op).__name__ == "Scan":
        operands += [v for inner in toposort(op.inner_outputs) for v in inner.inputs]
    elif "Subtensor" in type(op).__name__:
        operands = operands[: 2 if "Inc" in type(op).__name__ else 1]
        for entry in indices_of(node) if depends_on(operands[:1], model.data_vars) else ():
            if isinstance(entry, slice):
                operands += [entry.start, entry.stop]
            elif getattr(entry, "ndim", 0):
                operands.append(entry)
    return [v for v in operands if isinstance(v, Constant)]
