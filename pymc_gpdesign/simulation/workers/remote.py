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

_UNPICKLING_LOCK = threading.Lock()
# What this process has unpickled, and so may have compiled.
_MODELS: LRUCache = LRUCache(8)
_REPETITIONS: LRUCache = LRUCache(16)


@dataclass(frozen=True)
class PickledJob:
    """A job, pickled apart from its model. Functions from a notebook are pickled by value.

    Attributes
    ----------
    job_key, model_key : str
        The keys under which a worker caches each. Jobs with the same model share its key.
    """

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
        """Return the job's `Repetitions` at size n, which each process builds once."""
        with _UNPICKLING_LOCK:
            if (self.job_key, n) not in _REPETITIONS:
                _REPETITIONS[self.job_key, n] = Repetitions(self._unpickled(), n)
            return _REPETITIONS[self.job_key, n]

    def _unpickled(self) -> Job:
        if self.model_key not in _MODELS:
            _MODELS[self.model_key] = pickle.loads(self.model)
        model = _MODELS[self.model_key]

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: Any) -> Any:
                return model

        return Unpickler(io.BytesIO(self.job)).load()


@contextmanager
def stored_on_workers(
    client: Any, pickled_job: PickledJob
) -> Iterator[Callable[[int], Repetitions]]:
    """Send the job once to each Dask worker, including any that joins later.

    The function that this yields does what `pickled_job.repetitions` does, with the worker's copy.
    """
    from distributed import WorkerPlugin  # Dask is optional

    plugin: Any = WorkerPlugin()
    plugin.pickled_job, name = pickled_job, f"gpdesign-{pickled_job.job_key}"
    client.register_plugin(plugin, name=name)
    try:
        yield functools.partial(_repetitions_on_worker, name)
    finally:
        if client.status == "running":
            client.unregister_worker_plugin(name)


def _repetitions_on_worker(name: str, n: int) -> Repetitions:
    from distributed import get_worker

    plugin: Any = get_worker().plugins[name]
    return plugin.pickled_job.repetitions(n)
