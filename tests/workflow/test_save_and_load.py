"""Files of every kind and format."""

import dataclasses

import h5py
import pytest
import xarray as xr

import pymc_gpdesign as gpd

from models import DATA, QUIET, normal_design
from survival_designs import RULES, SIMULATIONS

pytestmark = pytest.mark.lowest_versions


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


@pytest.mark.parametrize("path", sorted(DATA.glob("format_*.nc")), ids=lambda path: path.stem)
def test_a_stored_file_of_each_kind_and_format_opens_whole(path, tmp_path):
    loaded, plain = gpd.load(path), xr.load_dataset(path)
    if isinstance(loaded, gpd.Rules):
        assert loaded == gpd.Rules(success=(0.99, 0.975), futility=0.1)
    elif isinstance(loaded, xr.Dataset):
        xr.testing.assert_identical(loaded, plain)
    else:
        xr.testing.assert_equal(loaded.curve, plain)
        assert f"Recommended n = {plain.attrs['recommended_n']} " in loaded.summary()
        again = gpd.operating_characteristics(loaded.alternative_sims, loaded.rules, loaded.n)
        assert again["power"].item() == pytest.approx(loaded.estimated["power"].item(), abs=0.02)
        gpd.save(loaded, tmp_path / "again.nc")
        assert gpd.load(tmp_path / "again.nc").summary() == loaded.summary()


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_stored_simulations_give_the_characteristics_stored_with_them(version):
    sims, rules, expected = (
        gpd.load(DATA / f"format_{version}_{kind}.nc")
        for kind in ("simulations", "rules", "characteristics")
    )
    found = gpd.operating_characteristics(sims, rules, expected["n"])
    xr.testing.assert_allclose(found[list(expected)], expected)
    assert "bias" in gpd.operating_characteristics(sims, rules)
    assert "warning" not in gpd.diagnose(sims)["status"].values


def test_a_damaged_file_is_refused(sequential_result, tmp_path):
    path = tmp_path / "result.nc"
    gpd.save(sequential_result, path)
    whole = path.read_bytes()
    with h5py.File(path) as file:
        at = file["null_sims/estimate"].id.get_chunk_info(0).byte_offset
    for content in (b"", whole[: len(whole) // 2], whole[:at] + b"\0" * 4 + whole[at + 4 :]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            gpd.load(path)
    xr.Dataset(attrs={"gpdesign_format": 2, "gpdesign_kind": "sample size"}).to_netcdf(path)
    with pytest.raises(ValueError, match="a part is missing"):
        gpd.load(path)
    path.write_bytes(b"pymc_gpdesign checkpoint, format 99\n")
    with pytest.raises(ValueError, match="Upgrade"):
        gpd.load(path)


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
