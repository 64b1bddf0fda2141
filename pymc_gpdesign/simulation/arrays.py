"""Arrays of results that are filled in part by part."""

import numpy as np

from pymc_gpdesign.posterior.model import Data


def store(arrays: Data, part: Data, shape: tuple[int, ...], where: tuple) -> None:
    """Write each array of `part` into the one of the same name in `arrays`.

    An array that is not there yet is created, filled with NaN or, if it cannot hold that, with 0.
    Its leading axes have this `shape`, and `where` indexes them.
    """
    for name, values in part.items():
        if name not in arrays:
            blank = np.nan if values.dtype.kind == "f" else 0
            arrays[name] = np.full(shape + values.shape[1:], blank, values.dtype)
        arrays[name][where] = values
