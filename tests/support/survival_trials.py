"""A survival trial that several tests share."""

import numpy as np
import pytest

from pymc_gpdesign import survival

EXPONENTIAL = survival.Exponential(0.4)


def trial(hazard=EXPONENTIAL, **options):
    options = {"log_hazard_ratio": -0.8, "accrual_rate": 10, "follow_up": 5} | options
    return survival.Trial(hazard=hazard, **options)


def assert_follows(time, event, cumulative_hazard):
    """Within the Dvoretzky-Kiefer-Wolfowitz band at the 0.001 level."""
    grid = np.linspace(0.01, 4.99, 100)
    found = ((time[:, None] <= grid) & (event[:, None] == 1)).mean(axis=0)
    assert found == pytest.approx(
        -np.expm1(-cumulative_hazard(grid)), abs=1.95 / np.sqrt(len(time))
    )
