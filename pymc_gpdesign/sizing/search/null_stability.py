"""Whether the null distribution of PP moves with n."""

import numpy as np
import xarray as xr
from scipy import stats

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.sizing.evidence.stored import Stored

OFF_CENTRE = 0.1  # the mean probit of PP
LEVEL = 0.005


def null_moves(first: xr.Dataset, second: xr.Dataset) -> bool:
    """From its trials at two sizes, for any hypothesis that is false in it."""
    ends = Stored(first), Stored(second)
    false = np.flatnonzero(~ends[0].at(first["n"].item()).holds.all(axis=0)).tolist()
    return any(_moves(ends[0].alone(h).sims, ends[1].alone(h).sims) for h in false)


def _moves(first: xr.Dataset, second: xr.Dataset) -> bool:
    """At the first or the final analysis.

    One that is off centre will move, as the prior fades, even if the two sizes do not show it.
    """
    name = "logit_pp_complete" if "logit_pp_complete" in second else "logit_pp"
    for t in (0, -1):
        a, b = (
            logit_to_probit(sims[name].isel(n=0, analysis=t).dropna("rep").values)
            for sims in (first, second)
        )
        if not (a.std() and b.std()):
            return True
        tests = stats.ttest_ind(a, b), stats.levene(a, b), stats.ks_2samp(a, b, method="asymp")
        if min(test.pvalue for test in tests) < LEVEL:
            return True
        if abs(a.mean()) > OFF_CENTRE + 3 * stats.sem(a):
            return True
    return False
