"""Whether the null distribution of PP moves with n."""

import numpy as np
import xarray as xr
from scipy import stats

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.sizing.evidence.stored import StoredTrials

OFF_CENTRE = 0.1  # in the mean probit of PP
TEST_LEVEL = 0.005


def null_moves(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Return whether a null's trials differ at two sizes, in any hypothesis that is false in it."""
    before, after = StoredTrials(first), StoredTrials(second)
    false_hypotheses = np.flatnonzero(before.at(first["n"].item()).can_be_false).tolist()
    return any(_pp_moves(before.alone(h).sims, after.alone(h).sims) for h in false_hypotheses)


def _pp_moves(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Return whether PP's distribution differs between two sizes, at the first or final analysis.

    One that is off centre will move as the prior fades, even if the two sizes do not show it.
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
        is_off_centre = abs(a.mean()) > OFF_CENTRE + 3 * stats.sem(a)
        if is_off_centre or min(test.pvalue for test in tests) < TEST_LEVEL:
            return True
    return False
