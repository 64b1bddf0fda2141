"""Compiled code is kept, in memory and on disk."""

import pymc as pm
import pytensor
import pytest

import pymc_gpdesign as gpd

from models import QUIET, normal, normal_design, normal_mean

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]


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
