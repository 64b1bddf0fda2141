"""Arrays of results that are filled in part by part."""

import numpy as np

from pymc_gpdesign.posterior.model import Data


def store(arrays: Data, part: Data, shape: tuple[int, ...], where: tuple) -> None:
    """Write each of the part's arrays into that of the same name, which starts out blank.

    The leading axes have this `shape`, and `where` indexes them. A blank is NaN, or else 0.
    """
    for name, values in part.items():
        if name not in arrays:
            blank = np.nan if values.dtype.kind == "f" else 0
            arrays[name] = np.full(shape + values.shape[1:], blank, values.dtype)
        arrays[name][where] = values
