"""The layout of data that cannot be cut to an earlier look, such as totals."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.inputs import as_data, call, copied
from pymc_gpdesign.trial.subjects.layout import Probe, SubjectLayout
from pymc_gpdesign.trial.subjects.prefixes import PROBES
from pymc_gpdesign.trial.subjects.rows import SubjectRows

Combine = str | Callable[[list[dict[str, Any]]], Any]
COMBINATIONS = ("sum", "stack")


@dataclass(frozen=True)
class CombinedLayout(SubjectLayout):
    """Each stage's data are generated apart, and joined as the user's `combine` says.

    "sum" and "stack" join the `changing` data, and leave the constants as they are.
    """

    combine: Combine
    changing: Sequence[str]

    @classmethod
    def of(cls, probe: Probe, sizes: tuple[int, ...], combine: Combine) -> "CombinedLayout":
        """Find the data that change, by comparing data sets of different seeds and sizes."""
        example, *others = itertools.starmap(
            probe, enumerate([sizes[-1], *[sizes[0], 2 * sizes[-1]] * (PROBES // 2)])
        )
        changing = {
            name: value
            for name, value in example.items()
            if not all(np.array_equal(value, data[name]) for data in others)
        }
        return cls(SubjectRows.of_arrays(changing), sizes, combine, list(changing))

    def joined(self, so_far: Data, kept: int, stages: Sequence[Data]) -> Data:
        if callable(self.combine):
            return as_data(call(self.combine, [copied(stage) for stage in stages]), "combine")
        data = dict(stages[0])
        for name in self.changing:
            values = [stage[name] for stage in stages]
            stacks = self.combine == "stack" and values[0].ndim
            if not stacks and len({value.shape for value in values}) > 1:
                raise ValueError(f"{name!r} has rows, which cannot be added. Use combine='stack'.")
            data[name] = np.concatenate(values) if stacks else np.asarray(np.sum(values, axis=0))
        return data
