"""The independent units of a data set: its rows, or its clusters of rows."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.compiler import count_rows, ignores_order
from pymc_gpdesign.posterior.model import Batch, Data, Problem, more_rows_change_logp


@dataclass(frozen=True)
class IndependentUnits:
    """The way in which a problem's data sets divide into independent units.

    Attributes
    ----------
    names : tuple of str
        The arrays that may have a row for each subject.
    cluster : str or None
        The array that gives each row's cluster, which the model need not read. Without it, each
        row is a unit.
    """

    problem: Problem
    names: tuple[str, ...]
    cluster: str | None

    def groups(self, data: Data) -> list[list[str]]:
        """Return the names of the arrays that hold units, in groups whose rows line up.

        Arrays of another length, such as those of another arm, are another group.
        """
        by_length = defaultdict(list)
        for name in self.problem.subject_names(self.names):
            by_length[len(data[name])].append(name)
        groups = list(by_length.values())
        if self.cluster is not None:
            if (
                self.cluster not in data
                or data[self.cluster].ndim != 1
                or len(data[self.cluster]) not in by_length
            ):
                raise ValueError(
                    f"cluster={self.cluster!r} needs data of that name, with a number for each row "
                    f"of the loss. The data are {listed(data)}."
                )
            return [by_length[len(data[self.cluster])]]
        if len(groups) > 1:  # some may be constants of the trial, such as knots
            groups = [names for names in groups if self._accepts_more_rows(data, names)]
        if not groups:
            raise ValueError("This learning rate needs data with a row for each subject.")
        return groups

    def _accepts_more_rows(self, data: Data, names: list[str]) -> bool:
        key = ("takes rows", *names)
        return self.problem.graph.once(
            key, lambda: more_rows_change_logp(self.problem, data, names) is not None
        )

    def in_order(self, batch: Batch, groups: list[list[str]]) -> tuple[Batch, list[np.ndarray]]:
        """Return the batch with each cluster's rows together, and each data set's table of units.

        A unit's row holds its group, the position of its first row, that after its last, and the
        number of units that it stands for, which is 1.
        """
        if self.cluster is None:
            by_group = []
            for group, names in enumerate(groups):
                rows = np.arange(batch.columns[names[0]].shape[1])
                by_group.append(_unit_table(group, rows, rows + 1))
            return batch, [np.vstack(by_group)] * batch.size

        column = batch.columns[self.cluster]
        labels = np.broadcast_to(column, (batch.size, column.shape[1]))
        order, tables = labels.argsort(axis=1, kind="stable"), []
        for sorted_labels in np.take_along_axis(labels, order, 1):
            changes = np.flatnonzero(sorted_labels[1:] != sorted_labels[:-1]) + 1
            edges = np.r_[0, changes, len(sorted_labels)]
            tables.append(_unit_table(0, edges[:-1], edges[1:]))
        data_sets, sorted_columns = np.arange(batch.size)[:, None], {}
        for name in groups[0]:
            column = batch.columns[name]  # of length 1 if all the data sets share it
            sorted_columns[name] = column[data_sets % len(column), order]
        return batch.with_columns(**sorted_columns), tables

    def with_repeats_counted(
        self, batch: Batch, groups: list[list[str]], tables: list[np.ndarray]
    ) -> list[np.ndarray]:
        """Return the tables of units, where the first of several equal rows stands for them all.

        Equal rows have equal scores unless their order matters, as in a loss that takes cumulative
        sums over sorted times.
        """
        if self.cluster is not None:
            return tables
        tables, start = [table.copy() for table in tables], 0
        for names in groups:
            columns = [batch.columns[name] for name in names]
            n_rows = columns[0].shape[1]
            if n_rows and self._ignores_order(names):
                for table, values in zip(tables, _by_column(columns, batch.size), strict=True):
                    first_rows, counts = count_rows(values)
                    if first_rows.size < n_rows:
                        table[start : start + n_rows, 3] = np.bincount(first_rows, counts, n_rows)
            start += n_rows
        return tables

    def _ignores_order(self, names: list[str]) -> bool:
        graph = self.problem.graph
        arrays = [graph.inputs[name] for name in names]
        return graph.once(("ignores order", *names), lambda: ignores_order(graph.logp, arrays))


def _by_column(columns: list[np.ndarray], size: int) -> np.ndarray:
    """Return a batch's arrays side by side, as floats over (data set, column, row)."""
    blocks = [column.reshape(*column.shape[:2], -1).mT for column in columns]
    blocks = [np.broadcast_to(block, (size, *block.shape[1:])) for block in blocks]
    return np.ascontiguousarray(np.concatenate(blocks, axis=1), float)


def _unit_table(group: int, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.column_stack([np.full_like(starts, group), starts, ends, np.ones_like(starts)])
