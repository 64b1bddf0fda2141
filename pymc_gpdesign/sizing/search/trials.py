"""The simulations that a search has run under one scenario."""

import xarray as xr

from pymc_gpdesign.simulation.table import joined, joined_sizes
from pymc_gpdesign.sizing.evidence.stored import Stored


class Trials:
    """Each size has one or more batches. The first ones are of equal length, and are kept."""

    def __init__(self) -> None:
        self.batches: dict[int, list[xr.Dataset]] = {}

    @property
    def sizes(self) -> list[int]:
        return sorted(self.batches)

    def add(self, sims: xr.Dataset) -> None:
        self.batches.setdefault(sims["n"].item(), []).append(sims)

    def stored(self, *, lenient: bool) -> Stored:
        reps = min(own[0].sizes["rep"] for own in self.batches.values())
        first = [self.batches[n][0].isel(rep=slice(reps)) for n in self.sizes]
        sims = joined_sizes(first)
        longer = {
            n: joined([sims.sel(n=[n]).isel(rep=slice(0)), *own], "rep")
            for n, own in self.batches.items()
            if sum(batch.sizes["rep"] for batch in own) > reps
        }
        return Stored(sims, longer, lenient=lenient)
