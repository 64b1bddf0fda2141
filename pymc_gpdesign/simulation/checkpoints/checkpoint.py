"""Keeping finished repetitions on disk, and resuming from them.

One file serves one call, which its *identity* describes. A call may have many *runs*, each the
simulation of one scenario with one seed. A *chunk* is some repetitions of a run at one size.
"""

import functools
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
from pymc_gpdesign.simulation.checkpoints.pending_units import pending_units
from pymc_gpdesign.simulation.job import STEERING_FLAGS, Job
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.table import SimulationTable
from pymc_gpdesign.trial.design import Design, protocol_of, thresholds_of
from pymc_gpdesign.trial.protocol import BEST, Events
from pymc_gpdesign.trial.scenarios import Scenario

log = logging.getLogger("pymc_gpdesign")

FILE_IN_FOLDER = "gpdesign.checkpoint"
# This many records of each run describe it, so that damage to one loses no other.
DESCRIBED_RECORDS = 2
# The role of the scenario of `simulate`.
ONLY_SCENARIO = "scenario"
# The attributes that tell the runs of one call apart.
RUN_KEYS = ("random_seed", "predictive_draws", "method", "inner_method", "stop_under")
# These count only where they are set, so that the records of earlier releases still match.
OPTIONAL_RUN_KEYS = ("settled_for",)
# Of each size, the first stored trial is run again, and so are so many of those that ran longest.
LONGEST_RERUNS = 2
# What has probably changed, if a stored trial no longer gives the same array of this name.
CAUSES = {
    "truth": "the scenario's truth",
    "learning_rate": "the learning rate",
    "logit_pp": "the model, its prior or the scenario",
    "ip_sketch": "the predictive",
    "fp_sketch": "the predictive",
}

Chunk = tuple[dict[str, Any], Data]


def checkpoint_file(path: PathLike) -> Path:
    """Return the path of a checkpoint's file, which may be given by its folder."""
    path = Path(path).expanduser()
    return path / FILE_IN_FOLDER if path.is_dir() else path


