"""Files, summaries and plots."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import pymc_gpdesign as gpd

from models import DATA, QUIET, normal_design
from survival_designs import RULES, SIMULATIONS


def test_a_result_comes_back_whole(sequential_result, tmp_path):
    result = dataclasses.replace(sequential_result, notes=('a "note" with [bold]é',))
    gpd.save(result, tmp_path / "result.nc")
    loaded = gpd.load(tmp_path / "result.nc")
    assert (loaded.n, loaded.rules, loaded.summary()) == (result.n, result.rules, result.summary())
    for name in ("curve", "confirmations", "null_sims", "alternative_sims"):
        xr.testing.assert_identical(getattr(loaded, name), getattr(result, name))
    with xr.open_dataset(tmp_path / "result.nc") as plain:
        assert plain["power"].sel(n=plain.attrs["recommended_n"]) >= 0.8
    gpd.save(loaded, tmp_path / "result.nc")
    assert gpd.load(tmp_path / "result.nc").n == result.n


def test_simulations_rules_and_analyses_come_back_whole(tmp_path):
    sims = gpd.simulate(
        *SIMULATIONS[5, 6], 45, reps=20, predictive_draws=50, progressbar=False, random_seed=2**100
    )
    analysis = gpd.analyze(normal_design(), {"y": [1.0]}, rules=gpd.Rules(success=0.9))
    for dataset in (sims, analysis, gpd.operating_characteristics(sims, RULES[6])):
        gpd.save(dataset, tmp_path / "saved.nc")
        xr.testing.assert_identical(gpd.load(tmp_path / "saved.nc"), dataset)
    gpd.save(RULES[6], tmp_path / "saved.nc")
    assert gpd.load(tmp_path / "saved.nc") == RULES[6]


def test_a_file_of_format_1_still_opens():
    result = gpd.load(DATA / "format_1_result.nc")
    assert f"Recommended n = {result.n} " in result.summary()
    again = gpd.operating_characteristics(result.alternative_sims, result.rules, result.n)
    assert again["power"].item() == pytest.approx(result.estimated["power"].item(), abs=0.02)


def test_foreign_broken_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "file.nc"
    for attributes, message in (({}, "not written by"), ({"gpdesign_format": 99}, "Upgrade")):
        xr.Dataset(attrs=attributes).to_netcdf(path, engine="h5netcdf")
        with pytest.raises(ValueError, match=message):
            gpd.load(path)
    path.write_text("n,power")
    with pytest.raises(ValueError, match="not a whole netCDF"):
        gpd.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path):
    gpd.save(RULES[1], tmp_path / "kept.nc")
    with pytest.raises(TypeError):
        gpd.save(xr.Dataset(attrs={"unwritable": {}}), tmp_path / "kept.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["kept.nc"]
    assert gpd.load(tmp_path / "kept.nc") == RULES[1]


def test_a_checkpoint_never_overwrites_another_file(tmp_path):
    gpd.save(RULES[1], tmp_path / "kept.nc")
    with pytest.raises(ValueError, match="not a checkpoint"):
        gpd.simulate(*SIMULATIONS[5, 6], 45, checkpoint=tmp_path / "kept.nc", **QUIET)


def test_the_summary_keeps_estimated_and_confirmed_figures_apart(sequential_result):
    result = sequential_result
    [row] = [line for line in result.summary().splitlines() if line.startswith("power")]
    cells = [
        f"{s['power'].item():.4f} ({s['power_se'].item():.4f})"
        for s in (result.estimated, result.confirmed)
    ]
    assert row.split()[-4:] == " ".join(cells).split()
    assert str(result.rules.success) in repr(result)
    assert "Not confirmed" in dataclasses.replace(result, confirmations=None).summary()


def test_plot_power_draws_the_curve(sequential_result, tmp_path):
    plot = gpd.plot_power(sequential_result, visuals={"band": False, "line": {"color": "red"}})
    line = plot.viz["line"]["power"].values.item()
    np.testing.assert_array_equal(
        line.get_xydata().T, [sequential_result.curve[k] for k in ("n", "power")]
    )
    assert line.get_color() == "red"
    assert "band" not in plot.viz
    plot.savefig(tmp_path / "power.png")
    found = gpd.operating_characteristics(
        sequential_result.alternative_sims, sequential_result.rules, range(20, 60)
    )
    assert gpd.plot_power(found).viz["plot"]["power"].item().get_ylabel() == "Power"
    with pytest.raises(ValueError, match="no visual 'curve'"):
        gpd.plot_power(found, visuals={"curve": False})
    plt.close("all")


def test_plot_stopping_draws_a_line_per_analysis(sequential_result):
    lines = gpd.plot_stopping(sequential_result).viz["line"]["success"].values
    np.testing.assert_array_equal(
        [line.get_ydata() for line in lines], sequential_result.curve["success"].T
    )
    plt.close("all")
