"""The independent units of a data set: its rows, or its clusters of rows."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import Batch, Data, Problem, effect_of_more_rows


@dataclass(frozen=True)
class Units:
    """`names` are the arrays that may have a row per subject. The model need not read `cluster`."""

    problem: Problem
    names: tuple[str, ...]
    cluster: str | None

    def groups(self, data: Data) -> list[list[str]]:
        """Arrays that line up. Those of another length, such as an arm's, are another group."""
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
            groups = [names for names in groups if self._takes_rows(data, names)]
        if not groups:
            raise ValueError("This learning rate needs data with a row for each subject.")
        return groups

    def _takes_rows(self, data: Data, names: list[str]) -> bool:
        key = ("takes rows", *names)
        return self.problem.graph.once(
            key, lambda: effect_of_more_rows(self.problem, data, names) is not None
        )

    def in_order(self, batch: Batch, groups: list[list[str]]) -> tuple[Batch, list[np.ndarray]]:
        """With each cluster's rows together; and for each data set, rows of (group, start, end)."""
        if self.cluster is None:
            rows = [np.arange(batch.columns[names[0]].shape[1]) for names in groups]
            table = np.vstack(
                [np.column_stack([0 * own + k, own, own + 1]) for k, own in enumerate(rows)]
            )
            return batch, [table] * batch.size
        labels = np.broadcast_to(
            batch.columns[self.cluster], (batch.size, batch.columns[self.cluster].shape[1])
        )
        order, tables = labels.argsort(axis=1, kind="stable"), []
        for own in np.take_along_axis(labels, order, 1):
            edges = np.r_[0, np.flatnonzero(own[1:] != own[:-1]) + 1, len(own)]
            tables.append(np.column_stack([0 * edges[1:], edges[:-1], edges[1:]]))
        each = np.arange(batch.size)[:, None]
        columns = {k: batch.columns[k][each % len(batch.columns[k]), order] for k in groups[0]}
        return batch.with_columns(**columns), tables
