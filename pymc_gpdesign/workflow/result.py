"""What `find_sample_size` returns."""

from dataclasses import dataclass

import xarray as xr

from pymc_gpdesign.presentation.summary import Text, summarize
from pymc_gpdesign.trial.rules import Rules


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampleSize:
    """A recommended size and rules, with the evidence for them.

    Attributes
    ----------
    n : int
        The size of the first analysis. `sample_sizes` has every analysis's.
    rules : Rules
    curve : xarray.Dataset
        Estimated operating characteristics over n, each size under its own thresholds.
    confirmations : xarray.Dataset or None
        Each `round` of fresh simulations. The last is `confirmed`.
    null_sims, alternative_sims : xarray.Dataset
        The simulations behind the estimates.
    notes : tuple of str
        The warnings raised on the way.
    """

    n: int
    rules: Rules
    curve: xr.Dataset
    confirmations: xr.Dataset | None
    null_sims: xr.Dataset
    alternative_sims: xr.Dataset
    notes: tuple[str, ...]

    @property
    def sample_sizes(self) -> tuple[int, ...]:
        return tuple(self.estimated["sample_size"].values.tolist())

    @property
    def estimated(self) -> xr.Dataset:
        """`power`, `type_i_error`, their standard errors and more at n, from the search."""
        return self.curve.sel(n=self.n)

    @property
    def confirmed(self) -> xr.Dataset | None:
        """The same from fresh simulations at n, and whether they `met` both targets."""
        return None if self.confirmations is None else self.confirmations.isel(round=-1)

    def summary(self) -> Text:
        return summarize(self)

    def __repr__(self) -> str:
        return str(self.summary())
