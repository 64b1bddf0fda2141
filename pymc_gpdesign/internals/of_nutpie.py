"""nutpie's sampler with given starting points, and its trace without conversion to ArviZ."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc as pm

from pymc_gpdesign.internals.of_numba import optimizing_once


class Nuts:
    """nutpie's No-U-Turn sampler, compiled once for a model and run on many data sets.

    Attributes
    ----------
    data_names : set of str
        The names of the shared variables that the compiled model reads.
    """

    def __init__(
        self, model: pm.Model, target: str, raise_if_cancelled: Callable[[], None]
    ) -> None:
        self._raise_if_cancelled = raise_if_cancelled
        with optimizing_once():
            self._compiled = nutpie.compile_pymc_model(model, var_names=[target])
        functions = (self._compiled.logp_func, self._compiled.expand_func)
        self.data_names = {shared.name for f in functions for shared in f.get_shared()}

    def sample(
        self,
        data: Mapping[str, np.ndarray],
        start: np.ndarray,
        names: Sequence[str],
        **options: Any,
    ) -> tuple[list[np.ndarray], int]:
        """Return each name's draws over (chain * draw, element), and the number of divergences.

        Tuning draws are left out. Each chain starts within 1 of `start` in every coordinate.
        `options` go to `nutpie.sample`, and must include `tune`, `draws` and `chains`.
        """
        # nutpie's default starting points would follow the data that it was compiled with.
        compiled = replace(
            self._compiled.with_data(**data),
            initial_point_func=lambda seed: np.random.default_rng(seed).uniform(
                start - 1, start + 1
            ),
        )
        sampler = nutpie.sample(
            compiled, cores=1, progress_bar=False, return_raw_trace=True, blocking=False, **options
        )
        draws, statistics = _wait_for_trace(sampler, self._raise_if_cancelled).get_arrow_trace()

        def after_tuning(chain_tables: list, name: str) -> np.ndarray:
            chains = []
            for table in chain_tables:
                column = pyarrow.array(table.column(name)).slice(options["tune"])
                if hasattr(column, "flatten"):  # it has a list for each draw
                    column = column.flatten()
                chains.append(column.to_numpy(zero_copy_only=False))
            return np.array(chains).reshape(options["chains"] * options["draws"], -1)

        divergences = int(after_tuning(statistics, "diverging").sum())
        return [after_tuning(draws, name) for name in names], divergences


def _wait_for_trace(sampler: Any, raise_if_cancelled: Callable[[], None]) -> Any:
    """Return a running sampler's trace, or cancel the sampler if the wait is interrupted.

    A blocking call of nutpie would swallow Ctrl-C, and return the draws so far.
    """
    try:
        while True:
            raise_if_cancelled()
            try:
                return sampler.wait(timeout=0.25)
            except TimeoutError:
                continue
    except (KeyboardInterrupt, CancelledError):
        sampler.cancel()
        raise
