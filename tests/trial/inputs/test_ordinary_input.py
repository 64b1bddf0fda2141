"""Input in the forms that people have it gives the answer of plain arrays."""

import functools

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from models import QUIET, adjusted_cox, normal, normal_design, posterior


@pytest.mark.parametrize(
    "n",
    [
        range(10, 21, 10),
        [20, 10],
        np.array([10, 20], np.uint8),
        (np.int32(10), 20.0),
        pd.Series([10, 20]),
        xr.DataArray([10, 20]),
    ],
    ids=lambda n: type(n).__name__,
)
def test_sizes_in_any_container(n):
    sims = gpd.simulate(
        normal_design(looks=np.array([1, 20])),
        normal(np.float32(0.5)),
        n,
        reps=np.int64(3),
        **QUIET,
    )
    assert sims["sample_size"].values.tolist() == [[10, 200], [20, 400]]
    assert (
        gpd.operating_characteristics(sims, gpd.Rules(success=np.float64(0.9)), np.int16(15))["n"]
        == 15
    )


@functools.cache
def two_arms():
    with pm.Model(coords={"subject": range(3), "covariate": ["age", "weight"]}):
        arm, y = (pm.Data(name, np.zeros(3), dims="subject") for name in ("arm", "y"))
        x = pm.Data("x", np.zeros((3, 2)), dims=("subject", "covariate"))
        mean = pm.Flat("a") + pm.Flat("effect") * arm + x @ pm.Flat("b", dims="covariate")
        pm.Normal("obs", mean, 1, observed=y, dims="subject")
        return gpd.Design(target="effect", lower=0, method="laplace")


def columns(rng, n, truth):
    arm, x = rng.permutation(np.arange(n) % 2), rng.normal(size=(n, 2))
    return {"arm": arm, "x": x, "y": rng.poisson(5 + truth * arm)}


def as_pandas(**types):
    def convert(data):
        frame = pd.DataFrame({"arm": data["arm"], "y": data["y"]}).astype(types)
        frame.index = [f"id{i % 4}" for i in range(len(frame))]
        return dict(frame) | {"x": pd.DataFrame(data["x"])}

    return convert


def as_polars(data):
    n = len(data["y"])
    return pl.DataFrame(data | {"site": ["a"] * n, "notes": [None] * n}).cast({"arm": pl.Boolean})


def as_xarray(data):
    rows = {name: ("subject", data[name]) for name in ("arm", "y")}
    return xr.Dataset(rows | {"x": (("covariate", "subject"), data["x"].T), "site": "a"})


FORMS = {
    "booleans": as_pandas(arm=bool),
    "nullable": as_pandas(arm="boolean", y="Int64"),
    "arrow": as_pandas(arm="bool[pyarrow]", y="float64[pyarrow]"),
    "categorical": as_pandas(arm="category", y=object),
    "lists": lambda data: {name: values.tolist() for name, values in data.items()},
    "polars": as_polars,
    "xarray": as_xarray,
}


@pytest.mark.parametrize("form", FORMS)
def test_data_in_any_form(form):
    data = columns(np.random.default_rng(0), 12, 1)
    matrix = np.column_stack([np.ones(12), data["arm"], data["x"]])
    least_squares = np.linalg.lstsq(matrix, data["y"])[0][1]
    assert posterior(two_arms(), FORMS[form](data))["estimate"] == pytest.approx(least_squares)
    plain, converted = (
        gpd.simulate(two_arms(), gpd.Scenario(generate, 1), 12, reps=5, **QUIET)
        for generate in (columns, lambda *arguments: FORMS[form](columns(*arguments)))
    )
    xr.testing.assert_equal(plain, converted)


@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_a_frame_may_have_other_columns_and_pending_outcomes(library):
    def generate(rng, n, truth):
        return library.DataFrame(
            {"id": [f"s{i}" for i in range(n)], "y": rng.normal(truth, 1, n), "bmi": [np.nan] * n}
        )

    design = normal_design(looks=(1, 2))
    xr.testing.assert_equal(
        *(
            gpd.simulate(design, s, 10, reps=3, **QUIET)
            for s in (normal(0), gpd.Scenario(generate, 0))
        )
    )
    table = library.DataFrame({"y": [1, None, 2], "site": list("abc")})
    table = table.astype({"y": "Int64"}).set_axis([7, 7, 2]) if library is pd else table
    found = posterior(design, table, analysis=1)
    assert (found["estimate"], found["pending"]) == (pytest.approx(1.5), 1)


