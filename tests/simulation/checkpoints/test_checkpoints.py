"""A checkpoint serves its own run, whole or torn, and no other."""

import shutil
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pymc_gpdesign as gpd
from pymc_gpdesign.simulation.checkpoints.journal import Journal

import long_run
from models import (
    DATA,
    QUIET,
    UNCHECKED,
    normal,
    normal_data,
    normal_design,
    normal_mean,
    recording,
)
from resuming import assert_same, chunks, resume

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]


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


@pytest.mark.parametrize(
    "version", ["1_checkpoint.nc", "2_checkpoint", "3_checkpoint", "4_checkpoint", "5_checkpoint"]
)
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


def test_a_checkpoint_is_loaded_by_its_folder_and_describes_its_run_twice(tmp_path):
    sims = long_run.simulate(checkpoint=tmp_path)
    xr.testing.assert_equal(gpd.load(tmp_path).drop_vars("done"), sims)
    described = ["identity" in header for header in chunks(tmp_path / "gpdesign.checkpoint")]
    assert len(described) > 2 == sum(described)


def test_an_mcmc_checkpoint_of_format_1_resumes_again_and_again_and_replays(tmp_path):
    design = normal_design(method="mcmc")
    path = Path(shutil.copy(DATA / "format_1_mcmc_checkpoint.nc", tmp_path))
    stored = gpd.load(path)
    kept = stored["estimate"].where(stored["done"], drop=True)
    for reps in (8, 10, 12):
        sims = gpd.simulate(design, normal(0.3), 20, reps=reps, checkpoint=path, **QUIET)
        xr.testing.assert_equal(sims["estimate"].sel(rep=kept["rep"]), kept)
    trial = gpd.replay(design, normal(0.3), sims, rep=2)
    assert trial.data["y"].mean() == pytest.approx(kept.sel(rep=2).item(), abs=0.03)
    with pytest.raises(ValueError, match="do not give the stored trial"):
        gpd.replay(design, normal(0.6), sims, rep=2)


def test_a_run_in_which_auto_took_one_method_keeps_it(tmp_path):
    path = Path(shutil.copy(DATA / "format_2_auto_checkpoint", tmp_path))
    design, stored = normal_design(method="auto"), gpd.load(path)
    for reps in (30, 40):
        sims = gpd.simulate(design, normal(0.3), 20, reps=reps, checkpoint=path, **QUIET)
    assert sims.attrs["method"] == stored.attrs["method"] == "laplace"
    xr.testing.assert_equal(sims["logit_pp"].sel(rep=stored["rep"]), stored["logit_pp"])
    assert gpd.replay(design, normal(0.3), stored, rep=3).summaries["estimate"] == pytest.approx(
        stored["estimate"].sel(rep=3).item()
    )


@pytest.mark.filterwarnings("ignore::pymc_gpdesign.DesignWarning")
def test_a_search_of_format_2_simulates_nothing_again(tmp_path):
    path = Path(shutil.copy(DATA / "format_2_search_checkpoint", tmp_path))
    stored = chunks(path)
    result = gpd.find_sample_size(
        normal_design(looks=(1, 2), predictive="model"),
        null=normal(0),
        alternative=normal(0.45),
        alpha=0.05,
        power=0.8,
        n_start=12,
        rules=gpd.Rules(futility=0.1),
        reps=100,
        predictive_draws=20,
        confirm=False,
        checkpoint=path,
        **UNCHECKED,
    )
    then, added = (
        {(header["run"]["role"], header["n"]) for header in headers}
        for headers in (stored, chunks(path)[len(stored) :])
    )
    assert not then & added
    assert result.n == 15  # as that release found
