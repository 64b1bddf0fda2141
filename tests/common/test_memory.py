"""The memory that a container, a scheduler or a `ulimit` leaves."""

import gc
import sys

import numpy as np
import psutil
import pytest

import pymc_gpdesign as gpd
from pymc_gpdesign.common import memory

from models import normal, normal_design

pytestmark = pytest.mark.quick
LAYOUTS = {
    "0::/job/step": {
        "job/memory.max": "5000",
        "job/memory.current": "3000",
        "job/memory.stat": "anon 2500\ninactive_file 500",
        "job/step/memory.max": "max",
    },
    "3:cpu:/\n2:memory:/hidden/by/the/container": {
        "memory/memory.limit_in_bytes": "5000",
        "memory/memory.usage_in_bytes": "3000",
        "memory/memory.stat": "total_inactive_file 500",
    },
}


@pytest.mark.parametrize("cgroups", LAYOUTS, ids=["version 2", "version 1"])
def test_what_is_in_use_counts_against_a_groups_limit(cgroups, tmp_path, monkeypatch):
    for name, content in (LAYOUTS[cgroups] | {"cgroups": cgroups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(memory, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "PROCESS_CGROUPS", tmp_path / "cgroups")
    assert memory.free_memory() == 2500


PREDICTS, RULES = normal_design(looks=(1, 2), predictive="model"), gpd.Rules(success=0.9)
SEARCH = {"null": normal(0), "alternative": normal(0.3), "alpha": 0.05, "power": 0.8}
BY_EVENTS = normal_design(looks=gpd.Events(1, 2))
TOO_LARGE = {
    "n": lambda: gpd.simulate(PREDICTS, normal(0), 10**8, reps=1),
    "n, once its data are seen": lambda: gpd.simulate(normal_design(), normal(0), 4 * 10**6),
    "n, in the pilot": lambda: gpd.simulate(normal_design(), normal(0), 10**6),
    "reps": lambda: gpd.simulate(PREDICTS, normal(0), 9, reps=10**7),
    "reps of a search": lambda: gpd.find_sample_size(PREDICTS, n_start=9, reps=10**7, **SEARCH),
    "subjects": lambda: gpd.simulate(BY_EVENTS, normal(0, accrual_rate=1, subjects=10**8), 9),
    "n_max": lambda: gpd.analyze(PREDICTS, {"y": [0, 1]}, rules=RULES, n_max=10**8),
    "predictive_draws": lambda: gpd.analyze(
        PREDICTS, {"y": [0, 1]}, rules=RULES, n_max=4, predictive_draws=10**7
    ),
    "draws": lambda: normal_design(draws=10**7),
    "rep": lambda: gpd.replay(
        PREDICTS, normal(0), {"random_seed": 1, "method": "laplace"}, n=9, rep=10**9
    ),
}


@pytest.fixture(params=[("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")], ids=["-v", "-d"])
def _half_a_gigabyte(request):
    """A real `ulimit` on this process, for the length of a test."""
    if sys.platform != "linux":
        pytest.skip("Only Linux enforces these caps.")
    gc.collect()  # memory that came free later would raise what the cap leaves
    process, cap = psutil.Process(), getattr(psutil, request.param[0])
    before = process.rlimit(cap)
    process.rlimit(cap, (getattr(process.memory_info(), request.param[1]) + 500_000_000, before[1]))
    yield
    process.rlimit(cap, before)


@pytest.mark.usefixtures("_half_a_gigabyte")
@pytest.mark.parametrize("argument", TOO_LARGE)
def test_work_that_a_ulimit_would_stop_is_refused(argument):
    with pytest.raises(ValueError, match=r"would need about .* and 0\.\d\d GB are free"):
        TOO_LARGE[argument]()


@pytest.mark.usefixtures("_half_a_gigabyte")
def test_memory_that_no_estimate_could_foresee_is_explained():
    wide = gpd.Scenario(lambda rng, n, truth: {"y": np.ones((n, 10**8)).sum(axis=1)}, 0)
    with pytest.raises(ValueError, match="simulate needs more memory than is free"):
        gpd.simulate(normal_design(), wide, 9, reps=1)
