"""Finds the sums over rows that may repeat, and the columns of data that determine each row."""

from collections.abc import Sequence
from dataclasses import dataclass

from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.scalar import Sign
from pytensor.tensor.math import All, Sum

from pymc_gpdesign.posterior.compiler.row_counts import Distinct
from pymc_gpdesign.posterior.compiler.row_tracing import Rows, row_inputs, row_sources, rows_by_axis
from pymc_gpdesign.posterior.model import ModelGraph, depends_on, read_by_value

# Each column takes time to compile, and rows of more than these seldom repeat.
MAX_COLUMNS = 24


@dataclass(eq=False)
class RowGroup:
    """Sums, and PyMC's checks that `all` rows are valid, that are taken over the same rows.

    Attributes
    ----------
    terms : dict of Rows
        What each sum or check reduces, by its node.
    steps : dict
        The arrays that lead from the columns to the terms, each with its `row_inputs`.
    columns : dict
        Its keys are the arrays of data that the steps read, in a fixed order.
    over_pairs : bool
        Whether each row is a subject, whom the terms pair with all of some others.
    """

    terms: dict[Apply, Rows]
    steps: dict[Rows, dict[int, Rows]]
    columns: dict[Rows, None]
    over_pairs: bool

    def __or__(self, other: "RowGroup") -> "RowGroup":
        return RowGroup(
            self.terms | other.terms,
            self.steps | other.steps,
            self.columns | other.columns,
            self.over_pairs or other.over_pairs,
        )


def continuous_arrays(graph: ModelGraph, all_floats: bool) -> set[Variable]:
    """Return the arrays of data that continuous likelihoods observe, or all those of floats."""
    observed = [graph.model.rvs_to_values[rv] for rv in graph.model.observed_RVs]
    read = read_by_value(y for y in observed if "float" in y.dtype)
    arrays = {name: data for name, data in graph.shared.items() if data.ndim}
    return {graph.inputs[name] for name, data in arrays.items() if all_floats or data in read}


def is_total(node: Apply) -> bool:
    """Return whether the node is a `sum` or an `all` over every axis."""
    return isinstance(node.op, Sum | All) and not node.outputs[0].ndim


def row_groups(
    outputs: Sequence[Variable], axis: int | None, graph: ModelGraph, continuous: set[Variable]
) -> list[RowGroup]:
    """Return the groups of terms whose rows along an axis, or whose elements if None, may repeat.

    Terms that share a step, such as a linear predictor, are in one group, so that the step is
    still computed once.
    """
    parameter_dependent = {*graph.values, graph.selector}
    groups: list[RowGroup] = []
    for node in toposort(outputs):
        if parameter_dependent.isdisjoint(node.inputs):
            continue
        parameter_dependent.update(node.outputs)
        term = _rows_along(node.inputs[0], axis) if is_total(node) else None
        group = term and _traced(node, term, graph, parameter_dependent)
        if not group or any(_never_repeats(array, continuous) for array, _ in group.columns):
            continue
        for other in [other for other in groups if other.steps.keys() & group.steps.keys()]:
            groups.remove(other)
            group = other | group
        groups.append(group)
    return [
        group
        for group in groups
        if any(isinstance(node.op, Sum) for node in group.terms)
        and len(group.columns) <= MAX_COLUMNS
        and depends_on([array for array, _ in group.columns], graph.inputs.values())
    ]


def _rows_along(term: Variable, axis: int | None) -> Rows | None:
    """Return a term's rows along an axis or, for None, the elements of a term with several."""
    axes = tuple(rows.axes[0] for rows in rows_by_axis(term))
    if axis is None:
        return Rows(term, axes) if len(axes) > 1 else None
    return Rows(term, (axis,)) if axis in axes else None


def _traced(
    total: Apply, term: Rows, graph: ModelGraph, parameter_dependent: set[Variable]
) -> RowGroup | None:
    """Return the group of one term, or None if its rows mix, or each has a parameter of its own."""
    over_pairs = len(term.axes) == 1 and _has_subjects_across(term.array, graph)
    group, stack = RowGroup({total: term}, {}, {}, over_pairs), [term]
    while stack:
        rows = stack.pop()
        if rows in group.steps:
            continue
        needs_parameters = rows.array in parameter_dependent
        # A table of pairs is traced back to its subjects, so that it is never built in full.
        is_table = over_pairs and len(rows_by_axis(rows.array)) > 1
        inputs = row_inputs(rows) if needs_parameters or is_table else None
        if inputs is not None:
            group.steps[rows] = inputs
            stack += inputs.values()
        elif needs_parameters:
            return None
        else:
            group.columns[rows] = None
    return group


def _has_subjects_across(term: Variable, graph: ModelGraph) -> bool:
    """Return whether a term's second axis runs over the rows of data, as for a table of pairs."""
    subjects = {Rows(array, (0,)) for array in graph.inputs.values()}
    return term.ndim > 1 and not subjects.isdisjoint(row_sources(Rows(term, (1,))))


def _never_repeats(column: Variable, continuous: set[Variable]) -> bool:
    """Return whether a column follows from continuous data, or from the counts of rows.

    A comparison or a sign has few values, whatever it is computed from.
    """
    discrete = {
        array
        for array in ancestors([column])
        if "float" not in getattr(array, "dtype", "")
        or (array.owner and isinstance(getattr(array.owner.op, "scalar_op", None), Sign))
    }
    return any(
        source in continuous or (source.index and isinstance(source.owner.op, Distinct))
        for source in read_by_value([column], discrete) - discrete
    )
