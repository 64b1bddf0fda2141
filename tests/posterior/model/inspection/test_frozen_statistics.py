"""Numbers that a model took from its pilot data are warned of, and ordinary ones are not."""

import re

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.model.inspection.pilot_statistics import PilotStatistics
from pymc_gpdesign.simulation.preflight_checks.data import check_data


def pilot(n, seed=0):
    rng = np.random.default_rng(seed)
    return {"arm": np.arange(n) % 3 // 2, "x": rng.normal(50, 10, n), "y": rng.gamma(4, size=n)}


ARM, X, Y = pilot(40).values()


def suspects(*arguments, **options):
    """The formula of each suspect in the design's only warning, by the variable that holds it."""
    with pytest.warns(gpd.DesignWarning) as caught:
        gpd.Design(*arguments, target="mu", lower=0, **options)
    [warning] = caught
    return sorted(re.findall(r"which is (.*?) \(in '(\w+)'\)", str(warning.message)))


@given(st.integers(8, 400), st.integers(0, 1000))
def test_what_users_compute_is_recognized(n, seed):
    data = pilot(n, seed)
    statistics, (arm, x, y) = PilotStatistics(data), data.values()
    of_length = [-n, n / 2, n - 1, n - 2, n**0.5, 1 / n, n**-0.5, np.log(n), n * (n - 1) / 2, 2 * n]
    of_values = [y.mean(), y.std(), y.std(ddof=1), y.var(), np.median(y), y.min(), y.max(), y.sum()]
    longer = [2.5 * y.std(), 2.5 * y.std() / x.std(), 1 / (2 * y.var(ddof=1)), y.min() - 1]
    by_arm = [y[arm == 0].mean(), y[arm == 1].std(), *(k for k in np.bincount(arm) if k >= 8)]
    for number in (*of_length, *of_values, *longer, *by_arm):
        assert statistics.formula_of_number(np.float64(number), doubts_ordinary=True), number


@pytest.mark.parametrize("n", [10, 12, 20, 40, 50, 100])
def test_numbers_from_elsewhere_are_not(n):
    statistics = PilotStatistics(pilot(n))
    usual = [1, 2.5, 5, 10, 100, 0.1, 0.25, 1.345, 1.96, 365.25, np.log(0.7), np.sqrt(2 * np.pi)]
    for number in (*usual, *np.random.default_rng(n).lognormal(0, 2, 10)):
        assert statistics.formula_of_number(np.float64(number), doubts_ordinary=False) is None


@pytest.mark.lowest_versions
@pytest.mark.parametrize("plain", [True, False], ids=["plain", "pm.Data"])
def test_one_warning_names_every_suspect_and_its_place(plain):
    with pm.Model() as model:
        y = Y if plain else pm.Data("y", Y)
        mu = pm.Normal("mu", Y.mean(), 10)
        sigma = pm.Exponential("sigma", 1 / (2.5 * Y.std(ddof=1)))
        pm.Normal("others", 0, 20, shape=39)[20]
        pm.Potential("fit", -len(Y) / 2 * pm.math.log(sigma**2) - ((y - mu) ** 2).sum() / sigma**2)
        pm.Deterministic("z", np.sqrt(len(Y)) * mu)
    assert suspects(model, data={"y": Y} if plain else None) == [
        ("0.4 / (std(y, ddof=1))", "sigma"),
        ("len(y) / 2", "fit"),
        ("mean(y)", "mu"),
        ("sqrt(len(y))", "z"),
    ]


@pytest.mark.lowest_versions
def test_suspects_are_found_in_arrays_slices_totals_and_custom_densities():
    with pm.Model() as model:
        y, mu = pm.Data("y", Y), pm.Normal("mu", 0, 10)
        pm.Normal("trend", mu * np.arange(40), 1, observed=y)
        pm.Potential("first", -((y[:20] - mu) ** 2).sum())
        pm.StudentT("total", nu=20, mu=mu, observed=y.mean())
        pm.CustomDist("own", mu, logp=lambda y, mu: -abs(y - mu) / Y.std(), observed=2 * y)
    assert suspects(model) == [
        ("len(y)", "trend"),
        ("len(y) / 2", "first"),
        ("len(y) / 2", "total"),
        ("std(y)", "own"),
    ]


def test_a_function_is_told_of_a_number_from_outside():
    def build(data):
        with pm.Model() as model:
            pm.Potential("loss", -((data["y"] - pm.Flat("mu")) ** 2).sum() / len(Y))
        return model

    with pytest.warns(gpd.DesignWarning, match=r"the number 40.*from its argument"):
        gpd.Design(build, data={"y": Y}, target="mu", lower=0)


def test_scalar_data_are_suspect_unless_supplied_or_meant_to_stay():
    with pm.Model() as model:
        y, omega = pm.Data("y", Y), pm.Data("omega", 1 / Y.var())
        history = pm.Data("history", X)
        mu = pm.Normal("mu", X.mean(), 10)
        pm.Potential("loss", -omega * (((y - mu) ** 2).sum() + ((history - mu) ** 2).sum()))

    def check(data, fixed=(), **options):
        design = gpd.Design(model, target="mu", lower=0, fixed_data=["history", *fixed], **options)
        check_data(design, {"y": Y[:7]} | data, "data")

    with pytest.warns(gpd.DesignWarning, match=r"1 / var\(y\) \(in 'omega'\)"):
        check({})
    check({}, fixed=["omega"])
    check({}, learning_rate=2)
    check({"omega": np.array(2.0)})
