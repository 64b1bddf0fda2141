"""Running one simulated trial again, to look at its data and its whole posterior."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign import defaults
from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import instance, whole_number
from pymc_gpdesign.common.display import TableRepr
from pymc_gpdesign.common.memory import explains_lack_of_memory, require_memory
from pymc_gpdesign.common.messages import logs_each_message_once
from pymc_gpdesign.common.netcdf import FORMAT_KEY, FORMAT_VERSION
from pymc_gpdesign.posterior.methods import full_posterior
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.checkpoints.identity import changed_summaries
from pymc_gpdesign.simulation.job import Job, Prediction
from pymc_gpdesign.simulation.preflight_checks.memory import check_memory
from pymc_gpdesign.simulation.repetitions import FIT, Repetitions
from pymc_gpdesign.simulation.table import EMULATED
from pymc_gpdesign.trial.analysis import Methods
from pymc_gpdesign.trial.design import Design, thresholds_of
from pymc_gpdesign.trial.rules import rules_from_json
from pymc_gpdesign.trial.scenarios import Scenario, as_given, truth_text


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Replay(TableRepr):
    """One simulated trial at one analysis, as `replay` returns it.

    Attributes
    ----------
    data : dict of arrays
        What the posterior was given.
    idata
        What `pymc.sample` returns for those data, for ArviZ.
    summaries : dict
        The values that `simulate` stores for this analysis, by the simulation's own method. Those
        by hypothesis or arm are arrays.
    truth : float or dict
    """

    data: Data
    idata: Any
    summaries: dict[str, Any]
    truth: Any

    def _facts(self) -> dict[str, str]:
        summaries = {
            key: ", ".join(f"{number:.4g}" for number in np.ravel(self.summaries[key]))
            for key in ("estimate", "posterior_sd", "logit_pp")
        }
        shapes = ", ".join(f"{name} {value.shape}" for name, value in self.data.items())
        return {"truth": truth_text(self.truth), **summaries, "data": shapes}


@explains_lack_of_memory
@logs_each_message_once
def replay(
    design: Design,
    scenario: Scenario,
    sims: xr.Dataset | Mapping[str, Any],
    *,
    rep: int,
    n: int | None = None,
    analysis: int | None = None,
) -> Replay:
    """Return one trial of a simulation, with its `data` and its full posterior as `idata`.

    Parameters
    ----------
    design, scenario
        Those that were simulated.
    sims : xarray.Dataset or dict
        The simulations, or the dict in the note on an exception. That exception is then raised
        again in this thread, where a debugger can reach it.
    rep : int
        The repetition, from 0.
    n : int, optional
        Needed if several sizes were simulated.
    analysis : int, optional
        From 1; by default the final one or, for a trial with arms under rules, its last.

    Examples
    --------
    The trial with the lowest estimate at the interim analysis:

    >>> rep = int(sims["estimate"].sel(n=30, analysis=1).argmin("rep"))
    >>> trial = gpd.replay(design, alternative, sims, n=30, rep=rep, analysis=1)
    >>> trial.data["y"].shape
    (30,)
    >>> draws = trial.idata.posterior["mu"]
    """
    instance("design", design, Design)
    instance("scenario", scenario, Scenario)
    analyses, rep = len(design.looks), whole_number("rep", rep, least=0, most=limits.REPS)
    t = (
        analyses if analysis is None else whole_number("analysis", analysis, most=limits.LOOKS)
    ) - 1
    if t >= analyses:
        raise ValueError(f"analysis is {analysis}, but the design has {analyses}, from 1.")
    n, stored = _stored_trial(sims, n, rep)
    job = _stored_job(design, scenario, sims.attrs if isinstance(sims, xr.Dataset) else sims, n)
    check_memory(design, n, 1, job.prediction)
    require_memory("The truths up to this trial", 16 * rep, "Check rep.")
    repetitions = Repetitions(job, n)
    truths = job.truths(n, rep + 1)[rep:]
    [trial], seeds = repetitions.draw([rep], truths)
    arrays = repetitions.analyse([trial], seeds)
    if stored is not None:
        checked_rep = int(stored["rep"])
        rerun = (
            arrays
            if checked_rep == rep
            else repetitions.run([checked_rep], job.truths(n, checked_rep + 1)[checked_rep:])
        )
        _check_same_trial(stored, {name: values[0] for name, values in rerun.items()})
    if job.stop_under is not None:
        last_analysis = int(arrays["open"][0].any(axis=1).sum())
        if analysis is not None and t >= last_analysis:
            raise ValueError(
                f"This trial ended at analysis {last_analysis}, so it has no analysis {analysis}."
            )
        t = min(t, last_analysis - 1)
    snapshot = trial.observe(t, followed_up=t == analyses - 1)
    return Replay(
        data=snapshot.data,
        idata=full_posterior(repetitions.analyst.fitter, snapshot.data, int(seeds[0, t, FIT])),
        summaries={
            name: values[0, t] if values.ndim > 2 else values[0, t].item()
            for name, values in arrays.items()
            if not name.endswith("_sketch")
        },
        truth=as_given(scenario.truth, truths)[0],
    )


def _stored_job(design: Design, scenario: Scenario, run: Mapping[str, Any], n: int) -> Job:
    """Return the job that gave the trials of size n, from the attributes of their run."""
    seed_by_n = json.loads(run.get("random_seeds", "{}"))
    seed = int(seed_by_n.get(str(n), run["random_seed"]))
    # Only a trial with arms can be steered, and it needs the predictions that steered it.
    rules = rules_from_json(run["stop_under"]) if design.arms and "stop_under" in run else None
    kinds = run.get("kinds", thresholds_of(design, rules).predictive_kinds if rules else ())
    return Job(
        design=design,
        scenario=scenario,
        methods=Methods.stored_in(run),
        seed=seed,
        prediction=Prediction.of(
            tuple(kinds),
            whole_number(
                "predictive_draws",
                run.get("predictive_draws", 0),
                least=0,
                most=limits.PREDICTIVE_DRAWS,
            ),
        ),
        stop_under=rules,
        ci_prob=float(run.get("ci_prob", defaults.CI_PROB)),
        past_success="past_success" in run,
        dropping_matters="dropping_matters" in run,
        exact_loops="exact_loops" in run,
        shrinks_events=run.get(FORMAT_KEY, FORMAT_VERSION) <= 4,
    )


def _stored_trial(sims: Any, n: int | None, rep: int) -> tuple[int, xr.Dataset | None]:
    """Return the trial's size, and its stored summaries if `sims` is a Dataset.

    An emulated trial has none to check, so the first that was fitted takes its place.
    """
    run = sims.attrs if isinstance(sims, xr.Dataset) else sims
    if not (isinstance(run, Mapping) and {"random_seed", "method"} <= set(run)):
        raise TypeError(
            "sims must be the Dataset from `simulate`, or a result's null_sims or alternative_sims."
        )
    if not isinstance(sims, xr.Dataset):
        return whole_number("n", n, most=limits.SUBJECTS), None
    sims = sims if "n" in sims.dims else sims.expand_dims("n")
    sizes = sims["n"].values.tolist()
    n = sizes[0] if n is None and len(sizes) == 1 else n
    if n is None or n not in sizes or rep not in sims["rep"]:
        raise ValueError(
            f"Give n from the simulated sizes {sizes}, and rep from 0 to {int(sims['rep'].max())}."
        )
    sims = sims.sel(n=n)
    if EMULATED in sims and sims[EMULATED].sel(rep=rep):
        fitted = sims["rep"].values[~sims[EMULATED].values]
        return int(n), sims.sel(rep=fitted[0]) if fitted.size else None
    return int(n), sims.sel(rep=rep)


def _check_same_trial(stored: xr.Dataset, rerun: Data) -> None:
    """Raise an error if the replayed trial has other estimates than the stored one."""
    arrays = {k: stored[k].values for k in ("estimate", "posterior_sd", "ci_lower") if k in stored}
    if arrays["estimate"].shape == rerun["estimate"].shape:  # a trial that stopped has blanks
        rerun = {k: np.where(np.isnan(arrays["estimate"]), np.nan, rerun[k]) for k in arrays}
    if "estimate" in changed_summaries(arrays, rerun, sampled=stored.attrs["method"] == "mcmc"):
        raise ValueError(
            "This design and scenario do not give the stored trial. Pass those that were "
            "simulated (the null for null_sims), with the library versions in sims.attrs."
        )
