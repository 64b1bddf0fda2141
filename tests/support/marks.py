"""Parameters for tests whose full size is left to the `extended` run."""

import pytest


def extended(*values, **options):
    """Return parameters that CI leaves out, as a sibling covers the same code."""
    return pytest.param(*values, marks=pytest.mark.extended, **options)


def full_and_small(full, small):
    """Run a Monte Carlo test with `reps` of both sizes.

    Its tolerances are stated for the full size, and `spread` is how much larger the standard errors
    are than at that size.
    """
    sizes = [extended(full, 1, id="full"), pytest.param(small, (full / small) ** 0.5, id="small")]
    return pytest.mark.parametrize(("reps", "spread"), sizes)


# For a test that asks for a predictive probability at a size where its design has no look.
unplanned_look = pytest.mark.filterwarnings("ignore:.*taken as an unplanned interim analysis")
