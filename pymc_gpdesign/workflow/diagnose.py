"""Check whether the method applies."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd
import xarray as xr

from pymc_gpdesign.checks import instance
from pymc_gpdesign.simulation.pilot import error_against_mcmc
from pymc_gpdesign.sizing.diagnosis import as_table, result_rows, simulation_rows
from pymc_gpdesign.sizing.stored import Stored
from pymc_gpdesign.trial.analyst import Methods
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.looks import check_sizes
from pymc_gpdesign.trial.rules import Rules
from pymc_gpdesign.trial.scenario import Scenario
from pymc_gpdesign.workflow.result import SampleSize


def diagnose(
    source: SampleSize | xr.Dataset,
    rules: Rules | None = None,
    n: int | Iterable[int] | None = None,
    *,
    design: Design | None = None,
    scenario: Scenario | None = None,
    lines: str = "probit",
    bins: int = 10,
) -> pd.DataFrame:
    """The checks of the method, one per row.

    Parameters
    ----------
    source : SampleSize or xarray.Dataset
        From `find_sample_size` or `simulate`. A result brings its own rules, n and lines.
    rules : Rules, optional
        The thresholds in use. They decide which analyses and tails matter.
    n : int or sequence of int, optional
        The sizes that lines will be asked for.
    design, scenario : optional
        Given both, the method is compared with MCMC now, on 8 data sets.
    lines, bins
        As in `operating_characteristics`.

    Returns
    -------
    pandas.DataFrame
        Each `check` with its `status` ("ok", "warning" or "not checked"), the `value` and its
        `limit`, the `finding` in words and `advice`. A warning needs a value beyond the limit by
        more than Monte Carlo error.
    """
    if (design is None) != (scenario is None):
        raise ValueError("Comparing with MCMC needs both `design` and `scenario`.")
    if not isinstance(source, SampleSize):
        stored = Stored(source)
        sims = _compared(stored, rules, stored.sizes[0], design, scenario)
        return as_table(
            simulation_rows(sims, rules, None if n is None else check_sizes(n), lines, bins)
        )
    if rules is not None or n is not None:
        raise ValueError("A result has its own rules and n. For others, give its alternative_sims.")
    sims = _compared(Stored(source.alternative_sims), source.rules, source.n, design, scenario)
    return as_table(result_rows(replace(source, alternative_sims=sims)))


def _compared(
    stored: Stored, rules: Rules | None, n: int, design: Design | None, scenario: Scenario | None
) -> xr.Dataset:
    sims = stored.sims
    if design is None or scenario is None or sims.attrs["method"] == "mcmc":
        return sims
    instance("design", design, Design)
    t = len(stored.looks) - 1 if "pending" in sims else 0
    t = t if rules is None else int(stored.thresholds(rules).used.argmax())
    methods, seed = Methods.stored_in(sims.attrs), int(sims.attrs["random_seed"])
    return sims.assign_attrs(method_error=error_against_mcmc(design, scenario, n, t, methods, seed))
