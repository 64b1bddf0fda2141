"""The Dataset of a simulation, filled in as results arrive."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.netcdf import format_attributes
from pymc_gpdesign.posterior.methods import METHOD_CODES, Failure
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.arrays import store
from pymc_gpdesign.simulation.job import Job, steering_attributes
from pymc_gpdesign.simulation.provenance import provenance
from pymc_gpdesign.trial.analysis import (
    comparisons_in,
    method_counts,
    share_attributes,
    with_comparisons,
)
from pymc_gpdesign.trial.decisions import BY_ARM, sketch_ranks
from pymc_gpdesign.trial.design import describe_design, describe_model, protocol_of
from pymc_gpdesign.trial.inputs import sources_of
from pymc_gpdesign.trial.protocol import TrialProtocol, looks_attributes, sample_sizes

DIMS = ("n", "rep", "analysis")
# Over (n, rep), where a search has emulated fits: the trials that were not fitted, and the chance
# that each trial had of being fitted.
EMULATED, CHANCE = "emulated", "exact_chance"
# Variables that hold codes, described by attributes as in the CF conventions for netCDF.
CODES = {
    "failure_reason": {failure.name.lower(): failure.value for failure in Failure},
    "fit_method": {"none": 0} | METHOD_CODES,
}
FLAGS = {
    name: {"flag_values": " ".join(map(str, codes.values())), "flag_meanings": " ".join(codes)}
    for name, codes in CODES.items()
}


class SimulationTable:
    """The results of a simulation, filled in as they arrive and then handed out as a Dataset.

    Attributes
    ----------
    attributes : dict
        The Dataset's attributes.
    truths : ndarray
        The true values, with (n, rep) as the first axes.
    wanted, done : ndarray of bool
        Over (n, rep): the trials to run, at first all, and those whose results have arrived.
    arrays : dict of ndarray
        Those results, with (n, rep) as the first axes.
    """

    def __init__(
        self, attributes: dict[str, Any], sizes: Sequence[int], truths: np.ndarray
    ) -> None:
        self.attributes, self.sizes, self.truths = attributes, list(sizes), truths
        self.reps = truths.shape[1]
        self.done = np.zeros(truths.shape[:2], bool)
        self.wanted = ~self.done
        self.arrays: Data = {}

    @classmethod
    def of(cls, job: Job, sizes: Sequence[int], reps: int) -> "SimulationTable":
        """Return an empty table for `reps` trials of the job at each size."""
        design = job.design
        attributes = format_attributes("simulations") | {
            **protocol_of(design).hypothesis_attributes(),
            **looks_attributes(design.looks),
            "predictive_draws": job.prediction.draws,
            "ci_prob": job.ci_prob,
            "design": json.dumps(describe_design(design) | describe_model(design)),
            "scenario": json.dumps(job.scenario._facts()),
            **provenance(job.seed),
            **job.methods.attributes(),
        }
        if source := sources_of(job.scenario._functions()):
            attributes["generator"] = source
        if job.scenario._effect_varies:
            attributes["effect_varies"] = 1
        truths = np.array([job.truths(n, reps) for n in sizes])
        return cls(attributes | steering_attributes(job), sizes, truths)

    def first(self, reps: int) -> "SimulationTable":
        """Return a table of the first repetitions, with any results that they have."""
        table = SimulationTable(self.attributes, self.sizes, self.truths[:, :reps])
        table.done = self.done[:, :reps]
        table.arrays = {name: values[:, :reps] for name, values in self.arrays.items()}
        return table

    def missing_reps(self) -> list[tuple[int, np.ndarray]]:
        """Return each size that has wanted repetitions that are not done, with those."""
        by_size = zip(self.sizes, self.wanted & ~self.done, strict=True)
        return [(n, np.flatnonzero(missing)) for n, missing in by_size if missing.any()]

    def fill(self, n: int, reps: np.ndarray, arrays: Data) -> None:
        """Store the results of these repetitions at size n, and mark them as done."""
        store(self.arrays, arrays, self.done.shape, (self.sizes.index(n), reps))
        self.done[self.sizes.index(n), reps] = True

    def dataset(self) -> xr.Dataset:
        """Return the Dataset that `simulate` hands out."""
        protocol = TrialProtocol.stored_in(self.attributes)
        variables: dict = {
            name: (_dims(name, values.ndim), values, FLAGS.get(name, {}))
            for name, values in self.arrays.items()
        }
        variables |= (
            self._judged_truths(protocol) if protocol.named else {"truth": (DIMS[:2], self.truths)}
        )
        planned = [list(sample_sizes(n, protocol.looks)) for n in self.sizes]
        variables["sample_size"] = (("n", "analysis"), planned)
        coords: dict[str, Any] = {
            "n": self.sizes,
            "rep": np.arange(self.reps),
            "analysis": np.arange(1, len(protocol.looks) + 1),
        }
        coords |= protocol.coords | {"target": protocol.judged_targets} if protocol.named else {}
        if draws := self.attributes["predictive_draws"]:
            coords["rank"] = sketch_ranks(draws)
        return xr.Dataset(
            variables, coords, self.attributes | share_attributes(method_counts(self.arrays))
        )

    def _judged_truths(self, protocol: TrialProtocol) -> dict[str, Any]:
        """Return the variables `truth` and `holds`, over (n, rep, hypothesis).

        Equivalence is judged among the arms that are open at a trial's last analysis.
        """
        trials = self.done.size
        target_truths, open_at_end = self.arrays["target_truth"].reshape(trials, -1), np.array(True)
        if protocol.arms:
            is_open = self.arrays["open"].reshape(trials, -1, len(protocol.arms))
            last_analysis = is_open.any(axis=2).sum(axis=1) - 1
            open_at_end = is_open[np.arange(trials), last_analysis]
        by_target = dict(zip(protocol.judged_targets, target_truths.T, strict=True))
        truth, holds = protocol.judge(by_target, open_at_end)
        return {
            name: (("n", "rep", "hypothesis"), values.reshape(*self.done.shape, -1))
            for name, values in {"truth": truth, "holds": holds}.items()
        }

    def partial_dataset(self) -> xr.Dataset:
        """Return the Dataset so far, with the variable `done` that marks it as unfinished."""
        return self.dataset().assign(done=(DIMS[:2], self.done))


def _dims(name: str, ndim: int) -> tuple[str, ...]:
    """Return the dimensions of the stored array that has this name and `ndim` axes."""
    if name == "target_truth":
        return "n", "rep", "target"
    rank = ("rank",) * name.endswith("_sketch")
    return (*DIMS, "arm" if name in BY_ARM else "hypothesis")[: ndim - len(rank)] + rank


def joined(parts: Sequence[xr.Dataset], dim: str) -> xr.Dataset:
    """Return the simulations concatenated along "n" or "rep".

    A part lacks the counts and diagnostics that none of its trials needed, so those are filled in.
    """
    variables = {name: values for part in parts for name, values in part.items()}

    def blank_variable(part: xr.Dataset, name: Any) -> xr.Variable:
        draws, like = part.attrs["predictive_draws"], variables[name]
        blanks = {"ip_draws": draws, "fp_draws": draws, CHANCE: 1}
        blank = blanks.get(name, np.nan if like.dtype.kind == "f" else 0)
        shape = [part.sizes[dim] for dim in like.dims]
        return xr.Variable(like.dims, np.full(shape, blank, like.dtype))

    parts = [
        p.assign({name: blank_variable(p, name) for name in variables if name not in p})
        for p in parts
    ]
    return xr.concat(parts, dim, data_vars="minimal", coords="minimal", compat="override")


def concat_sizes(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return simulations of one size each as one, with the seeds and method checks of all."""
    sims = joined(parts, "n")
    seeds = json.dumps({part["n"].item(): part.attrs["random_seed"] for part in parts})
    sims = sims.assign_attrs(share_attributes(method_counts(sims)), random_seeds=seeds)
    if any("dropping_matters" in part.attrs for part in parts):
        sims = sims.assign_attrs(dropping_matters=1)
    return with_comparisons(sims, [record for part in parts for record in comparisons_in(part)])