class Checkpoint:
    """The file in which a call keeps its finished repetitions.

    Attributes
    ----------
    methods : tuple of str, or None
        The method and the inner method of the last stored run.
    attributes : dict, or None
        Those of the first stored run's Dataset.
    has_older_records : bool
        Whether any record is from before format 5.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = writable(checkpoint_file(path))
        self._journal = Journal(self._path)
        self._records: list[Record] = []
        self._format_1: list[Chunk] | None = None
        self._identity: dict[str, Any] = {}
        self._records_written: Counter[str] = Counter()
        if self._path.exists() and is_journal(self._path):
            self._records = _described_records(self._journal)
        elif self._path.exists() and self._path.stat().st_size:
            self._format_1 = list(_format_1_chunks(self._path))
        headers = [r.header for r in self._records] + [h for h, _ in self._format_1 or []]
        self._stored_identity = next((h["identity"] for h in headers if "identity" in h), None)
        last_run = headers[-1]["run"] if headers else None
        self.attributes = next((h["attributes"] for h in headers if "attributes" in h), None)
        self.has_older_records = any(map(_is_before_format_5, headers))
        self.methods = last_run and (last_run["method"], last_run.get("inner_method"))

    @property
    def seed(self) -> int | None:
        """The seed of the call that wrote the file, if there was one."""
        return (
            None
            if self._stored_identity is None
            else int(self._stored_identity["settings"]["random_seed"])
        )

    def attach(
        self, design: Design, scenarios: Mapping[str, Scenario], settings: dict[str, Any], n: int
    ) -> None:
        """Tie the file to this call, or raise an error if another call wrote it."""
        probed_at = (self._stored_identity or {}).get("probed_at", n)
        # As it will come back from the file.
        identity = json.loads(json.dumps(identify(design, scenarios, settings, probed_at)))
        if self._stored_identity is not None and (
            changed := differences(self._stored_identity, identity)
        ):
            raise self._mismatch_error("; ".join(changed))
        # Chunks from before an upgrade and after it are one run, known by its first identity.
        self._identity = (
            identity if self._format_1 or self._stored_identity is None else self._stored_identity
        )
        if self._stored_identity is None and self._format_1 is None:
            self._journal.start()
        if self._journal.torn:
            log.info("Part of the checkpoint is torn. Any trials that it held are run again.")

    def has_trials(self, role: str, table: SimulationTable) -> bool:
        """Return whether the file has trials of the table's run, at any of its sizes."""
        run = _run_key(role, table.attributes)
        return any(r.header["run"] == run and r.header["n"] in table.sizes for r in self._records)

    def restore(self, role: str, job: Job, table: SimulationTable) -> None:
        """Fill the table with the stored trials of its run, and convert a file of format 1.

        A few trials of each size are run again, to check that the job still gives the same numbers.
        """
        run, verified_sizes = _run_key(role, table.attributes), set()
        methods = run["method"], run["inner_method"]
        if role == ONLY_SCENARIO and self.methods not in (None, methods):
            raise self._mismatch_error(f"its methods were {self.methods}, and are now {methods}")
        records = [record for record in self._records if record.header["run"] == run]
        has_older_records = any(_is_before_format_5(record.header) for record in records)
        if has_older_records and (fault := _fault_before_format_5(job)):
            log.warning("In the checkpoint's older trials %s, so they are run again.", fault)
            records = [record for record in records if not _is_before_format_5(record.header)]
        stored = ((record.header, record.arrays()) for record in records)
        repetitions_at = functools.cache(functools.partial(Repetitions, job))
        for header, arrays in self._format_1 or stored:
            n, reps = header["n"], arrays["rep"]
            if n not in table.sizes or not (wanted := reps < table.reps).any():
                continue
            arrays = {name: values[wanted] for name, values in arrays.items()}
            reps, truths = arrays.pop("rep"), table.truths[table.sizes.index(n), reps[wanted]]
            self._check_unchanged({"truth": arrays.pop("truth")}, {"truth": truths})
            if _is_before_format_5(header) and "pending" in arrays:
                arrays["pending"] = pending_units(
                    job, repetitions_at(n), reps, truths, arrays["pending"]
                )
            # Features follow exact trials that were checked, and vary with a sampler's path.
            if n not in verified_sizes and not job.anchors:
                for row in _rows_to_rerun(arrays):
                    one = slice(row, row + 1)
                    rerun = repetitions_at(n).run(reps[one].tolist(), truths[one])
                    trial = {name: values[one] for name, values in arrays.items()}
                    self._check_unchanged(trial, rerun, sampled="mcmc" in methods)
                    table.fill(n, reps[one], rerun)  # for the variables that format 1 lacks
                verified_sizes.add(n)
            table.fill(n, reps, arrays)
        if self._format_1 is not None:
            self._journal.start(
                (self._header(role, table, header["n"]), arrays)
                for header, arrays in self._format_1
            )
            self._format_1 = None

    def append(
        self, role: str, table: SimulationTable, n: int, reps: np.ndarray, arrays: Data
    ) -> None:
        """Write the results of these repetitions at size n to the file."""
        truths = table.truths[table.sizes.index(n), reps]
        self._journal.append(self._header(role, table, n), arrays | {"rep": reps, "truth": truths})

    def _header(self, role: str, table: SimulationTable, n: int) -> dict[str, Any]:
        """Return the header of a run's next record. The first few also describe the call."""
        run = _run_key(role, table.attributes)
        self._records_written[str(run)] += 1
        header = {"format": netcdf.FORMAT_VERSION, "run": run, "n": n}
        if self._records_written[str(run)] > DESCRIBED_RECORDS:
            return header
        return header | {"identity": self._identity, "attributes": table.attributes}

    def _check_unchanged(self, stored: Data, rerun: Data, *, sampled: bool = False) -> None:
        if changed := changed_summaries(stored, rerun, sampled=sampled):
            name = next((name for name in CAUSES if name in changed), changed[0])
            cause = CAUSES.get(name, "the model or the scenario")
            raise self._mismatch_error(f"{cause} differs (a stored trial now has another {name!r})")

    def _mismatch_error(self, difference: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self._path} is from another run: {difference}. Restore that, give "
            "another checkpoint path, or delete the file to start afresh."
        )


