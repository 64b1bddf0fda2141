import gc
import os
import sys

import matplotlib
import pytest
from hypothesis import settings

import pymc_gpdesign as gpd

from models import QUIET, normal, normal_design

# The compilers make millions of objects that live long, and a run spent 6% of its time on them.
gc.freeze()
gc.set_threshold(50_000, 20, 100)
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def sequential_result():
    return gpd.find_sample_size(
        normal_design(looks=(1, 2)),
        null=normal(0),
        alternative=normal(0.3),
        alpha=0.05,
        power=0.8,
        n_start=30,
        rules=gpd.Rules(posterior_futility=0.2),
        reps=2000,
        **QUIET,
    )


@pytest.fixture
def child_environment():
    """For a new Python process that imports what this one can."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
