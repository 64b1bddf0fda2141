"""Writes and reads netCDF files that carry their format version and a checksum."""

import hashlib
import io
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final

import xarray as xr

from pymc_gpdesign.common.files import PathLike, writable, write_atomically
from pymc_gpdesign.version import __version__

FORMAT_VERSION = 5
FORMAT_KEY = "gpdesign_format"
KIND_KEY = "gpdesign_kind"
ENGINE: Final = "h5netcdf"
# HDF5 has no checksum for text, and ignores what follows its end. So a file ends with this marker,
# and then the SHA-256 of all that comes before the marker.
SEAL, DIGEST_SIZE = b"\npymc_gpdesign sha256:", 32


def format_attributes(kind: str) -> dict[str, str | int]:
    """Return the attributes that give a result's kind, its format and the package's version."""
    return {FORMAT_KEY: FORMAT_VERSION, KIND_KEY: kind, "gpdesign_version": __version__}


def check_format(path: Path, version: Any) -> None:
    """Raise unless `version`, as read from the file, is a format that this release can read."""
    if not isinstance(version, numbers.Integral):
        raise ValueError(f"{path} was not written by pymc_gpdesign. Open it with xarray.")
    if int(version) > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade pymc_gpdesign."
        )


def write(path: PathLike, root: xr.Dataset, groups: Mapping[str, xr.Dataset] | None = None) -> None:
    """Write a root Dataset and any groups to one file, atomically and with checksums."""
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
    write_atomically(path, buffer.getbuffer())


def read(path: PathLike) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """Return a file's root Dataset and its groups, loaded into memory, with the file closed.

    It raises ValueError if the file is damaged, is not this package's, or has a newer format.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    content = path.read_bytes()
    end = len(content) - len(SEAL) - DIGEST_SIZE
    body, checksum = memoryview(content)[:end], content[-DIGEST_SIZE:]
    has_checksum = content[end:-DIGEST_SIZE] == SEAL
    if has_checksum and hashlib.sha256(body).digest() != checksum:
        raise damaged_file_error(path, "its checksum does not hold")
    with io.BytesIO(content) as file:
        try:
            opened = xr.open_groups(file, engine=ENGINE)
            groups = {name.strip("/"): group.load() for name, group in opened.items()}
        except (OSError, ValueError, KeyError, RuntimeError, AttributeError) as error:
            raise damaged_file_error(path, str(error).splitlines()[0][:120]) from error
        for group in opened.values():
            group.close()
    root = groups.pop("")
    check_format(path, root.attrs.get(FORMAT_KEY))
    if KIND_KEY not in root.attrs:
        raise damaged_file_error(path, f"it lacks {KIND_KEY}")
    return root, groups


def damaged_file_error(path: PathLike, symptom: str) -> ValueError:
    """Return the error for a file that cannot be read, with the symptom in its message."""
    return ValueError(
        f"{path} is not a whole netCDF file from pymc_gpdesign ({symptom}). It is damaged or of "
        "another kind: restore it from a copy, or run the simulation again."
    )
