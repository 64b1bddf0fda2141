"""The simulations that a search has run under one scenario."""

import xarray as xr

from pymc_gpdesign.simulation.table import concat_sizes, joined
from pymc_gpdesign.sizing.evidence.stored import StoredTrials


class Trials:
    """One scenario's simulated trials.

    Attributes
    ----------
    batches : dict of int to list of xarray.Dataset
        One or more batches for each size. The first ones, cut to equal length, are what a result
        keeps.
    """

    def __init__(self) -> None:
        self.batches: dict[int, list[xr.Dataset]] = {}

    @property
    def sizes(self) -> list[int]:
        return sorted(self.batches)

    def add(self, sims: xr.Dataset) -> None:
        self.batches.setdefault(sims["n"].item(), []).append(sims)

    def stored(self, reps: int, *, lenient: bool) -> StoredTrials:
        """Return all the batches as one `StoredTrials`, whose `sims` has at most `reps` a size."""
        reps = min(reps, *(batches[0].sizes["rep"] for batches in self.batches.values()))
        sims = concat_sizes([self.batches[n][0].isel(rep=slice(reps)) for n in self.sizes])
        longer = {
            n: joined([sims.sel(n=[n]).isel(rep=slice(0)), *batches], "rep")
            for n, batches in self.batches.items()
            if sum(batch.sizes["rep"] for batch in batches) > reps
        }
        return StoredTrials(sims, longer, lenient=lenient)
