"""The MCMC samplers: NUTS by nutpie, or PyMC's step methods where nutpie cannot be used.

Each is compiled once, and then samples any data set with the same layout.
"""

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

from pymc_gpdesign.common.interruption import raise_if_cancelled
from pymc_gpdesign.internals.of_nutpie import Nuts
from pymc_gpdesign.internals.of_pymc import Steps
from pymc_gpdesign.posterior.compiler import compile_kernel
from pymc_gpdesign.posterior.methods.interface import Sampling
from pymc_gpdesign.posterior.methods.parts.log_density import targets_at
from pymc_gpdesign.posterior.model import (
    C_COMPILER,
    Data,
    Layout,
    ModelGraph,
    announce_stage,
    element_of,
    join_flat,
    layouts_of,
    model_with_data,
    named_point,
    quiet_compilers,
    set_inputs,
)

log = logging.getLogger("pymc_gpdesign")


@dataclass(frozen=True)
class Chains:
    """The draws from one data set's posterior, one chain after another.

    Attributes
    ----------
    targets : ndarray
        The targets, over (draw, target).
    points : ndarray
        The unconstrained parameters, over (draw, parameter).
    """

    targets: np.ndarray
    points: np.ndarray
    divergences: int


def compile_sampler(
    graph: ModelGraph, data: Data, layout: Layout
) -> Callable[[Data, Sampling, int], Chains | None]:
    """Return a sampler for data sets with this layout.

    It takes a data set, the settings and a seed, and returns None where it cannot start.
    """
    announce_stage("Compiling the model for MCMC")
    model = model_with_data(graph, data)
    precision = "float32" if graph.has_float32 else "float64"
    with quiet_compilers(), pytensor.config.change_flags(floatX=precision):
        if graph.continuous:
            try:
                return _Nutpie(graph, model)
            except (NullTypeGradError, NotImplementedError, NumbaError) as error:
                reason = str(error).strip().partition("\n")[0]
                log.warning("nutpie cannot take this model, so PyMC samples it: %s", reason)
        with pytensor.config.change_flags(cxx=C_COMPILER):  # PyMC 5 compiles its steps to C
            return _StepMethods(graph, model, layout)


class _Nutpie:
    """A sampler that runs nutpie's NUTS."""

    def __init__(self, graph: ModelGraph, model: pm.Model) -> None:
        variable, index = element_of(graph.model, graph.target_names[0])
        self._graph, self._nuts = graph, Nuts(model, variable.name, raise_if_cancelled)
        self._traced_name = variable.name
        # Otherwise the targets are computed from the draws of the parameters.
        self._traces_target = len(graph.targets) == 1 and not index

    def __call__(self, data: Data, sampling: Sampling, seed: int) -> Chains | None:
        graph, layout = self._graph, layouts_of(self._graph).of(data)
        try:
            (target, *values), divergences = self._nuts.sample(
                {name: data[name] for name in graph.inputs if name in self._nuts.data_names},
                layout.start,
                [self._traced_name, *(value.name for value in graph.values)],
                seed=seed,
                **vars(sampling),
            )
        except RuntimeError as error:
            log.warning("nutpie failed on a data set: %s", error)
            return None
        points = np.hstack(values)
        targets = target if self._traces_target else targets_at(graph, layout, points, data)
        return Chains(targets, points, divergences)


class _StepMethods:
    """A sampler that runs the step methods that PyMC assigns, on one data set at a time."""

    def __init__(self, graph: ModelGraph, model: pm.Model, layout: Layout) -> None:
        self._graph, self._model = graph, model
        self._lock = threading.Lock()  # the steps share the model's data and their own state
        outputs = [graph.logp, *graph.targets]
        self._kernel = compile_kernel(graph, graph.values, layout.shapes, outputs)
        self._step = Steps(model, self._start_point(layout))

    def _start_point(self, layout: Layout) -> Data:
        return named_point(self._model, layout.start, layout.shapes)

    def __call__(self, data: Data, sampling: Sampling, seed: int) -> Chains | None:
        step, points, divergences = self._step, [], 0
        layout = layouts_of(self._graph).of(data)
        with self._lock:
            set_inputs(self._model, data)
            for rng in np.random.default_rng(seed).spawn(sampling.chains):
                step.restart(rng, sampling.tune, sampling.draws, sampling.target_accept)
                point = self._start_point(layout)
                for draw in range(-sampling.tune, sampling.draws):
                    raise_if_cancelled()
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
        values = self._kernel.at(np.array(points), data)
        if not np.isfinite(values[:, 0]).all():  # Metropolis steps stay at an impossible start
            return None
        return Chains(values[:, 1:], np.array(points), divergences)
