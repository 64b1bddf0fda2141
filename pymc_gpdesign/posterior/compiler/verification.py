"""Checks each new kernel against the log density and gradient that PyMC computes."""

from collections.abc import Callable
from importlib.metadata import version

import numpy as np
import pymc as pm

from pymc_gpdesign.posterior.compiler.kernel import Kernel
from pymc_gpdesign.posterior.model import (
    INTERPRETED,
    Batch,
    Data,
    Layout,
    ModelGraph,
    model_with_data,
    named_point,
    set_inputs,
)

# The distances of two test points from the initial point. PyMC's graph is not stabilized, so it may
# lose digits at one of them. A real fault shows at both.
OFFSETS = (0.03, 1e-5)
TOLERANCE, FLOAT32_TOLERANCE = 1e-6, 1e-2


def check_against_pymc(
    kernel: Kernel, graph: ModelGraph, batch: Batch, layout: Layout, *, gradient: bool
) -> Kernel:
    """Return the kernel, once it has been seen to agree with PyMC on the batch's first data set.

    Its outputs must start with the log density and, if `gradient`, the gradient of that. Each
    kernel is checked only once. A disagreement raises RuntimeError.
    """
    key = ("verified", kernel.evaluate)
    graph.once(key, lambda: _compare_with_pymc(kernel, graph, batch[0], layout, gradient))
    return kernel


def _compare_with_pymc(
    kernel: Kernel, graph: ModelGraph, data: Data, layout: Layout, gradient: bool
) -> None:
    irregular_direction = np.cos(np.arange(1.0, layout.size + 1) ** 2)
    points = layout.start + np.outer(OFFSETS, irregular_direction)
    actual = kernel.at(points, data)
    model = graph.once("PyMC's model", lambda: model_with_data(graph, data))
    set_inputs(model, data)
    quantities = {"log density": (model.logp, slice(1))}
    if gradient:
        quantities["gradient"] = (lambda: model.dlogp(model.free_RVs), slice(1, 1 + layout.size))
    tolerance = FLOAT32_TOLERANCE if graph.has_float32 else TOLERANCE
    for name, (build_output, columns) in quantities.items():
        function = _pymc_function(graph, model, name, build_output)
        with np.errstate(all="ignore"):
            expected = np.array(
                [np.ravel(function(named_point(model, x, layout.shapes))) for x in points]
            )
            errors = np.abs(actual[:, columns] - expected).max(axis=1)
            relative_errors = errors / (1 + np.abs(expected).max(axis=1))
        if np.isfinite(expected).all() and not (relative_errors <= tolerance).any():
            versions = ", ".join(f"{k} {version(k)}" for k in ("pymc", "pytensor", "numba"))
            raise RuntimeError(
                f"The compiled {name} is {actual[0, columns][:4]} where PyMC's own is "
                f"{expected[0, :4]}, so no result could be trusted ({versions}). "
                "Use method='mcmc' and inner_method='mcmc', which run PyMC's own code. Or empty "
                "the cache with `pytensor-cache purge`, and install the versions that "
                "pymc_gpdesign asks for: `pip check` shows any that differ."
            )


def _pymc_function(
    graph: ModelGraph, model: pm.Model, name: str, build_output: Callable
) -> Callable:
    """Return PyMC's uncompiled function for `build_output()`, built once under `name`."""
    options = {"inputs": model.value_vars, "mode": INTERPRETED, "on_unused_input": "ignore"}
    return graph.once(("PyMC's", name), lambda: model.compile_fn(build_output(), **options))
