"""Writing and reading netCDF files that carry their format version."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Final

import xarray as xr

from pymc_gpdesign.version import __version__

FORMAT_VERSION = 1
FORMAT_KEY = "gpdesign_format"
KIND_KEY = "gpdesign_kind"
ENGINE: Final = "h5netcdf"

PathLike = str | os.PathLike[str]


def stamp(kind: str) -> dict[str, str | int]:
    return {FORMAT_KEY: FORMAT_VERSION, KIND_KEY: kind, "gpdesign_version": __version__}


def writable(path: PathLike) -> Path:
    path = Path(path).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give a file name, such as 'trial.nc'.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {path.parent} is not writable. Choose another.")
    return path


def write(path: PathLike, root: xr.Dataset, groups: Mapping[str, xr.Dataset] | None = None) -> None:
    """An existing file is replaced only by a complete new one."""
    path = writable(path)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        root.drop_encoding().to_netcdf(partial, engine=ENGINE)
        for name, group in (groups or {}).items():
            group.drop_encoding().to_netcdf(partial, mode="a", group=name, engine=ENGINE)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: PathLike) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """The root and the groups, in memory, with the file closed."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        opened = xr.open_groups(path, engine=ENGINE)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{path} is not a whole netCDF file from pymc_gpdesign ({error})."
        ) from error
    try:
        groups = {name.strip("/"): group.load() for name, group in opened.items()}
    finally:
        for group in opened.values():
            group.close()
    root = groups.pop("")
    if FORMAT_KEY not in root.attrs:
        raise ValueError(f"{path} was not written by pymc_gpdesign. Open it with xarray.")
    if root.attrs[FORMAT_KEY] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format {root.attrs[FORMAT_KEY]}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade pymc_gpdesign."
        )
    return root, groups
