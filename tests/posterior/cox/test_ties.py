"""Times that differ only by rounding error."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.posterior.cox import merge_near_ties

from models import posterior, survival_data

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(("ties", "coxph"), [("breslow", -0.4691159), ("efron", -0.5343892)])
def test_visit_times_as_differences_of_decimal_years_give_coxphs_estimate(ties, coxph):
    rng, arm = np.random.default_rng(5), np.arange(120) % 2
    entry = rng.integers(0, 730, 120) / 365.25
    visit = np.ceil(rng.exponential(3 * np.exp(0.4 * arm)))
    data = {
        "time": (entry + np.minimum(visit, 6) * 56 / 365.25) - entry,
        "event": visit <= 6,
        "arm": arm,
    }
    assert len(set(data["time"])) > 6
    with pm.Model():
        time, event, treated = survival_data()
        pm.Potential("loss", -survival.cox_loss(pm.Flat("theta") * treated, time, event, ties=ties))
        design = gpd.Design(target="theta", upper=0, method="laplace")
    assert posterior(design, data)["estimate"] == pytest.approx(coxph, abs=1e-5)


@given(st.integers(0, 999), st.integers(-15, -9), st.sampled_from([1e-9, 1, 1e6]))
def test_rounding_error_of_any_size_in_any_unit_is_removed(seed, power, unit):
    rng = np.random.default_rng(seed)
    visits = rng.integers(1, 9, 60)
    tied = merge_near_ties(unit * visits * (1 + 10.0**power * rng.uniform(-1, 1, 60)))
    np.testing.assert_array_equal(
        np.unique(tied, return_inverse=True)[1], np.unique(visits, return_inverse=True)[1]
    )


def test_continuous_times_that_are_close_by_chance_stay_apart():
    time = np.random.default_rng(0).exponential(size=800)
    time[1] = time[0] + 1e-8
    np.testing.assert_array_equal(merge_near_ties(time), time)
