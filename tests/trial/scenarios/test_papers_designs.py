"""The paper's survival designs against brute force."""

import warnings

import numpy as np
import pytest

import pymc_gpdesign as gpd

import orvac
import reference
from models import QUIET
from reference import binomial_se
from survival_designs import RULES, SIMULATIONS


@pytest.mark.slow
@pytest.mark.parametrize("numbers", SIMULATIONS)
def test_the_six_designs_match_brute_force_and_only_design_4_drifts(numbers):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gpd.DesignWarning)
        sims = gpd.simulate(
            *SIMULATIONS[numbers], [45, 95], reps=1200, predictive_draws=400, **QUIET
        )
        gpd.operating_characteristics(sims, RULES[numbers[1]], 70)
    assert sum("estimand drifts" in str(w.message) for w in caught) == (2 if 4 in numbers else 0)
    for number in numbers:
        expected = reference.SURVIVAL_POWER.loc[number].loc[[45, 95]]
        found = gpd.operating_characteristics(sims, RULES[number])
        assert (
            abs(found["power"].values - expected["power"])
            < 3 * np.hypot(found["power_se"].values, expected["se"])
        ).all()


def test_orvac_under_the_null_matches_brute_force():
    truth, gamma, reps, success, futility, _ = reference.ORVAC[2]
    rules = orvac.rules(gamma)
    sims = gpd.simulate(
        orvac.design("breslow"),
        orvac.trial(truth),
        195,
        reps=200,
        predictive_draws=200,
        stop_under=rules,
        **QUIET,
    )
    found = (
        gpd.operating_characteristics(sims, rules).isel(n=0).sel(analysis=reference.ORVAC_ANALYSES)
    )
    assert (abs(found["futility"][:4] - futility) < 3 * binomial_se(futility, reps, 200)).all()
    assert found["power"] == pytest.approx(success[-1], abs=3 * binomial_se(success[-1], reps, 200))
