"""Holding each new kernel to PyMC's own log density and gradient."""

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
    model_holding,
    named_point,
    set_inputs,
)

# PyMC's side is not stabilized, so it may lose digits at one point. A fault shows at both.
OFFSETS = (0.03, 1e-5)
TOLERANCE, SINGLE_TOLERANCE = 1e-6, 1e-2


def verified(
    kernel: Kernel, graph: ModelGraph, batch: Batch, layout: Layout, *, gradient: bool
) -> Kernel:
    """The kernel, whose outputs start with the log density and, if so said, its gradient."""
    key = ("verified", kernel.evaluate)
    graph.once(key, lambda: _compare(kernel, graph, batch[0], layout, gradient))
    return kernel


def _compare(kernel: Kernel, graph: ModelGraph, data: Data, layout: Layout, gradient: bool) -> None:
    points = layout.start + np.outer(OFFSETS, np.cos(np.arange(1.0, layout.size + 1) ** 2))
    found = kernel.at(points, data)
    model = graph.once("PyMC's model", lambda: model_holding(graph, data))
    set_inputs(model, data)
    parts = {"log density": (model.logp, slice(1))}
    if gradient:
        parts["gradient"] = (lambda: model.dlogp(model.free_RVs), slice(1, 1 + layout.size))
    tolerance = SINGLE_TOLERANCE if graph.single else TOLERANCE
    for name, (output, columns) in parts.items():
        function = _pymcs_own(graph, model, name, output)
        with np.errstate(all="ignore"):
            own = np.array(
                [np.ravel(function(named_point(model, x, layout.shapes))) for x in points]
            )
            gaps = np.abs(found[:, columns] - own).max(axis=1) / (1 + np.abs(own).max(axis=1))
        if np.isfinite(own).all() and not (gaps <= tolerance).any():
            versions = ", ".join(f"{k} {version(k)}" for k in ("pymc", "pytensor", "numba"))
            raise RuntimeError(
                f"The compiled {name} is {found[0, columns][:4]} where PyMC's own is {own[0, :4]}, "
                f"so no result could be trusted ({versions}). Use method='mcmc' and "
                "inner_method='mcmc', which run PyMC's own code. Or empty the cache with "
                "`pytensor-cache purge`, and install the versions that pymc_gpdesign asks for: "
                "`pip check` shows any that differ."
            )


def _pymcs_own(graph: ModelGraph, model: pm.Model, name: str, output: Callable) -> Callable:
    options = {"inputs": model.value_vars, "mode": INTERPRETED, "on_unused_input": "ignore"}
    return graph.once(("PyMC's", name), lambda: model.compile_fn(output(), **options))
