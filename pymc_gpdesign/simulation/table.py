"""The Dataset of a simulation, filled in as results arrive."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.netcdf import stamp
from pymc_gpdesign.posterior.methods import METHOD_CODES, Failure
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.provenance import provenance
from pymc_gpdesign.simulation.seeds import TRUTH, stream
from pymc_gpdesign.trial.analysis.methods import (
    comparisons_in,
    method_counts,
    share_attributes,
    with_comparisons,
)
from pymc_gpdesign.trial.design import describe_design, describe_model
from pymc_gpdesign.trial.rules import rules_to_json
from pymc_gpdesign.trial.scenarios.truth import draw_truths
from pymc_gpdesign.trial.sketch import sketch_ranks
from pymc_gpdesign.trial.timeline.looks import looks_attributes, looks_in, sample_sizes

DIMS = ("n", "rep", "analysis", "rank")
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
        self.done = np.zeros(truths.shape, bool)
        self.arrays: Data = {}

    @classmethod
    def of(cls, job: Job, sizes: Sequence[int], reps: int) -> "Table":
        design = job.design
        attributes = stamp("simulations") | {
            "target": design.target,
            "lower": float(design.lower),
            "upper": float(design.upper),
            **looks_attributes(design.looks),
            "predictive_draws": job.prediction.draws,
            "ci_prob": job.ci_prob,
            "design": json.dumps(describe_design(design) | {"model": describe_model(design)}),
            "scenario": json.dumps(job.scenario._facts()),
            **provenance(job.seed),
            **job.methods.attributes(),
        }
        if job.scenario._effect_varies:
            attributes["effect_varies"] = 1
        if job.stop_under:
            attributes["stop_under"] = rules_to_json(job.stop_under)
        truths = [draw_truths(job.scenario.truth, reps, stream(job.seed, TRUTH, n)) for n in sizes]
        return cls(attributes, sizes, np.array(truths))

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
        for name, values in arrays.items():
            if name not in self.arrays:
                blank = np.nan if values.dtype.kind == "f" else 0
                self.arrays[name] = np.full(self.done.shape + values.shape[1:], blank, values.dtype)
            self.arrays[name][self.sizes.index(n), reps] = values
        self.done[self.sizes.index(n), reps] = True

    def dataset(self) -> xr.Dataset:
        looks = looks_in(self.attributes)
        variables: dict = {
            name: (DIMS[: values.ndim], values, FLAGS.get(name, {}))
            for name, values in self.arrays.items()
        }
        variables["truth"] = (DIMS[:2], self.truths)
        planned = [list(sample_sizes(n, looks)) for n in self.sizes]
        variables["sample_size"] = (("n", "analysis"), planned)
        coords = {
            "n": self.sizes,
            "rep": np.arange(self.reps),
            "analysis": np.arange(1, len(looks) + 1),
        }
        if draws := self.attributes["predictive_draws"]:
            coords["rank"] = sketch_ranks(draws)
        return xr.Dataset(
            variables, coords, self.attributes | share_attributes(method_counts(self.arrays))
        )

    def so_far(self) -> xr.Dataset:
        """With `done`, which marks it as unfinished."""
        return self.dataset().assign(done=(DIMS[:2], self.done))


def joined_sizes(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Simulations of one size each, with the attributes that differ between them gathered."""
    if any("lost" in part for part in parts):
        parts = [p if "lost" in p else p.assign(lost=p["failed"] * np.int32(0)) for p in parts]
    joined = xr.concat(parts, "n")
    seeds = json.dumps({part["n"].item(): part.attrs["random_seed"] for part in parts})
    joined = joined.assign_attrs(share_attributes(method_counts(joined)), random_seeds=seeds)
    return with_comparisons(joined, [record for part in parts for record in comparisons_in(part)])
