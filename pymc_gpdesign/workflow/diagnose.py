"""Checks of whether the method applies to a design."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd
import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.common.argument_checks import instance
from pymc_gpdesign.common.messages import logs_each_message_once
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.simulation.preflight_checks.method_comparisons import pilot_error_against_mcmc
from pymc_gpdesign.sizing.evidence.lines import LineOptions
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.result_checks.table import as_table, result_rows, simulation_rows
from pymc_gpdesign.trial.analysis import Methods
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.protocol import check_sizes
from pymc_gpdesign.trial.rules import Rules
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.workflow.result import SampleSize


@logs_each_message_once
def diagnose(
    source: SampleSize | xr.Dataset,
    rules: Rules | None = None,
    n: int | Iterable[int] | None = None,
    *,
    design: Design | None = None,
    scenario: Scenario | None = None,
    lines: str = defaults.LINES,
    bins: int = defaults.BINS,
) -> pd.DataFrame:
    """Return the checks of the method for a result or for simulations, one per row.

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

    Examples
    --------
    >>> checks = gpd.diagnose(result)
    >>> checks[checks["status"] == "warning"].empty
    True
    """
    if (design is None) != (scenario is None):
        raise ValueError("Comparing with MCMC needs both `design` and `scenario`.")

    def with_mcmc_check(sims: xr.Dataset, rules: Rules | None, n: int) -> xr.Dataset:
        if design is None or scenario is None:
            return sims
        instance("design", design, Design)
        return compared_with_mcmc(sims, design, scenario, rules, n, int(sims.attrs["random_seed"]))

    if not isinstance(source, SampleSize):
        stored, sizes = StoredTrials(source), None if n is None else check_sizes(n)
        sims = with_mcmc_check(stored.sims, rules, stored.sizes[0])
        return as_table(simulation_rows(sims, rules, sizes, LineOptions(lines, bins)))
    if rules is not None or n is not None:
        raise ValueError("A result has its own rules and n. For others, give its alternative_sims.")
    warn_of_moot("diagnose", lines=lines != defaults.LINES, bins=bins != defaults.BINS)
    sims = with_mcmc_check(source.alternative_sims, source.rules, source.n)
    return as_table(result_rows(replace(source, alternative_sims=sims)))


def compared_with_mcmc(
    sims: xr.Dataset, design: Design, scenario: Scenario, rules: Rules | None, n: int, seed: int
) -> xr.Dataset:
    """Return the simulations with their method's error against MCMC as an attribute.

    It is measured at the first analysis that decides, which has the least data.
    """
    methods = Methods.stored_in(sims.attrs)
    if methods.outer == "mcmc":
        return sims
    if rules is None:
        t = len(design.looks) - 1 if "pending" in sims else 0
    else:
        t = int(StoredTrials(sims).thresholds(rules).used.argmax())
    error = pilot_error_against_mcmc(design, scenario, n, t, methods, seed)
    return sims.assign_attrs(method_error=error)
