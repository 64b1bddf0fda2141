"""The forecasts of a run's work and time, on a clock that only the test moves."""

import logging
import re

import numba
import pytest

import pymc_gpdesign as gpd
from pymc_gpdesign.common import clock
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import compiling
from pymc_gpdesign.simulation.job import Job, Prediction
from pymc_gpdesign.simulation.workers import progress, run_time
from pymc_gpdesign.trial.analysis.methods import Methods

from models import UNCHECKED, normal, normal_design


class FakeTime:
    seconds = 1000.0

    def perf_counter(self):
        return self.seconds

    monotonic = perf_counter


@pytest.fixture
def fake_time(monkeypatch):
    fake = FakeTime()
    for module in (clock, progress):
        monkeypatch.setattr(module, "time", fake)
    # The real clock's pauses must not inherit the fake one's.
    monkeypatch.setattr(clock.WORK_CLOCK, "_seconds_paused", 0.0)
    return fake


def test_the_clock_stands_still_while_numba_compiles(fake_time):
    def unknown_to_numba():
        pass

    @numba.extending.overload(unknown_to_numba)
    def slow_to_compile():
        fake_time.seconds += 60
        return lambda: 1

    start = clock.WORK_CLOCK.now()
    numba.njit(lambda: unknown_to_numba())()
    fake_time.seconds += 2
    assert fake_time.seconds >= 1062
    assert clock.WORK_CLOCK.now() - start == 2


def job(draws=0, **options):
    prediction = Prediction.of(("fp",), draws)
    return Job(normal_design(looks=(1, 2)), normal(0), Methods("auto"), 1, prediction, **options)


def test_a_method_that_is_compiled_in_the_rehearsal_is_not_taken_for_fitting(
    fake_time, monkeypatch
):
    def run(self, first, truths):
        fake_time.seconds += 0.01 * len(truths)
        if len(truths) == 4:  # the first of these data sets to need another method
            with compiling():
                fake_time.seconds += 20

    monkeypatch.setattr(run_time.Repetitions, "run", run)
    assert run_time.seconds_per_trial(job(), 20, 10_000, 0) == pytest.approx(0.01)


@pytest.mark.parametrize("setting", [None, "stop_under", "settled_for"])
def test_loops_that_end_early_are_timed_as_they_run(fake_time, monkeypatch, setting):
    def run(self, first, truths):
        draws = min(self._job.prediction.draws, 100 if setting else 1000)
        fake_time.seconds += 0.01 * draws * len(truths)

    monkeypatch.setattr(run_time.Repetitions, "run", run)
    options = {setting: gpd.Rules(success=0.9, futility=0.1)} if setting else {}
    found = run_time.seconds_per_trial(job(1000, **options), 20, 10_000, 0)
    assert found == pytest.approx(1 if setting else 10)


def test_the_time_left_leaves_out_compiling_and_keeps_room_for_later_trials(fake_time, capsys):
    bar = progress.ProgressBar(shown=True, expected=300)
    bar.begin("Simulating", 400, restored=0, later=100)
    with compiling():
        fake_time.seconds += 500
    fake_time.seconds += 10
    bar.advance(100)
    [task] = bar._progress.tasks
    assert (task.total, task.fields["time"]) == (500, "40 s left")
    bar.close(finished=True)
    assert "in 8 min" in capsys.readouterr().out


@pytest.mark.parametrize("confirm", [False, True])
def test_a_search_announces_no_more_trials_than_it_runs(caplog, monkeypatch, confirm):
    ran = []
    monkeypatch.setattr(progress.ProgressBar, "advance", lambda self, count: ran.append(count))
    with caplog.at_level(logging.INFO, "pymc_gpdesign"):
        gpd.find_sample_size(
            normal_design(),
            null=normal(0),
            alternative=normal(0.3),
            alpha=0.05,
            power=0.8,
            n_start=50,
            n_second=90,
            reps=300,
            confirm=confirm,
            cores=1,
            **UNCHECKED | {"progressbar": True},
        )
    announced = int(re.search(r"The next ([\d,]+) trials", caplog.text)[1].replace(",", ""))
    assert announced == 300 * (4 + 2 * confirm) <= sum(ran)
