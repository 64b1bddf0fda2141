"""A user's `generate`, checked against the design's model."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.memory import require_copies
from pymc_gpdesign.posterior.model import Data, censoring_of
from pymc_gpdesign.trial.design import (
    Design,
    check_names,
    has_user_functions,
    needed_names,
    problem_of,
    protocol_of,
)
from pymc_gpdesign.trial.inputs import ARM, as_data, call, columns_of, names_with_gaps
from pymc_gpdesign.trial.protocol import in_ratio
from pymc_gpdesign.trial.scenarios.truth import typical
from pymc_gpdesign.trial.subjects import PROBES

# About so many copies of a data set are held while its layout is worked out.
PROBED_COPIES = 24


class Generator:
    """A user's `generate`, which has been tried at size n and whose answers are checked.

    Its data may hold NaN. The scenario reads `scenario_columns`, which the model need not.

    Attributes
    ----------
    example : dict of ndarray
        One data set of size n.
    probe : callable
        ``probe(seed, n)`` returns a data set under a typical truth, and remembers it.
    """

    def __init__(
        self,
        design: Design,
        generate: Callable,
        truth: Any,
        n: int,
        scenario_columns: Collection[str],
    ) -> None:
        self.design, self.problem, self.truth = design, problem_of(design), truth
        self._generate, self.typical_truth, graph = generate, typical(truth), self.problem.graph
        self._protocol = protocol_of(design)
        _check_signature(generate, design.arms is not None)
        columns = self._columns(np.random.default_rng(0), n, self.typical_truth, None)
        self._needed = {*needed_names(design, columns), *scenario_columns}
        censoring = censoring_of(graph)
        self._time = censoring.time if censoring else "time" if "event" in columns else None
        self.example = self._read(np.random.default_rng(0), n, self.typical_truth)
        require_copies(self.example, PROBED_COPIES)
        self.probe = functools.cache(
            lambda seed, n: self(np.random.default_rng(seed), n, self.typical_truth)
        )
        again = self._read(np.random.default_rng(0), n, self.typical_truth)
        if not all(np.array_equal(v, again.get(k, np.inf), True) for k, v in self.example.items()):
            raise ValueError(
                "generate gave different data for the same seed. Take all randomness from its "
                "`rng` argument, as in rng.normal(size=n), not from np.random."
            )
        if absent := [name for name in scenario_columns if name not in self.example]:
            raise ValueError(
                f"The Scenario names the column {listed(absent)}, but generate returns "
                f"{listed(list(columns))}."
            )
        known = (*graph.data_names, *scenario_columns, design.cluster, design.arms and ARM)
        unknown = [name for name in self.example if name not in known]
        if unknown and not has_user_functions(design):
            raise ValueError(
                f"generate returns {listed(unknown)}, but the model's pm.Data are "
                f"{listed(graph.data_names)}. Use the same names in both, and wrap any data that "
                "the model holds as a plain array in pm.Data."
            )
        check_names(design, self.example or list(columns), "generate")

    def __call__(
        self, rng: np.random.Generator, n: int, truth: Any, arm: np.ndarray | None = None
    ) -> Data:
        data = self._read(rng, n, truth, arm)
        if data.keys() != self.example.keys():
            raise ValueError("generate must return the same keys for every data set.")
        return data

    def lost_share(self, n: int) -> float:
        """Return the share of NaN in the array that has the most, over a few data sets."""
        examples = [self.probe(seed, n) for seed in range(PROBES)]
        shares = [[np.isnan(data[k]).mean() for k in names_with_gaps(data)] for data in examples]
        return float(np.mean([max(by_array, default=0) for by_array in shares]))

    def _columns(
        self, rng: np.random.Generator, n: int, truth: Any, arm: np.ndarray | None
    ) -> Mapping[str, Any]:
        """Call `generate`. If the design has arms and none are given, they take turns."""
        truth = (
            {key: value.copy() for key, value in truth.items()}
            if isinstance(truth, dict)
            else truth
        )
        if not self._protocol.arms:
            return columns_of(call(self._generate, rng, n, truth), "generate")
        arm = in_ratio(self._protocol.ratio, n) if arm is None else arm
        columns = columns_of(call(self._generate, rng, n, truth, arm.copy()), "generate")
        if ARM in self.problem.graph.data_names and ARM not in columns:
            return type(columns)({**columns, ARM: arm})  # type: ignore[call-arg]
        return columns

    def _read(
        self, rng: np.random.Generator, n: int, truth: Any, arm: np.ndarray | None = None
    ) -> Data:
        return as_data(
            self._columns(rng, n, truth, arm),
            "generate",
            needed=self._needed,
            dims=self.problem.graph.model.named_vars_to_dims,
            missing=True,
            endless=self._time,
        )


def _check_signature(generate: Callable, has_arms: bool) -> None:
    arguments = ["rng", "n", "truth"] + ["arm"] * has_arms
    try:
        inspect.signature(generate).bind(*arguments)
    except TypeError as error:
        raise TypeError(
            f"For a Design with{'out' * (not has_arms)} `arms`, generate is called as "
            f"generate({', '.join(arguments)}), which it cannot take ({error})."
        ) from None
