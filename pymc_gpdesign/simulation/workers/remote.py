"""Sending jobs to other processes, so that each compiles a model once however many jobs use it."""

import functools
import io
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle
from cachetools import LRUCache

from pymc_gpdesign.posterior.model import digest
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.trial.design import model_of, problem_of

_UNPACKING = threading.Lock()
_MODELS: LRUCache = LRUCache(8)
_RUNS: LRUCache = LRUCache(16)


@dataclass(frozen=True)
class PickledJob:
    """A job, pickled apart from its model. Functions from a notebook travel by value."""

    job_key: str
    job: bytes
    model_key: str
    model: bytes

    @classmethod
    def of(cls, job: Job) -> "PickledJob":
        problem, model = problem_of(job.design), model_of(job.design)

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, value: Any) -> str | None:
                return "model" if value is model else None

        buffer = io.BytesIO()
        try:
            Pickler(buffer).dump(job)
        except (pickle.PicklingError, TypeError) as error:
            raise TypeError(
                f"The design or scenario cannot be sent to the executor's processes ({error}). "
                "Keep open files, locks and connections out of what your functions refer to, or "
                "leave `executor` out."
            ) from error
        graph_key = problem.graph.once("key", lambda: uuid.uuid4().hex)
        model_key = digest(graph_key, *problem.constants.values())
        return cls(uuid.uuid4().hex, buffer.getvalue(), model_key, cloudpickle.dumps(model))

    def repetitions(self, n: int) -> Repetitions:
        with _UNPACKING:
            if (self.job_key, n) not in _RUNS:
                _RUNS[self.job_key, n] = Repetitions(self._unpacked(), n)
            return _RUNS[self.job_key, n]

    def _unpacked(self) -> Job:
        if self.model_key not in _MODELS:
            _MODELS[self.model_key] = pickle.loads(self.model)
        model = _MODELS[self.model_key]

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: Any) -> Any:
                return model

        return Unpickler(io.BytesIO(self.job)).load()


@contextmanager
def held_by_workers(client: Any, pickled_job: PickledJob) -> Iterator[Callable[[int], Repetitions]]:
    """Like `parcel.repetitions`, but each Dask worker gets the parcel once, a new one included."""
    from distributed import WorkerPlugin  # Dask is optional

    plugin: Any = WorkerPlugin()
    plugin.pickled_job, name = pickled_job, f"gpdesign-{pickled_job.job_key}"
    client.register_plugin(plugin, name=name)
    try:
        yield functools.partial(_held_repetitions, name)
    finally:
        if client.status == "running":
            client.unregister_worker_plugin(name)


def _held_repetitions(name: str, n: int) -> Repetitions:
    from distributed import get_worker

    plugin: Any = get_worker().plugins[name]
    return plugin.pickled_job.repetitions(n)
