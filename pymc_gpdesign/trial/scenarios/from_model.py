"""Data from the model's own likelihood, at parameter values that the user sets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.compiler import draw_from_parameters
from pymc_gpdesign.posterior.model import Data, ModelGraph, likelihoods, target_at, unset_variables
from pymc_gpdesign.trial.design import Design, needed_names, problem_of
from pymc_gpdesign.trial.inputs import as_data, assignments, columns_of
from pymc_gpdesign.trial.scenarios.truth import by_target, flattened


@dataclass(frozen=True)
class ModelGenerator:
    """A `generate` function that draws outcomes from the likelihood of the design's model."""

    design: Design
    parameters: Mapping[str, Any] | Callable[[float], Mapping[str, Any]]
    covariates: Callable[[np.random.Generator, int], Any] | None
    from_prior: Sequence[str]

    def __call__(
        self, rng: np.random.Generator, n: int, truth: Any, arm: np.ndarray | None = None
    ) -> Data:
        problem = problem_of(self.design)
        graph = problem.graph
        columns = columns_of(self.covariates(rng, n), "covariates") if self.covariates else {}
        data = as_data(columns, "covariates", needed=needed_names(self.design, columns))
        data |= {} if arm is None else {"arm": arm}
        names = [
            name
            for name in graph.once("likelihoods", lambda: likelihoods(graph))
            if name not in data
        ]
        if not names:
            raise ValueError("covariates returns every observed variable: leave out the outcome.")
        for name in names:
            placeholder = problem.constants[name]
            # An outcome has as many rows as the covariates that it matched in the model.
            alike = [k for k in data if k in graph.data_names and data[k].ndim]
            alike = [k for k in alike if problem.constants[k].shape[:1] == placeholder.shape[:1]]
            rows = max((len(data[k]) for k in alike), default=n)
            shape = (rows, *placeholder.shape[1:]) if placeholder.ndim else ()
            data[name] = np.zeros(shape, placeholder.dtype)
        try:
            return data | draw_from_parameters(
                problem, data, names, self._values(graph, truth), rng
            )
        except (ValueError, IndexError, AssertionError) as error:
            shapes = ", ".join(f"{name} {value.shape}" for name, value in data.items())
            raise ValueError(
                f"The model could not draw {listed(names)} for data of shapes {shapes} ({error}). "
                "Check that covariates(rng, n) returns all other data that follow n, and that the "
                "parameters have the right shapes and lie in their supports."
            ) from error

    @property
    def functions(self) -> tuple:
        return self.parameters, self.covariates

    def facts(self) -> dict[str, str]:
        """Return the parameters that the user set, or left to the prior, in words."""
        facts = {
            "parameters": "from a function"
            if callable(self.parameters)
            else assignments(self.parameters).replace("\n", "; "),
            "drawn from the prior": ", ".join(self.from_prior),
        }
        return {name: text for name, text in facts.items() if text}

    def check(self, truth: Any) -> None:
        """Refuse parameters that leave a variable unset, or that put a target off its truth."""
        problem = problem_of(self.design)
        likelihoods(problem.graph)
        values = self._values(problem.graph, truth)
        if twice := [name for name in self.from_prior if name in values]:
            raise ValueError(
                f"{listed(twice)} is in `from_prior`, but `parameters` or `truth` gives it a "
                "value. Keep one of the two. For a random target, give a distribution as the truth."
            )
        unset = unset_variables(problem.graph, [*values, *self.from_prior])
        if unset:
            raise ValueError(
                f"No value for {listed(unset)}. Give each in `parameters`, or list it in "
                "`from_prior` to draw it for each data set."
            )
        for name, value in values.items():
            if value.ndim != problem.graph.model[name].ndim:
                raise ValueError(
                    f"parameters[{name!r}] must have {problem.graph.model[name].ndim} dimension(s)."
                )
        for name, stated in self._by_target(truth).items():
            target = target_at(problem, name, values)
            if target is not None and not np.isclose(target, stated):
                raise ValueError(
                    f"These parameters put the target at {target:g}, but truth is {stated:g}. For "
                    "a Deterministic target, make `parameters` a function of truth that agrees "
                    "with it."
                )

    def _by_target(self, truth: Any) -> dict[str, float]:
        return {k: v[0] for k, v in by_target(self.design, truth, flattened(truth)[None]).items()}

    def _values(self, graph: ModelGraph, truth: Any) -> Data:
        """Return the values of the free variables: the user's parameters, and the truth."""
        given = self.parameters(truth) if callable(self.parameters) else self.parameters
        values, free = as_data(given, "parameters"), {rv.name for rv in graph.model.free_RVs}
        stated = self._by_target(truth) | (dict(truth) if isinstance(truth, Mapping) else {})
        for name in [name for name in stated if name in free]:
            if (values.setdefault(name, np.array(stated[name])) != stated[name]).any():
                raise ValueError(f"`truth` sets {name!r}: remove it from parameters.")
        return values
