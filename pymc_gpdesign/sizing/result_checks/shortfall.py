"""Trials that never reach their number of events."""

import xarray as xr

from pymc_gpdesign.sizing.result_checks.check import Check

TOLERATED_SHARE = 0.01


def shortfall_checks(source: xr.Dataset) -> list[Check]:
    """Check the share of trials that run short, in simulations or operating characteristics."""
    if "short" in source:
        # An analysis that a stop has skipped is NaN.
        shares = (source["short"] == 1).any("analysis").mean("rep")
    elif (shares := source.get("short_share")) is None:  # type: ignore[assignment]
        return []
    share = float(shares.max())
    n = int(shares.idxmax("n") if "n" in shares.dims else shares["n"])
    return [
        Check.judged(
            "events reached",
            share,
            TOLERATED_SHARE,
            f"At n={n}, {share:.1%} of the trials never reach their number of events.",
            "They are analysed when their last follow-up ends, with the events that they have, "
            "and count in every figure. Enrol more subjects, or follow them longer.",
        )
    ]