def test_a_masked_outcome_is_pending():
    y = np.ma.array([1, 99, 2], mask=[False, True, False])
    assert posterior(normal_design(looks=(1, 2)), {"y": y}, analysis=1)[
        "estimate"
    ] == pytest.approx(1.5)


def test_survival_covariates_may_be_a_matrix_in_a_frame():
    def covariates(rng, n):
        return pl.DataFrame({"x": rng.normal(size=(n, 2)), "name": ["anon"] * n})

    trial = survival.Trial(
        hazard=survival.Exponential(0.5),
        log_hazard_ratio=-0.5,
        accrual_rate=10,
        follow_up=5,
        covariates=covariates,
        covariate_effects={"x": [1, -1]},
    )
    design = gpd.Design(adjusted_cox("breslow"), target="theta", upper=0, method="laplace")
    estimates = gpd.simulate(design, trial, 400, reps=100, **QUIET)["estimate"]
    assert estimates.mean() == pytest.approx(-0.5, abs=3 * estimates.std().item() / 10)


@pytest.mark.parametrize("kind", ["frozen", "new"])
def test_scipys_distributions_as_truth(kind):
    if kind == "new":
        pytest.importorskip("scipy", minversion="1.15")
    truth = stats.beta(2, 5) if kind == "frozen" else stats.Normal(mu=1, sigma=2)
    sims = gpd.simulate(normal_design(), normal(truth), 5, reps=500, **QUIET)
    assert stats.kstest(sims["truth"][0], truth.cdf).pvalue > 0.001


@functools.cache
def rescalable(unknown_sd):
    with pm.Model() as model:
        y, unit = pm.Data("y", np.zeros(3)), pm.Data("unit", 1.0)
        sd = pm.HalfNormal("sd", 10 * unit) if unknown_sd else unit
        pm.Normal("obs", pm.Normal("mu", 0, 100 * unit), sd, observed=y)
    return model


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("method", "unknown_sd"),
    [("laplace", True), ("quadrature", False), ("auto", False), ("mcmc", True)],
)
def test_the_scale_of_the_outcome_does_not_matter(unit, method, unknown_sd):
    def run(unit):
        def generate(rng, n, truth):
            return {"y": rng.normal(truth, unit, n), "unit": unit}

        design = normal_design(rescalable(unknown_sd), lower=5 * unit, method=method)
        return gpd.simulate(design, gpd.Scenario(generate, 5.1 * unit), 50, reps=20, **QUIET)

    usual, scaled = run(1.0), run(unit)
    # MCMC's median has an error of about 0.04 posterior sd, on each side.
    tolerance = 0.2 if method == "mcmc" else 1e-3
    assert scaled.attrs["method"] == usual.attrs["method"]
    assert (
        abs(scaled["estimate"] / unit - usual["estimate"]) < tolerance * usual["posterior_sd"]
    ).all()
    pp = [1 / (1 + np.exp(-sims["logit_pp"])) for sims in (usual, scaled)]
    assert abs(pp[0] - pp[1]).max() < tolerance / 2.5


def test_constants_as_long_as_the_placeholders_are_not_taken_for_forgotten_data():
    with pm.Model():
        y, group = pm.Data("y", np.zeros(3)), pm.Data("group", np.arange(3))
        doses, centres = pm.Data("doses", np.array([0.0, 1, 4])), pm.Data("centres", np.zeros(3))
        mean = pm.Normal("offset", centres, 1e-4)[group] + pm.Flat("slope") * doses[group]
        pm.Normal("obs", mean, 1, observed=y)
        design = gpd.Design(target="slope", lower=0, method="laplace")
    found = posterior(design, {"y": [0.0, 2, 8], "group": [0, 1, 2]})
    assert found["estimate"] == pytest.approx(2)


def test_historical_data_stay_when_the_design_says_so():
    with pm.Model() as model:
        y, earlier = pm.Data("y", np.zeros(3)), pm.Data("earlier", np.array([1.0, 2.0]))
        mu = pm.Flat("mu")
        pm.Potential("loss", -(((y - mu) ** 2).sum() + ((earlier - mu) ** 2).sum()) / 2)
    with pytest.warns(gpd.DesignWarning, match="does not supply 'earlier'"):
        posterior(normal_design(model), {"y": [3.0]})
    assert posterior(normal_design(model, fixed_data=["earlier"]), {"y": [3.0]})[
        "estimate"
    ] == pytest.approx(2)
