"""Interrupted runs resume to the numbers of an unbroken one."""

import os
import resource
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

import pymc_gpdesign as gpd

import long_run
from models import QUIET, normal, normal_design
from resuming import assert_same, await_progress, meanwhile, resume, unbroken

BACKENDS = ["1 core", "2 cores", "dask"]


@pytest.mark.parametrize("backend", BACKENDS, indirect=True)
def test_ctrl_c(backend, tmp_path):
    path = tmp_path / "run"

    def press():
        await_progress(path)
        os.kill(os.getpid(), signal.SIGINT)

    with meanwhile(press), pytest.raises(KeyboardInterrupt):
        long_run.simulate(0.005, checkpoint=path, **backend)
    resume(path, **backend, random_seed=None)


@pytest.mark.parametrize(
    ("backend", "function"),
    [*((name, "simulate") for name in BACKENDS), ("2 cores", "search")],
    indirect=["backend"],
)
def test_kill_9(backend, function, tmp_path):
    path = tmp_path / "run"
    where = backend.get("cores") or backend["executor"].scheduler.address
    with subprocess.Popen([sys.executable, long_run.__file__, function, path, str(where)]) as child:
        try:
            await_progress(path, "scenario" if function == "simulate" else "alternative")
        finally:
            child.kill()
    assert child.returncode == -signal.SIGKILL
    if function == "simulate":
        resume(path, **backend)
    else:
        assert_same(long_run.search(checkpoint=path, **backend), unbroken("search"))


@contextmanager
def disk_with_room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("backend", BACKENDS, indirect=True)
def test_a_full_disk(backend, tmp_path):
    unbroken()
    with pytest.raises(OSError, match="make room"), disk_with_room_for(150_000):
        long_run.simulate(checkpoint=tmp_path / "run", **backend)
    resume(tmp_path / "run", **backend)


def test_save_on_a_full_disk_keeps_the_old_file(tmp_path):
    sims = unbroken()
    gpd.save(gpd.Rules(success=0.9), tmp_path / "kept.nc")
    with pytest.raises(OSError, match="is unchanged"), disk_with_room_for(100_000):
        gpd.save(sims, tmp_path / "kept.nc")
    assert gpd.load(tmp_path / "kept.nc") == gpd.Rules(success=0.9)
    assert len(list(tmp_path.iterdir())) == 1


def test_an_interruption_stops_the_threads_too():
    started, calls = threading.Event(), []

    def endless(rng, data, parameters, n):
        if threading.current_thread() is not threading.main_thread():
            started.set()
            calls.append(time.sleep(0.01))
        return {"y": np.resize(data["y"], n)}

    def press():
        started.wait(120)
        os.kill(os.getpid(), signal.SIGINT)

    design = normal_design(looks=(1, 2), predictive=endless)
    with meanwhile(press), pytest.raises(KeyboardInterrupt):
        gpd.simulate(design, normal(0), 10, reps=2, predictive_draws=5000, **QUIET)
    for thread in threading.enumerate():
        if thread.name.startswith("gpdesign"):
            thread.join()
    assert len(calls) < 5000  # not even one trial was finished
