"""Interrupted runs resume to the numbers of an unbroken one, on threads and on Dask."""

import functools
import logging
import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
import threadpoolctl
import xarray as xr
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import pymc_gpdesign as gpd
from pymc_gpdesign.simulation.journal import Journal

import long_run
import survival_designs
from models import DATA, QUIET, normal, normal_data, normal_design, normal_mean, recording

BACKENDS = ["1 core", "2 cores", "dask"]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    """A shell starts a background job with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def backend(request):
    if request.param == "dask":
        return {"executor": request.getfixturevalue("client")}
    return {"cores": int(request.param[0])}


@functools.cache
def unbroken(function="simulate"):
    return getattr(long_run, function)(cores=1)


def assert_same(found, expected):
    if isinstance(found, gpd.SampleSize):
        found, expected = found.to_datatree(), expected.to_datatree()
    xr.testing.assert_identical(found, expected)


def chunks(path):
    return [record.header for record in Journal(path).records()] if path.exists() else []


def await_progress(path, role="scenario"):
    deadline = time.monotonic() + 120
    while sum(header["run"]["role"] == role for header in chunks(path)) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def meanwhile(action):
    thread = threading.Thread(target=action, daemon=True)
    thread.start()
    yield
    thread.join()


def resume(path, **options):
    """It must use what is there: every repetition reaches the file once."""
    assert 0 < gpd.load(path)["done"].sum() < 4000
    assert_same(long_run.simulate(checkpoint=path, **options), unbroken())
    assert sum(len(record.arrays()["rep"]) for record in Journal(path).records()) == 4000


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


def test_a_search_on_dask_compiles_once_in_each_worker(client, tmp_path):
    def compiled_models():
        from pymc_gpdesign.posterior.graph import _GRAPHS

        return len(_GRAPHS)

    long_run.simulate(0.0001, executor=client)
    before = client.run(compiled_models)
    assert_same(long_run.search(executor=client, checkpoint=tmp_path), unbroken("search"))
    assert all(before.values())
    assert client.run(compiled_models) == before
    kept = chunks(tmp_path / "gpdesign.checkpoint")
    assert_same(long_run.search(checkpoint=tmp_path), unbroken("search"))
    assert chunks(tmp_path / "gpdesign.checkpoint") == kept
    with pytest.raises(ValueError, match=r"'alpha' was 0\.05, and is now 0\.1"):
        long_run.search(checkpoint=tmp_path, alpha=0.1)


def test_workers_follow_set_data(client):
    with pm.Model() as model:
        sd, y = pm.Data("sd", 1.0), pm.Data("y", np.zeros(3))
        pm.Normal("obs", pm.Flat("mu"), sd, observed=y)
    for sd in (1.0, 2.0):
        pm.set_data({"sd": sd}, model=model)
        sims = gpd.simulate(normal_design(model), normal(0), 16, reps=8, executor=client, **QUIET)
        np.testing.assert_allclose(sims["posterior_sd"], sd / 4)


def test_predictive_survival_trials_on_dask_equal_local_ones(client):
    options = {"n": 45, "reps": 12, "predictive_draws": 50} | QUIET
    job = survival_designs.SIMULATIONS[5, 6]
    assert_same(gpd.simulate(*job, executor=client, **options), gpd.simulate(*job, **options))


def test_an_error_in_a_worker_comes_back_with_its_repetition(client):
    def rarely_breaks(rng, n, truth):
        return {"y": rng.normal(size=n) + 0 / (rng.random() > 0.001)}

    with pytest.raises(ZeroDivisionError, match=r"While generating repetition \d+"):
        gpd.simulate(normal_design(), gpd.Scenario(rarely_breaks, 0), 20, executor=client, **QUIET)


def test_a_dask_worker_is_killed_midway(client, tmp_path):
    path, pids = tmp_path / "run", set(client.run(os.getpid).values())

    def kill():
        await_progress(path)
        os.kill(min(pids), signal.SIGKILL)

    with meanwhile(kill):
        sims = long_run.simulate(0.001, checkpoint=path, executor=client)
    assert_same(sims, unbroken())
    client.wait_for_workers(2)
    assert min(pids) not in client.run(os.getpid).values()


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


def test_more_reps_and_sizes_extend_a_run(tmp_path):
    generate, seen = recording(normal_data)

    def run(n, reps, **options):
        scenario = gpd.Scenario(generate, pm.Normal.dist(0.2, 0.1))
        return gpd.simulate(normal_design(), scenario, n, reps=reps, **QUIET | options)

    run(20, 5000, checkpoint=tmp_path / "run")
    seen.clear()
    extended = run([20, 30], 5500, checkpoint=tmp_path / "run")
    assert 6000 <= len(seen) < 7500
    assert_same(extended, run([20, 30], 5500))
    assert_same(run(30, 100, checkpoint=tmp_path / "run"), run(30, 100))


def test_a_torn_chunk_is_recomputed(tmp_path):
    path = tmp_path / "run"
    long_run.simulate(checkpoint=path)
    content = bytearray(path.read_bytes())
    content[100] ^= 1
    content[len(content) // 2] ^= 1
    path.write_bytes(content[:-10])
    resume(path)


@given(st.data())
def test_no_damage_to_a_journal_yields_a_wrong_record(tmp_path_factory, data):
    journal = Journal(tmp_path_factory.mktemp("journal") / "run")
    journal.start()
    start = journal.path.stat().st_size
    for i in range(4):
        journal.append({"i": i}, {"x": np.arange(5.0) + i})
    content = bytearray(journal.path.read_bytes())
    at = data.draw(st.integers(start, len(content) - 1))
    content[at] ^= data.draw(st.integers(1, 255))
    journal.path.write_bytes(content)
    records = list(journal.records())
    assert (len(records), journal.torn) == (3, 1)
    for record in records:
        np.testing.assert_array_equal(record.arrays()["x"], np.arange(5.0) + record.header["i"])


def wider_noise():
    with pm.Model() as model:
        pm.Normal("obs", pm.Normal("mu", 0.0, 1e4), 2, observed=pm.Data("y", np.zeros(3)))
    return model


def copying(shift):
    return lambda rng, data, parameters, n: {"y": np.append(data["y"], data["y"] + shift)}


CHANGES = {
    "the prior of 'mu' differs": lambda: {"model": normal_mean(0.3, 0.15)},
    "the model's likelihood 'obs' differs": lambda: {"model": wider_noise()},
    r"scenario \(its 'truth'\)": lambda: {"scenario": normal(0.1)},
    r"scenario \(its 'y'\)": lambda: {
        "scenario": gpd.Scenario(lambda rng, n, t: {"y": rng.normal(t, 1.001, n)}, 0)
    },
    "'random_seed' was 1, and is now 2": lambda: {"random_seed": 2},
    "'predictive_draws' was 5, and is now 6": lambda: {"predictive_draws": 6},
    r"'lower' was 0\.0, and is now 0\.1": lambda: {"lower": 0.1},
    "'draws' was 1000, and is now 500": lambda: {"draws": 500},
    "the predictive differs": lambda: {"predictive": copying(0.1)},
}


@pytest.mark.parametrize("difference", CHANGES)
def test_another_runs_checkpoint_is_refused_by_name(difference, tmp_path):
    def run(scenario=None, random_seed=1, predictive_draws=5, **design):
        return gpd.simulate(
            normal_design(**{"looks": (1, 2), "predictive": copying(0)} | design),
            scenario or normal(0),
            10,
            reps=3,
            predictive_draws=predictive_draws,
            random_seed=random_seed,
            progressbar=False,
            checkpoint=tmp_path / "run",
        )

    run()
    content = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match=difference):
        run(**CHANGES[difference]())
    assert (tmp_path / "run").read_bytes() == content


@pytest.mark.parametrize("version", ["1_checkpoint.nc", "2_checkpoint"])
def test_a_stored_checkpoint_of_each_format_resumes(version, tmp_path):
    def run(truth=0.3, **options):
        return gpd.simulate(normal_design(), normal(truth), 20, reps=400, **QUIET | options)

    path = Path(shutil.copy(DATA / f"format_{version}", tmp_path))
    assert gpd.load(path)["done"].sum() == 300
    with pytest.raises(ValueError, match="truth"):
        run(0.2, checkpoint=path)
    resumed, fresh = run(checkpoint=path), run()
    xr.testing.assert_allclose(resumed["logit_pp"], fresh["logit_pp"])
    assert sum(len(record.arrays()["rep"]) for record in Journal(path).records()) == 400
    assert_same(run(checkpoint=path), resumed)
    found = gpd.operating_characteristics(resumed, gpd.Rules(success=0.9))
    assert found["coverage"].item() == pytest.approx(0.95, abs=3 * found["coverage_se"].item())


def test_the_cost_is_announced_first(caplog):
    design = normal_design(looks=(1, 2, 3), predictive="model")
    with caplog.at_level(logging.INFO, "pymc_gpdesign"):
        gpd.simulate(design, normal(0, accrual_rate=5, delay=1), 20, reps=10, predictive_draws=50)
    # Two interim analyses, each with IP, FP, its own fit and one after follow-up; and the final.
    [message] = caplog.messages
    assert message.startswith(f"10 trials, up to {10 * (2 * 102 + 1):,} refits: about ")


def test_a_second_call_compiles_nothing(monkeypatch):
    design = normal_design(looks=(1, 2), predictive="model")
    scenario = normal(pm.Normal.dist(0.2, 0.1))
    gpd.simulate(design, scenario, 20, reps=4, predictive_draws=20, **QUIET)
    from numba.core import event

    functions = []
    monkeypatch.setattr(pytensor, "function", lambda *arguments, **_: functions.append(arguments))
    with event.install_recorder("numba:compile") as compilations:
        gpd.simulate(design, scenario, 33, reps=9, predictive_draws=30, **QUIET)
    assert not functions
    assert not compilations.buffer


def test_a_new_copy_of_a_model_comes_from_the_disk_cache_without_pytensors_lock(monkeypatch):
    import filelock
    from numba.core import event

    gpd.simulate(normal_design(), normal(0), 20, reps=2, **QUIET)
    locks = []
    monkeypatch.setattr(filelock.FileLock, "acquire", lambda *_, **__: locks.append(1))
    with event.install_recorder("numba:compile") as compilations:
        gpd.simulate(normal_design(normal_mean.__wrapped__()), normal(0), 20, reps=2, **QUIET)
    assert not compilations.buffer
    assert not locks


def test_blas_has_one_thread_during_a_run_and_its_own_number_after():
    def threads():
        return [
            pool["num_threads"]
            for pool in threadpoolctl.threadpool_info()
            if pool["user_api"] == "blas"
        ]

    def generate(rng, n, truth):
        during[:] = threads()
        return normal_data(rng, n, truth)

    during = []
    with threadpoolctl.threadpool_limits(2):
        gpd.simulate(normal_design(), gpd.Scenario(generate, 0), 20, reps=3, **QUIET)
        assert (set(during), set(threads())) == ({1}, {2})
