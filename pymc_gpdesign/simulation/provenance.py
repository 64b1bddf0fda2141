"""The seed and the versions of the software that produced a result."""

import functools
import json
import platform
from importlib.metadata import version

from pymc_gpdesign.version import __version__

LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "numpy", "scipy", "xarray")


@functools.cache
def library_versions() -> dict[str, str]:
    versions = {"pymc_gpdesign": __version__, "python": platform.python_version()}
    return versions | {name: version(name) for name in LIBRARIES}


def provenance(seed: int) -> dict[str, str]:
    """Return the attributes that someone needs to reproduce a result."""
    return {"random_seed": str(seed), "versions": json.dumps(library_versions())}
