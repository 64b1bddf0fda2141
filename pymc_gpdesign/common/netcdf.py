"""Writing and reading netCDF files that carry their format version."""

import hashlib
import io
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final

import xarray as xr

from pymc_gpdesign.common.files import PathLike, replace_whole, writable
from pymc_gpdesign.version import __version__

FORMAT_VERSION = 4
FORMAT_KEY = "gpdesign_format"
KIND_KEY = "gpdesign_kind"
ENGINE: Final = "h5netcdf"
# HDF5 has no checksum for text, and ignores what follows its end. So a file ends with this, and the
# SHA-256 of all before it.
SEAL, DIGEST_SIZE = b"\npymc_gpdesign sha256:", 32


def stamp(kind: str) -> dict[str, str | int]:
    return {FORMAT_KEY: FORMAT_VERSION, KIND_KEY: kind, "gpdesign_version": __version__}


def check_format(path: Path, version: Any) -> None:
    if not isinstance(version, numbers.Integral):
        raise ValueError(f"{path} was not written by pymc_gpdesign. Open it with xarray.")
    if int(version) > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade pymc_gpdesign."
        )


def write(path: PathLike, root: xr.Dataset, groups: Mapping[str, xr.Dataset] | None = None) -> None:
    writable(path)
    # In memory first: HDF5 does not recover from a full disk.
    buffer = io.BytesIO()
    for name, group in {"": root, **(groups or {})}.items():
        checksums = {
            key: {"fletcher32": True}
            for key, variable in group.variables.items()
            if variable.ndim and variable.size and variable.dtype.kind in "biuf"
        }
        group.drop_encoding().to_netcdf(
            buffer,
            mode="a" if name else "w",
            group=name or None,
            engine=ENGINE,
            encoding=checksums,
        )
    checksum = hashlib.sha256(buffer.getbuffer()).digest()
    buffer.seek(0, io.SEEK_END)
    buffer.write(SEAL + checksum)
    replace_whole(path, buffer.getbuffer())


def read(path: PathLike) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """The root and the groups, in memory, with the file closed."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    content = path.read_bytes()
    end = len(content) - len(SEAL) - DIGEST_SIZE
    sealed = content[end:-DIGEST_SIZE] == SEAL
    if sealed and hashlib.sha256(memoryview(content)[:end]).digest() != content[-DIGEST_SIZE:]:
        raise damaged(path, "its checksum does not hold")
    with io.BytesIO(content) as file:
        try:
            opened = xr.open_groups(file, engine=ENGINE)
            groups = {name.strip("/"): group.load() for name, group in opened.items()}
        except (OSError, ValueError, KeyError, RuntimeError, AttributeError) as error:
            raise damaged(path, str(error).splitlines()[0][:120]) from error
        for group in opened.values():
            group.close()
    root = groups.pop("")
    check_format(path, root.attrs.get(FORMAT_KEY))
    if KIND_KEY not in root.attrs:
        raise damaged(path, f"it lacks {KIND_KEY}")
    return root, groups


def damaged(path: PathLike, symptom: str) -> ValueError:
    return ValueError(
        f"{path} is not a whole netCDF file from pymc_gpdesign ({symptom}). It is damaged or of "
        "another kind: restore it from a copy, or run the simulation again."
    )
