"""The Dataset of a simulation, filled in as results arrive."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from pymc_gpdesign.netcdf import stamp
from pymc_gpdesign.posterior.batch import Data
from pymc_gpdesign.simulation.repetitions import Job
from pymc_gpdesign.simulation.seeds import TRUTH, stream
from pymc_gpdesign.simulation.workers import Task, task_size
from pymc_gpdesign.trial.looks import sample_sizes
from pymc_gpdesign.trial.rules import rules_to_json
from pymc_gpdesign.trial.truth import draw_truths

DIMS = ("n", "rep", "analysis", "rank")


class Table:
    def __init__(self, job: Job, sizes: Sequence[int], reps: int) -> None:
        self.job, self.sizes = job, list(sizes)
        self.truths = np.array(
            [draw_truths(job.scenario.truth, reps, stream(job.seed, TRUTH, n)) for n in sizes]
        )
        self.done = np.zeros(self.truths.shape, bool)
        self.arrays: Data = {}

    def tasks(self) -> list[Task]:
        tasks = []
        for n, truths, done in zip(self.sizes, self.truths, self.done, strict=True):
            size = task_size(self.job, n)
            for first in range(0, len(truths), size):
                if not done[first : first + size].all():
                    tasks.append(Task(n, first, truths[first : first + size]))
        return tasks

    def fill(self, n: int, reps: np.ndarray, arrays: Data) -> None:
        for name, values in arrays.items():
            if name not in self.arrays:
                blank = np.nan if values.dtype.kind == "f" else 0
                self.arrays[name] = np.full(self.done.shape + values.shape[1:], blank, values.dtype)
            self.arrays[name][self.sizes.index(n), reps] = values
        self.done[self.sizes.index(n), reps] = True

    def attributes(self) -> dict:
        job, design = self.job, self.job.design
        attributes = stamp("simulations") | {
            "target": design.target,
            "lower": float(design.lower),
            "upper": float(design.upper),
            "looks": json.dumps(list(design.looks)),
            "random_seed": str(job.seed),
            "predictive_draws": job.predictive_draws if job.kinds else 0,
            **job.methods.attributes(),
        }
        return attributes | (
            {"stop_under": rules_to_json(job.stop_under)} if job.stop_under else {}
        )

    def dataset(self) -> xr.Dataset:
        looks = tuple(self.job.design.looks)
        variables: dict = {
            name: (DIMS[: values.ndim], values) for name, values in self.arrays.items()
        }
        variables["truth"] = (DIMS[:2], self.truths)
        variables["sample_size"] = (
            ("n", "analysis"),
            [list(sample_sizes(n, looks)) for n in self.sizes],
        )
        coords = {
            "n": self.sizes,
            "rep": np.arange(self.done.shape[1]),
            "analysis": np.arange(1, len(looks) + 1),
        }
        return xr.Dataset(
            variables,
            coords | ({"rank": self.job.ranks} if self.job.kinds else {}),
            self.attributes(),
        )
