"""A run and its unbroken twin, for tests that interrupt it."""

import functools
import threading
import time
from contextlib import contextmanager

import xarray as xr

import pymc_gpdesign as gpd
from pymc_gpdesign.simulation.checkpoints.journal import Journal

import long_run


@functools.cache
def unbroken(function="simulate", pause=0.0):
    return getattr(long_run, function)(pause, cores=1)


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
