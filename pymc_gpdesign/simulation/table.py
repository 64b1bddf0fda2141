"""The Dataset of a simulation, filled in as results arrive."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.netcdf import stamp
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
from pymc_gpdesign.trial.inputs import source_of
from pymc_gpdesign.trial.protocol import TrialProtocol, looks_attributes, sample_sizes

DIMS = ("n", "rep", "analysis")
CODES = {
    "failure_reason": {failure.name.lower(): failure.value for failure in Failure},
    "fit_method": {"none": 0} | METHOD_CODES,
}
FLAGS = {
    name: {"flag_values": " ".join(map(str, codes.values())), "flag_meanings": " ".join(codes)}
    for name, codes in CODES.items()
}


class Table:
    def __init__(
        self, attributes: dict[str, Any], sizes: Sequence[int], truths: np.ndarray
    ) -> None:
        self.attributes, self.sizes, self.truths = attributes, list(sizes), truths
        self.reps = truths.shape[1]
        self.done = np.zeros(truths.shape[:2], bool)
        self.arrays: Data = {}

    @classmethod
    def of(cls, job: Job, sizes: Sequence[int], reps: int) -> "Table":
        design = job.design
        attributes = stamp("simulations") | {
            **protocol_of(design).hypothesis_attributes(),
            **looks_attributes(design.looks),
            "predictive_draws": job.prediction.draws,
            "ci_prob": job.ci_prob,
            "design": json.dumps(describe_design(design) | describe_model(design)),
            "scenario": json.dumps(job.scenario._facts()),
            **provenance(job.seed),
            **job.methods.attributes(),
        }
        if source := source_of(job.scenario.generate):
            attributes["generator"] = source
        if job.scenario._effect_varies:
            attributes["effect_varies"] = 1
        truths = np.array([job.truths(n, reps) for n in sizes])
        return cls(attributes | steering_attributes(job), sizes, truths)

    def gaps(self) -> list[tuple[int, range]]:
        """Each size with each run of its repetitions that is still to do."""
        return [
            (n, range(first, end))
            for n, done in zip(self.sizes, self.done, strict=True)
            for first, end in np.flatnonzero(np.diff(np.r_[True, done, True]))
            .reshape(-1, 2)
            .tolist()
        ]

    def fill(self, n: int, reps: np.ndarray, arrays: Data) -> None:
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
        """Equivalence is among the arms that are open at a trial's last analysis."""
        values, is_open = self.arrays["target_truth"].reshape(self.done.size, -1), np.array(True)
        if protocol.arms:
            each = self.arrays["open"].reshape(self.done.size, -1, len(protocol.arms))
            is_open = each[np.arange(len(each)), each.any(axis=2).sum(axis=1) - 1]
        truths = protocol.judge(dict(zip(protocol.judged_targets, values.T, strict=True)), is_open)
        return {
            name: (("n", "rep", "hypothesis"), own.reshape(*self.done.shape, -1))
            for name, own in zip(("truth", "holds"), truths, strict=True)
        }

    def so_far(self) -> xr.Dataset:
        """With `done`, which marks it as unfinished."""
        return self.dataset().assign(done=(DIMS[:2], self.done))


def _dims(name: str, count: int) -> tuple[str, ...]:
    if name == "target_truth":
        return "n", "rep", "target"
    last = ("rank",) * name.endswith("_sketch")
    return (*DIMS, "arm" if name in BY_ARM else "hypothesis")[: count - len(last)] + last


def joined(parts: Sequence[xr.Dataset], dim: str) -> xr.Dataset:
    """Along n or rep. A part lacks the counts and diagnostics that none of its trials needed."""
    every = {name: values for part in parts for name, values in part.items()}

    def filled(part: xr.Dataset, name: Any) -> xr.DataArray:
        blank = part.attrs["predictive_draws"] if name in ("ip_draws", "fp_draws") else 0
        dtype = every[name].dtype
        return xr.full_like(part["failed"], np.nan if dtype.kind == "f" else blank, dtype)

    parts = [p.assign({name: filled(p, name) for name in every if name not in p}) for p in parts]
    return xr.concat(parts, dim, data_vars="minimal", coords="minimal", compat="override")


def joined_sizes(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Simulations of one size each, with the attributes that differ between them gathered."""
    sims = joined(parts, "n")
    seeds = json.dumps({part["n"].item(): part.attrs["random_seed"] for part in parts})
    sims = sims.assign_attrs(share_attributes(method_counts(sims)), random_seeds=seeds)
    return with_comparisons(sims, [record for part in parts for record in comparisons_in(part)])
