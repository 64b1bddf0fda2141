"""Threads and processes, and what they show while they work."""

import logging
import multiprocessing
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor

import pytest
import threadpoolctl
import xarray as xr

import pymc_gpdesign as gpd

from models import QUIET, normal, normal_data, normal_design


def test_the_cost_is_announced_first(caplog):
    design = normal_design(looks=(1, 2, 3), predictive="model")
    with caplog.at_level(logging.INFO, "pymc_gpdesign"):
        gpd.simulate(design, normal(0, accrual_rate=5, delay=1), 20, reps=10, predictive_draws=50)
    # Two interim analyses, each with IP, FP, its own fit and one after follow-up; and the final.
    [message] = [text for text in caplog.messages if not text.endswith("...")]
    assert message.startswith(f"10 trials, up to {10 * (2 * 102 + 1):,} fits: about ")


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


def test_processes_give_the_same_numbers_as_threads():
    scenario = gpd.Scenario(lambda rng, n, truth: {"y": rng.normal(truth, 1, n)}, 0.1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = gpd.simulate(normal_design(), scenario, 20, reps=300, executor=pool, **QUIET)
    xr.testing.assert_identical(
        remote, gpd.simulate(normal_design(), scenario, 20, reps=300, **QUIET)
    )


def test_the_progress_bar_counts_repetitions(capsys):
    gpd.simulate(normal_design(), normal(0), [10, 20], reps=7)
    assert "14/14" in capsys.readouterr().out


def test_finished_tasks_reach_the_checkpoint_before_a_cancelled_one_raises(tmp_path):
    class CancellingFirst(Executor):
        _max_workers, finished = 2, None

        def submit(self, work, task):
            future = Future()
            if self.finished is None:
                self.finished = 0
                future.cancel()
                future.set_running_or_notify_cancel()
            else:
                self.finished += len(task.truths)
                future.set_result(work(task))
            return future

    executor = CancellingFirst()
    with pytest.raises(CancelledError):
        gpd.simulate(
            normal_design(), normal(0), 20, executor=executor, checkpoint=tmp_path, **QUIET
        )
    assert gpd.load(tmp_path)["done"].sum() == executor.finished > 0
