"""Keeping finished repetitions on disk, and taking them up again."""

import json
import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common import netcdf
from pymc_gpdesign.common.files import PathLike, writable
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.checkpoints.identity import changed_summaries, differences, identify
from pymc_gpdesign.simulation.checkpoints.journal import Journal, Record, is_journal
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.table import Table
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.scenarios import Scenario

log = logging.getLogger("pymc_gpdesign")

FILE_IN_FOLDER = "gpdesign.checkpoint"
# This many records of each run describe it, so that damage to one loses no other.
DESCRIBED_RECORDS = 2
ONLY_SCENARIO = "scenario"
# What tells the simulations of one call apart.
RUN_KEYS = ("random_seed", "predictive_draws", "method", "inner_method", "stop_under")
LATER_RUN_KEYS = ("settled_for",)
CAUSES = {
    "truth": "the scenario's truth",
    "learning_rate": "the learning rate",
    "logit_pp": "the model, its prior or the scenario",
    "ip_sketch": "the predictive",
    "fp_sketch": "the predictive",
}

Chunk = tuple[dict[str, Any], Data]


def file_of(path: PathLike) -> Path:
    """A checkpoint may be named by its folder."""
    path = Path(path).expanduser()
    return path / FILE_IN_FOLDER if path.is_dir() else path


class Checkpoint:
    def __init__(self, path: PathLike) -> None:
        self._path = writable(file_of(path))
        self._journal = Journal(self._path)
        self._records: list[Record] = []
        self._format_1: list[Chunk] | None = None
        self._identity: dict[str, Any] = {}
        self._written: Counter[str] = Counter()
        if self._path.exists() and is_journal(self._path):
            self._records = _described_records(self._journal)
        elif self._path.exists() and self._path.stat().st_size:
            self._format_1 = list(_format_1_chunks(self._path))
        headers = [r.header for r in self._records] + [h for h, _ in self._format_1 or []]
        self._stored = next((h["identity"] for h in headers if "identity" in h), None)
        last = headers[-1]["run"] if headers else None
        self.methods = last and (last["method"], last.get("inner_method"))

    @property
    def seed(self) -> int | None:
        return None if self._stored is None else int(self._stored["settings"]["random_seed"])

    def claim(
        self, design: Design, scenarios: Mapping[str, Scenario], settings: dict[str, Any], n: int
    ) -> None:
        """Refuse a file from any other call than this."""
        probed_at = (self._stored or {}).get("probed_at", n)
        # As it will come back from the file.
        identity = json.loads(json.dumps(identify(design, scenarios, settings, probed_at)))
        if self._stored is not None and (changed := differences(self._stored, identity)):
            raise self._refusal("; ".join(changed))
        # Chunks from before an upgrade and after it are one run, known by its first identity.
        self._identity = identity if self._format_1 or self._stored is None else self._stored
        if self._stored is None and self._format_1 is None:
            self._journal.start()
        if self._journal.torn:
            log.info("Part of the checkpoint is torn. Any trials that it held are run again.")

    def has(self, role: str, table: Table) -> bool:
        run = _run(role, table.attributes)
        return any(r.header["run"] == run and r.header["n"] in table.sizes for r in self._records)

    def restore(self, role: str, job: Job, table: Table) -> None:
        run, verified = _run(role, table.attributes), set()
        methods = run["method"], run["inner_method"]
        if role == ONLY_SCENARIO and self.methods not in (None, methods):
            raise self._refusal(f"its methods were {self.methods}, and are now {methods}")
        stored = ((r.header, r.arrays()) for r in self._records if r.header["run"] == run)
        for header, arrays in self._format_1 or stored:
            n, reps = header["n"], arrays["rep"]
            if n not in table.sizes or not (wanted := reps < table.reps).any():
                continue
            arrays = {name: values[wanted] for name, values in arrays.items()}
            reps, truths = arrays.pop("rep"), table.truths[table.sizes.index(n), reps[wanted]]
            self._compare({"truth": arrays.pop("truth")}, {"truth": truths})
            if n not in verified:
                first = {name: values[:1] for name, values in arrays.items()}
                again = Repetitions(job, n).run(int(reps[0]), truths[:1])
                self._compare(first, again, sampled="mcmc" in methods)
                table.fill(n, reps[:1], again)  # for the variables that format 1 lacks
                verified.add(n)
            table.fill(n, reps, arrays)
        if self._format_1 is not None:
            self._journal.start(
                (self._header(role, table, own["n"]), arrays) for own, arrays in self._format_1
            )
            self._format_1 = None

    def keep(self, role: str, table: Table, n: int, reps: np.ndarray, arrays: Data) -> None:
        truths = table.truths[table.sizes.index(n), reps]
        self._journal.append(self._header(role, table, n), arrays | {"rep": reps, "truth": truths})

    def _header(self, role: str, table: Table, n: int) -> dict[str, Any]:
        run = _run(role, table.attributes)
        self._written[str(run)] += 1
        if self._written[str(run)] > DESCRIBED_RECORDS:
            return {"run": run, "n": n}
        return {"run": run, "n": n, "identity": self._identity, "attributes": table.attributes}

    def _compare(self, stored: Data, again: Data, *, sampled: bool = False) -> None:
        if changed := changed_summaries(stored, again, sampled=sampled):
            name = next((name for name in CAUSES if name in changed), changed[0])
            cause = CAUSES.get(name, "the model or the scenario")
            raise self._refusal(f"{cause} differs (a stored trial now has another {name!r})")

    def _refusal(self, difference: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self._path} is from another run: {difference}. Restore that, give "
            "another checkpoint path, or delete the file to start afresh."
        )


