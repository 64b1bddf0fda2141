"""What a saved file keeps."""

import os
import stat

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_gpdesign as gpd

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]
RULES = gpd.Rules(success=0.975)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_keeps_a_files_permissions(mode, tmp_path):
    path = tmp_path / "rules.nc"
    path.touch()
    path.chmod(mode)
    gpd.save(RULES, path)
    assert stat.S_IMODE(path.stat().st_mode) == mode


def test_saving_syncs_the_file_and_then_its_folder(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    gpd.save(RULES, tmp_path / "rules.nc")
    assert synced == [(tmp_path / "rules.nc").stat().st_ino, tmp_path.stat().st_ino]


def test_a_changed_threshold_is_noticed(tmp_path):
    path = tmp_path / "rules.nc"
    gpd.save(RULES, path)
    path.write_bytes(path.read_bytes().replace(b"0.975", b"0.875"))
    with pytest.raises(ValueError, match="checksum does not hold"):
        gpd.load(path)


@given(st.floats(0, 0.98), st.integers(1, 255))
def test_no_changed_byte_goes_unnoticed(tmp_path_factory, place, change):
    path = tmp_path_factory.mktemp("saved") / "rules.nc"
    gpd.save(RULES, path)
    content = bytearray(path.read_bytes())
    content[int(place * len(content))] ^= change
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        gpd.load(path)
