"""What `find_sample_size` returns."""

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from pymc_gpdesign.common.argument_checks import one_of
from pymc_gpdesign.common.netcdf import stamp
from pymc_gpdesign.presentation.summary import Text, summarize
from pymc_gpdesign.presentation.tables import TABLES
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.protocol import Looks, looks_in
from pymc_gpdesign.trial.rules import rules_to_json

RESULT, OTHER_NULL = "sample size", "null_sims_"
GROUPS = ("curve", "null_sims", "alternative_sims", "confirmations")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SampleSize(Recommendation):
    """A recommended size and rules, with the evidence for them.

    Attributes
    ----------
    n : int
        The size of the first analysis. `sample_sizes` has every analysis's, and `n_interval` its
        Monte Carlo interval.
    rules : Rules
    curve : xarray.Dataset
        Estimated operating characteristics over n, each size under its own thresholds.
    confirmations : xarray.Dataset or None
        Each `round` of fresh simulations. The last is `confirmed`.
    null_sims, alternative_sims : xarray.Dataset
        The simulations behind the estimates, with `reps` trials at each size. Of several nulls this
        is the worst, and `other_null_sims` has the rest. Without a null it is None.
    notes : tuple of str
        The warnings raised on the way.
    design : Design or None
        With the `looks` of this result. A design is code, so a loaded result has only those.
    """

    design: Design | None = None

    @property
    def looks(self) -> Looks:
        """As `Design` takes them."""
        return looks_in(self.alternative_sims.attrs)

    @property
    def comparison(self) -> pd.DataFrame:
        """The design that `optimize_design` chose, beside the usual ones."""
        return TABLES["comparison"](self)

    def summary(self, *, kind: str = "text") -> Text | pd.DataFrame:
        """Everything as text, or one table as a DataFrame.

        Parameters
        ----------
        kind : {"text", "characteristics", "analyses", "stopping", "estimation", "diagnostics"}
            Or "hypotheses", "arms", "nulls" or "comparison", which may be empty.
        """
        if one_of("kind", kind, ("text", *TABLES)) == "text":
            return summarize(self)
        return TABLES[kind](self)

    def to_datatree(self) -> xr.DataTree:
        """A group for each Dataset, with n and the rules as attributes of the root."""
        attributes, groups = self._parts()
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})

    def _parts(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        attributes = stamp(RESULT) | {
            "recommended_n": self.n,
            "rules": rules_to_json(self.rules),
            "notes": json.dumps(self.notes),
        }
        groups = {k: getattr(self, k) for k in GROUPS if getattr(self, k) is not None}
        return attributes, groups | {
            f"{OTHER_NULL}{k}": sims for k, sims in enumerate(self.other_null_sims, 2)
        }

    def __repr__(self) -> str:
        return str(summarize(self))

    def _repr_html_(self) -> str:
        return summarize(self)._repr_html_()