def read_checkpoint(path: Path) -> xr.Dataset:
    """What a checkpoint of `simulate` holds so far, with `done` over (n, rep)."""
    records = _described_records(Journal(path))
    if not records or records[0].header["run"]["role"] != ONLY_SCENARIO:
        raise ValueError(
            f"{path} is a checkpoint with no one simulation to show. Repeat the call that wrote it."
        )
    chunks = [(record.header["n"], record.arrays()) for record in records]
    sizes = sorted({n for n, _ in chunks})
    reps = 1 + max(arrays["rep"].max() for _, arrays in chunks)
    truths = np.full((len(sizes), reps, *chunks[0][1]["truth"].shape[1:]), np.nan)
    attributes = next(r.header["attributes"] for r in records if "attributes" in r.header)
    table = Table(attributes, sizes, truths)
    for n, arrays in chunks:
        own = arrays.pop("rep")
        truths[sizes.index(n), own] = arrays.pop("truth")
        table.fill(n, own, arrays)
    return table.so_far().assign_attrs(netcdf.stamp("checkpoint"))


def _described_records(journal: Journal) -> list[Record]:
    """Records count only while one of them still says what call they belong to."""
    records = list(journal.records())
    return records if any("identity" in record.header for record in records) else []


def _run(role: str, attributes: Mapping[str, Any]) -> dict[str, Any]:
    later = {key: attributes[key] for key in LATER_RUN_KEYS if key in attributes}
    return {"role": role} | {key: attributes.get(key) for key in RUN_KEYS} | later


def _format_1_chunks(path: Path) -> Iterator[Chunk]:
    """Format 1 was one netCDF file, with a mask of the repetitions that were done."""
    try:
        stored = netcdf.read(path)[0]
    except ValueError as error:
        error.add_note("It was given as the checkpoint, and is left as it is. Give another path.")
        raise
    attributes = stored.attrs
    if attributes[netcdf.KIND_KEY] != "checkpoint":
        raise ValueError(f"{path} exists and is not a checkpoint. Give another path.")
    settings = {key: attributes.get(key) for key in ("target", "random_seed", "stop_under")}
    settings |= {key: float(attributes[key]) for key in ("lower", "upper")}
    settings |= {
        "function": "simulate",
        "looks": json.loads(attributes["looks"]),
        "predictive_draws": int(attributes["predictive_draws"]),
    }
    header = {"identity": {"settings": settings}, "run": _run(ONLY_SCENARIO, attributes)}
    for i, n in enumerate(stored["n"].values.tolist()):
        if (reps := np.flatnonzero(stored["done"][i])).size:
            names = [str(name) for name in stored.data_vars if name not in ("sample_size", "done")]
            arrays = {name: stored[name].values[i, reps] for name in names}
            yield header | {"n": n}, arrays | {"rep": reps}
