"""NUTS by nutpie, or PyMC's own step methods where NUTS cannot go. Each compiles once."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
from numba import NumbaError
from pymc.exceptions import SamplingError
from pytensor.gradient import NullTypeGradError

from pymc_gpdesign.common.interruption import stop_if_abandoned
from pymc_gpdesign.posterior.compiler import compile_kernel
from pymc_gpdesign.posterior.internals.of_nutpie import Nuts
from pymc_gpdesign.posterior.internals.of_pymc import Steps, drop_labels
from pymc_gpdesign.posterior.methods.interface import Sampling
from pymc_gpdesign.posterior.model import (
    C_COMPILER,
    Data,
    Layout,
    ModelGraph,
    announce_stage,
    copy_model,
    join_flat,
    layouts_of,
    quiet_compilers,
    shared_inputs,
    split_flat,
    typed_inputs,
)

log = logging.getLogger("pymc_gpdesign")


@dataclass(frozen=True)
class Chains:
    target: np.ndarray  # (chain, draw)
    points: np.ndarray  # (chain * draw, parameter), unconstrained
    divergences: int


def sampler_for(
    graph: ModelGraph, data: Data, layout: Layout
) -> Callable[[Data, Sampling, int], Chains | None]:
    """A sampler for data sets with this layout. It returns None where it cannot start."""
    announce_stage("Compiling the model for MCMC")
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
            drop_labels(model, name)  # the labels belong to the placeholder data
    _set_data(graph, model, data)
    return model


def _set_data(graph: ModelGraph, model: pm.Model, data: Data) -> None:
    for shared, value in zip(shared_inputs(model).values(), typed_inputs(graph, data), strict=True):
        shared.set_value(value)


class _Nutpie:
    def __init__(self, graph: ModelGraph, model: pm.Model) -> None:
        self._graph, self._nuts = graph, Nuts(model, graph.target_name)

    def __call__(self, data: Data, sampling: Sampling, seed: int) -> Chains | None:
        graph = self._graph
        try:
            (target, *values), divergences = self._nuts.sample(
                {name: data[name] for name in graph.inputs if name in self._nuts.data_names},
                layouts_of(graph).of(data).start,
                [graph.target_name, *(value.name for value in graph.values)],
                seed=seed,
                **vars(sampling),
            )
        except RuntimeError as error:
            log.warning("nutpie failed on a data set: %s", error)
            return None
        return Chains(target.reshape(sampling.chains, -1), np.hstack(values), divergences)


class _StepMethods:
    def __init__(self, graph: ModelGraph, model: pm.Model, layout: Layout) -> None:
        self._graph, self._model = graph, model
        self._lock = threading.Lock()  # the steps share the model's data and their own state
        self._target = compile_kernel(graph, graph.values, layout.shapes, [graph.target])
        self._step = Steps(model, self._point(layout))

    def _point(self, layout: Layout) -> Data:
        pieces = zip(self._graph.values, split_flat(layout.start, layout.shapes), strict=True)
        return {value.name: piece.astype(value.dtype) for value, piece in pieces}

    def __call__(self, data: Data, sampling: Sampling, seed: int) -> Chains | None:
        step, points, divergences = self._step, [], 0
        layout = layouts_of(self._graph).of(data)
        with self._lock:
            _set_data(self._graph, self._model, data)
            for rng in np.random.default_rng(seed).spawn(sampling.chains):
                step.restart(rng, sampling.tune, sampling.draws, sampling.target_accept)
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
