"""A Dask cluster gives the numbers of a local run."""

import os
import signal

import numpy as np
import pymc as pm
import pytest

import pymc_gpdesign as gpd

import long_run
import survival_designs
from models import QUIET, normal, normal_design
from resuming import assert_same, await_progress, chunks, meanwhile, unbroken


def test_a_search_on_dask_compiles_once_in_each_worker(client, tmp_path):
    def compiled_models():
        from pymc_gpdesign.posterior.model.problem.graph_cache import _GRAPHS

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
    assert_same(sims, unbroken(pause=0.001))
    client.wait_for_workers(2)
    assert min(pids) not in client.run(os.getpid).values()


def test_a_large_job_does_not_travel_with_each_task(client, recwarn):
    registry = np.zeros(2_000_000)
    scenario = gpd.Scenario(lambda rng, n, truth: {"y": rng.normal(truth, 1, n) + registry[:n]}, 0)
    sims = gpd.simulate(normal_design(), scenario, 20, reps=300, executor=client, **QUIET)
    assert_same(sims, gpd.simulate(normal_design(), scenario, 20, reps=300, **QUIET))
    assert [w for w in recwarn if "large graph" in str(w.message)] == []
    held = client.run(lambda dask_worker: [k for k in dask_worker.plugins if "gpdesign" in k])
    assert not any(held.values())
