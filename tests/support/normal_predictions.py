"""A normal mean with pending outcomes."""

import numpy as np
from scipy import special, stats


def normal_predictive(z, seen, total, gamma):
    """Pr(PP >= gamma with `total` outcomes), given the probit z of PP with `seen` of them."""
    return stats.norm.cdf(
        (z * np.sqrt(total) - special.ndtri(gamma) * np.sqrt(seen)) / np.sqrt(total - seen)
    )
