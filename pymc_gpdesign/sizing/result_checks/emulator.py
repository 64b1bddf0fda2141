"""How far an emulator's predictions were from the exact fits of the same trials."""

import numpy as np
import xarray as xr

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.simulation.table import EMULATED
from pymc_gpdesign.sizing.result_checks.check import Check
from pymc_gpdesign.trial.decisions import PREDICTED_SUFFIX

# On the root mean square error in the probit of PP, where a threshold could lie.
ERROR_LIMIT, FURTHEST_THRESHOLD = 0.5, 4.0


def emulator_checks(sims: xr.Dataset) -> list[Check]:
    """Check the emulator's error, on the trials that it predicted before they were fitted."""
    if EMULATED not in sims or not sims[EMULATED].any():
        return []
    exact, predicted = (
        logit_to_probit(sims[name].where(~sims[EMULATED]).values)
        for name in ("logit_pp", f"logit_pp{PREDICTED_SUFFIX}")
    )
    errors = (predicted - exact.clip(-2 * FURTHEST_THRESHOLD, 2 * FURTHEST_THRESHOLD))[
        np.abs(predicted) < FURTHEST_THRESHOLD
    ]
    finding = f"{int(sims[EMULATED].sum()):,} of {sims[EMULATED].size:,} trials were emulated."
    if errors.size:
        finding += (
            f" In {errors.size:,} predictions that were then checked by exact fits, the error in "
            f"the probit of PP has mean {errors.mean():.3f} and sd {errors.std():.3f}."
        )
    return [
        Check.judged(
            "emulator",
            float(np.sqrt(np.sum(errors**2) / max(errors.size, 1))),
            ERROR_LIMIT,
            finding,
            "Confirmed figures are corrected for that, but the curve and the interval for n are "
            "not. For those, use emulate=False.",
        )
    ]
