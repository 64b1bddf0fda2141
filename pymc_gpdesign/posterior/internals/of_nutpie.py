"""nutpie's sampler with our own starting points, and its trace without conversion to ArviZ."""

from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc as pm

from pymc_gpdesign.common.interruption import stop_if_abandoned


class Nuts:
    """Compiled once for a model. `data_names` are the shared variables that it reads."""

    def __init__(self, model: pm.Model, target: str) -> None:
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
        """For each name, the kept draws over (chain * draw, element); and the divergences."""
        # nutpie's own starting points would follow the data that it was compiled with.
        compiled = replace(
            self._compiled.with_data(**data),
            initial_point_func=lambda seed: np.random.default_rng(seed).uniform(
                start - 1, start + 1
            ),
        )
        sampler = nutpie.sample(
            compiled, cores=1, progress_bar=False, return_raw_trace=True, blocking=False, **options
        )
        draws, statistics = _awaited(sampler).get_arrow_trace()

        def column(tables: list, name: str) -> np.ndarray:
            columns = [pyarrow.array(table.column(name)).slice(options["tune"]) for table in tables]
            flat = [c.flatten() if hasattr(c, "flatten") else c for c in columns]
            values = np.array([c.to_numpy(zero_copy_only=False) for c in flat])
            return values.reshape(options["chains"] * options["draws"], -1)

        return [column(draws, name) for name in names], int(column(statistics, "diverging").sum())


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
