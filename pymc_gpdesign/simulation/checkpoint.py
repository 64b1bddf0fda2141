"""Keeping a simulation's finished repetitions on disk, and taking them up again."""

import time

import numpy as np

from pymc_gpdesign import netcdf
from pymc_gpdesign.checks import listed
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.table import Table

SECONDS_BETWEEN_WRITES = 30
SETTINGS = (
    "target",
    "lower",
    "upper",
    "looks",
    "random_seed",
    "predictive_draws",
    "method",
    "inner_method",
    "stop_under",
)
START_AFRESH = "Give another checkpoint path, or delete the file to start afresh."


class Checkpoint:
    def __init__(self, path: netcdf.PathLike) -> None:
        self._path = netcdf.writable(path)
        self._stored = netcdf.read(self._path)[0] if self._path.exists() else None
        self._written = time.monotonic()
        if self._stored is not None and self._stored.attrs[netcdf.KIND_KEY] != "checkpoint":
            raise ValueError(f"{self._path} exists and is not a checkpoint. Give another path.")

    @property
    def seed(self) -> int | None:
        return None if self._stored is None else int(self._stored.attrs["random_seed"])

    def restore(self, table: Table) -> None:
        stored = self._stored
        if stored is None:
            return
        wanted = table.attributes()
        changed = [key for key in SETTINGS if stored.attrs.get(key) != wanted.get(key)]
        if not set(stored["n"].values) <= set(table.sizes):
            changed.append("n")
        if stored.sizes["rep"] > table.done.shape[1]:
            changed.append("reps")
        if changed:
            raise ValueError(f"{self._path} was run with other {listed(changed)}. {START_AFRESH}")
        names = [
            str(name) for name in stored.data_vars if name not in ("truth", "sample_size", "done")
        ]
        for i, n in enumerate(stored["n"].values.tolist()):
            reps = np.flatnonzero(stored["done"][i])
            if not reps.size:
                continue
            arrays = {name: stored[name].values[i, reps] for name in names}
            # Functions and models cannot be compared, but what they compute can.
            truths = table.truths[table.sizes.index(n)]
            again = Repetitions(table.job, n).run(int(reps[0]), truths[reps[:1]])
            same = again.keys() == arrays.keys() and all(
                np.allclose(again[name], arrays[name][:1], equal_nan=True) for name in names
            )
            if not (same and np.allclose(truths[reps], stored["truth"].values[i, reps])):
                raise ValueError(
                    f"{self._path} was run with another model or scenario. {START_AFRESH}"
                )
            table.fill(n, reps, arrays)

    def write_if_due(self, table: Table) -> None:
        if time.monotonic() - self._written > SECONDS_BETWEEN_WRITES:
            self.write(table)

    def write(self, table: Table) -> None:
        if table.done.any():
            dataset = table.dataset().assign(done=(("n", "rep"), table.done))
            netcdf.write(self._path, dataset.assign_attrs(netcdf.stamp("checkpoint")))
        self._written = time.monotonic()
