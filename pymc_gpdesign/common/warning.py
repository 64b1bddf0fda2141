"""The package's warning class, and the function that issues it."""

import sys
import warnings


class DesignWarning(UserWarning):
    """A warning that a result was computed, but that there is a reason to doubt it.

    Examples
    --------
    Treat every such warning as an error:

    >>> import warnings
    >>> import pymc_gpdesign as gpd
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", gpd.DesignWarning)
    ...     try:
    ...         warnings.warn("Some fits failed.", gpd.DesignWarning)
    ...     except gpd.DesignWarning as warning:
    ...         print(warning)
    Some fits failed.
    """


def warn(message: str) -> None:
    """Issue a DesignWarning that points at the line of the user's code that led here."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pymc_gpdesign."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DesignWarning, stacklevel=level)
