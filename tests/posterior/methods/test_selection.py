"""How a method is chosen, or refused."""

import logging

import numpy as np
import pytest

import pymc_gpdesign as gpd

import median
from models import (
    QUIET,
    beta_binomial,
    normal,
    normal_design,
    posterior,
)


def test_laplace_refuses_the_absolute_loss_and_auto_says_what_it_chose(caplog):
    for n in (40, 41):
        design = gpd.Design(median.model, target="theta", lower=1.1, method="laplace")
        with pytest.raises(ValueError, match="kinks"):
            gpd.simulate(design, median.null, n, reps=5, **QUIET)
    with caplog.at_level(logging.INFO, "pymc_gpdesign"):
        sims = gpd.simulate(median.design, median.null, 40, reps=5, **QUIET)
    assert sims.attrs["method"] == "quadrature"
    assert "by quadrature" in caplog.text


def test_auto_takes_laplace_only_where_it_agrees():
    assert (
        gpd.simulate(normal_design(method="auto"), normal(0), 20, reps=2, **QUIET).method
        == "laplace"
    )
    design = gpd.Design(beta_binomial(), target="p", lower=0.6)
    assert posterior(design, {"y": np.repeat([1, 0], [16, 7])})["method"] == "quadrature"
