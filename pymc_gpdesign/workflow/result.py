"""The result that `find_sample_size` and `optimize_design` return."""

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from pymc_gpdesign.common.argument_checks import one_of
from pymc_gpdesign.common.netcdf import format_attributes
from pymc_gpdesign.presentation.summary import Text, summarize
from pymc_gpdesign.presentation.tables import TABLES
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.protocol import Looks, looks_in
from pymc_gpdesign.trial.rules import for_interval, rules_to_json

# In a stored result: its kind, the prefix of the groups for further nulls, and the other groups.
RESULT_KIND = "sample size"
OTHER_NULL_PREFIX = "null_sims_"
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

    Examples
    --------
    >>> round(result.n, -1)
    40
    >>> result.sample_sizes == (result.n, 2 * result.n)
    True
    >>> round(float(result.confirmed["power"]), 1)
    0.8
    >>> result.summary(kind="characteristics").index[:2].tolist()
    ['power', 'type I error']
    """

    design: Design | None = None

    def __post_init__(self) -> None:
        ci_prob = StoredTrials(self.alternative_sims).ci_prob
        object.__setattr__(self, "rules", for_interval(self.rules, ci_prob))

    @property
    def looks(self) -> Looks:
        """The looks of this result, as `Design` takes them."""
        return looks_in(self.alternative_sims.attrs)

    @property
    def comparison(self) -> pd.DataFrame:
        """The design that `optimize_design` chose, beside the usual ones."""
        return TABLES["comparison"](self)

    def summary(self, *, kind: str = "text") -> Text | pd.DataFrame:
        """Return the whole result as text, or one of its tables as a DataFrame.

        Parameters
        ----------
        kind : {"text", "characteristics", "analyses", "stopping", "estimation", "diagnostics"}
            Or "hypotheses", "arms", "nulls" or "comparison", which may be empty.
        """
        if one_of("kind", kind, ("text", *TABLES)) == "text":
            return summarize(self)
        return TABLES[kind](self)

    def to_datatree(self) -> xr.DataTree:
        """Return a tree with a group for each Dataset, and n and the rules on its root."""
        attributes, groups = self._attributes_and_groups()
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})

    def _attributes_and_groups(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """Return the result in the form in which it is stored."""
        attributes = format_attributes(RESULT_KIND) | {
            "recommended_n": self.n,
            "rules": rules_to_json(self.rules),
            "notes": json.dumps(self.notes),
        }
        groups = {k: getattr(self, k) for k in GROUPS if getattr(self, k) is not None}
        return attributes, groups | {
            f"{OTHER_NULL_PREFIX}{k}": sims for k, sims in enumerate(self.other_null_sims, 2)
        }

    def __repr__(self) -> str:
        return str(summarize(self))

    def _repr_html_(self) -> str:
        return summarize(self)._repr_html_()
