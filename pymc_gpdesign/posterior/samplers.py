"""NUTS by nutpie, or PyMC's own step methods where NUTS cannot go. Each compiles once."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc as pm
import pytensor
from numba.core.errors import NumbaError
from pymc.exceptions import SamplingError
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import CompoundStep
from pytensor.gradient import NullTypeGradError

from pymc_gpdesign.interruption import stop_if_abandoned
from pymc_gpdesign.posterior.batch import Data
from pymc_gpdesign.posterior.graph import C_COMPILER, ModelGraph, copy_model, shared_inputs
from pymc_gpdesign.posterior.kernel import compile_kernel
from pymc_gpdesign.posterior.layout import Layout, join_flat, layouts_of, split_flat, typed_inputs
from pymc_gpdesign.posterior.notices import quiet_compilers

log = logging.getLogger("pymc_gpdesign")


@dataclass(frozen=True)
class Sampling:
    draws: int = 1000
    tune: int = 400
    chains: int = 2
    target_accept: float = 0.8


@dataclass(frozen=True)
class Chains:
    target: np.ndarray  # (chain, draw)
    points: np.ndarray  # (chain * draw, parameter), unconstrained
    divergences: int


def sampler_for(
    graph: ModelGraph, data: Data, layout: Layout
) -> Callable[[Data, Sampling, int], Chains | None]:
    """A sampler for data sets with this layout. It returns None where it cannot start."""
    model = model_holding(graph, data)
    with quiet_compilers():
        if graph.continuous:
            try:
                return _Nutpie(graph, model)
            except (NullTypeGradError, NotImplementedError, NumbaError) as error:
                reason = str(error).strip().partition("\n")[0]
                log.warning("nutpie cannot take this model, so PyMC samples it: %s", reason)
        with pytensor.config.change_flags(cxx=C_COMPILER):  # PyMC 5 compiles its steps to C
            return _StepMethods(graph, model, layout)


def model_holding(graph: ModelGraph, data: Data) -> pm.Model:
    """A copy of the model, with these values for all its inputs."""
    model = copy_model(graph.model)
    for name in model.coords:
        if name in graph.shared and data[name] != graph.shared[name].get_value():
            model._coords[name] = None  # the labels belong to the placeholder data
    _set_data(graph, model, data)
    return model


def _set_data(graph: ModelGraph, model: pm.Model, data: Data) -> None:
    for shared, value in zip(shared_inputs(model).values(), typed_inputs(graph, data), strict=True):
        shared.set_value(value)


class _Nutpie:
    def __init__(self, graph: ModelGraph, model: pm.Model) -> None:
        self._graph = graph
        self._compiled = nutpie.compile_pymc_model(model, var_names=[graph.target_name])
        functions = (self._compiled.logp_func, self._compiled.expand_func)
        read = {shared.name for function in functions for shared in function.get_shared()}
        self._names = [name for name in graph.inputs if name in read]

    def __call__(self, data: Data, sampling: Sampling, seed: int) -> Chains | None:
        # nutpie's own starting points would follow the data that it was compiled with.
        start = layouts_of(self._graph).of(data).start
        compiled = replace(
            self._compiled.with_data(**{name: data[name] for name in self._names}),
            initial_point_func=lambda seed: np.random.default_rng(seed).uniform(
                start - 1, start + 1
            ),
        )
        try:
            sampler = nutpie.sample(
                compiled,
                draws=sampling.draws,
                tune=sampling.tune,
                chains=sampling.chains,
                target_accept=sampling.target_accept,
                cores=1,
                seed=seed,
                progress_bar=False,
                return_raw_trace=True,
                blocking=False,
            )
            trace = _awaited(sampler)
        except RuntimeError as error:
            log.warning("nutpie failed on a data set: %s", error)
            return None
        draws, statistics = trace.get_arrow_trace()

        def column(tables: list, name: str) -> np.ndarray:
            columns = [pyarrow.array(table.column(name)).slice(sampling.tune) for table in tables]
            flat = [c.flatten() if hasattr(c, "flatten") else c for c in columns]
            values = np.array([c.to_numpy(zero_copy_only=False) for c in flat])
            return values.reshape(sampling.chains * sampling.draws, -1)

        return Chains(
            column(draws, self._graph.target_name).reshape(sampling.chains, -1),
            np.hstack([column(draws, value.name) for value in self._graph.values]),
            int(column(statistics, "diverging").sum()),
        )


def _awaited(sampler: Any) -> Any:
    # nutpie's own wait would swallow Ctrl-C, and return the draws so far.
    try:
        while True:
            stop_if_abandoned()
            try:
                return sampler.wait(timeout=0.25)
            except TimeoutError:
                continue
    except (KeyboardInterrupt, CancelledError):
        sampler.cancel()
        raise


class _StepMethods:
    def __init__(self, graph: ModelGraph, model: pm.Model, layout: Layout) -> None:
        self._graph, self._model = graph, model
        self._lock = threading.Lock()  # the steps share the model's data and their own state
        self._target = compile_kernel(graph, graph.values, layout.shapes, [graph.target])
        steps = instantiate_steppers(
            model, *assign_step_methods(model), initial_point=self._point(layout)
        )
        self._step = CompoundStep(steps if isinstance(steps, list) else [steps])
        self._untuned = self._step.sampling_state

    def _point(self, layout: Layout) -> Data:
        pieces = zip(self._graph.values, split_flat(layout.start, layout.shapes), strict=True)
        return {value.name: piece.astype(value.dtype) for value, piece in pieces}

    def __call__(self, data: Data, sampling: Sampling, seed: int) -> Chains | None:
        step, points, divergences = self._step, [], 0
        layout = layouts_of(self._graph).of(data)
        with self._lock:
            _set_data(self._graph, self._model, data)
            for rng in np.random.default_rng(seed).spawn(sampling.chains):
                step.sampling_state = self._untuned
                if hasattr(step, "setup_chain"):
                    step.setup_chain(rng, sampling.tune, sampling.draws)
                else:  # PyMC 5
                    step.set_rng(rng)
                for method in step.methods:
                    method.tune = True
                    if hasattr(method, "step_adapt"):
                        method.step_adapt._target = sampling.target_accept
                step.reset_tuning()
                point = self._point(layout)
                for draw in range(-sampling.tune, sampling.draws):
                    stop_if_abandoned()
                    if draw == 0:
                        step.stop_tuning()
                    try:
                        point, statistics = step.step(point)
                    except SamplingError as error:
                        log.warning("PyMC's sampler failed on a data set: %s", error)
                        return None
                    if draw >= 0:
                        points.append(join_flat([point[v.name] for v in self._graph.values]))
                        divergences += any(entry.get("diverging") for entry in statistics)
        target = self._target.at(np.array(points), data).reshape(sampling.chains, -1)
        return Chains(target, np.array(points), divergences)