def read_checkpoint(path: Path) -> xr.Dataset:
    """Return what a checkpoint of `simulate` holds so far, with `done` over (n, rep)."""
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
    table = SimulationTable(attributes, sizes, truths)
    for n, arrays in chunks:
        chunk_reps = arrays.pop("rep")
        truths[sizes.index(n), chunk_reps] = arrays.pop("truth")
        table.fill(n, chunk_reps, arrays)
    # The trials keep the format that they were written in, from which `replay` knows how they ran.
    written = {netcdf.FORMAT_KEY: attributes[netcdf.FORMAT_KEY]}
    return table.partial_dataset().assign_attrs(netcdf.format_attributes("checkpoint") | written)


def _is_before_format_5(header: Mapping[str, Any]) -> bool:
    """Return whether a record is from before format 5, when headers began to give their format."""
    return "format" not in header


def _described_records(journal: Journal) -> list[Record]:
    """Return the journal's records, or none if no record says what call they belong to."""
    records = list(journal.records())
    if not any("identity" in record.header for record in records):
        return []
    _add_steering_flags([record for record in records if _is_before_format_5(record.header)])
    return records


def _add_steering_flags(records: list[Record]) -> None:
    """Complete the keys of records from before format 5, which lacked the flags of their runs.

    The flags are in the run's attributes. Repetitions that come a second time are those of the same
    run with the opposite `past_success`, which was filed under the same key.
    """
    described = {
        str(r.header["run"]): r.header["attributes"]
        for r in records[::-1]
        if "attributes" in r.header
    }
    filed = set[tuple[str, int, int]]()
    for record in records:
        run = record.header["run"]
        if not run["stop_under"] or (attributes := described.get(str(run))) is None:
            continue
        trials = {(str(run), record.header["n"], rep) for rep in record.arrays()["rep"].tolist()}
        if trials & filed and "dropping_matters" in attributes:
            attributes = attributes | {"past_success": int("past_success" not in attributes)}
        filed |= trials
        record.header["run"] = _run_key(run["role"], attributes)


def _run_key(role: str, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return what tells one run of a call from the others."""
    # The flags change nothing in trials that no rules steer.
    optional = (*OPTIONAL_RUN_KEYS, *(STEERING_FLAGS if attributes.get("stop_under") else ()))
    key = {"role": role} | {name: attributes.get(name) for name in RUN_KEYS}
    return key | {name: attributes[name] for name in optional if attributes.get(name)}


def _rows_to_rerun(arrays: Data) -> list[int]:
    """Return the first trial of a chunk, and those with the most analyses if some ended early."""
    analyses = np.isfinite(arrays["logit_pp"]).reshape(len(arrays["logit_pp"]), -1).sum(axis=1)
    longest = np.argsort(-analyses, kind="stable")[:LONGEST_RERUNS]
    return [0, *longest[analyses[longest] > analyses[0]].tolist()]


def _fault_before_format_5(job: Job) -> str | None:
    """Return what was wrong in the trials that earlier formats stored for this job, if anything."""
    protocol = protocol_of(job.design)
    if job.stop_under is None or not thresholds_of(job.design, job.stop_under).closes_arms:
        return None
    if isinstance(protocol.looks, Events) and not protocol.follows_results:
        return "closing an arm lowered the events of later looks"
    if protocol.of_kind(BEST).any() and "ip" in job.prediction.kinds:
        return "the fit after follow-up opened closed arms again"
    return None


def _format_1_chunks(path: Path) -> Iterator[Chunk]:
    """Yield the chunks of a checkpoint of format 1, one for each size.

    That format was one netCDF file, with a mask of the repetitions that were done.
    """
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
    header = {"identity": {"settings": settings}, "run": _run_key(ONLY_SCENARIO, attributes)}
    for i, n in enumerate(stored["n"].values.tolist()):
        if (reps := np.flatnonzero(stored["done"][i])).size:
            names = [str(name) for name in stored.data_vars if name not in ("sample_size", "done")]
            arrays = {name: stored[name].values[i, reps] for name in names}
            yield header | {"n": n}, arrays | {"rep": reps}
