"""Bambi models against statsmodels and Bambi itself."""

import dataclasses
import io

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.model.rebuilding import formula_models
from pymc_gpdesign.simulation.preflight_checks.data import check_data

from models import QUIET, posterior


def counts(rng, n, truth=0.4):
    table = pd.DataFrame(
        {
            "arm": rng.choice(["control", "treated"], n),
            "age": rng.normal(50, 10, n),
            "site": rng.choice(list("pqr"), n),
            "weeks": rng.uniform(1, 2, n),
        }
    )
    rate = np.exp(1 + truth * (table["arm"] == "treated") + 0.01 * table["age"])
    return table.assign(y=rng.poisson(rate * table["weeks"]))


@pytest.mark.lowest_versions
def test_a_bambi_model_matches_statsmodels_on_new_data():
    rng = np.random.default_rng(0)
    source = bambi.Model(
        "y ~ arm + np.log(age) + offset(np.log(weeks))",
        counts(rng, 30),
        family="poisson",
        extra_namespace={"np": np},
    )
    source.build()
    model, encode = gpd.from_bambi(source)
    design, table = (
        gpd.Design(model, target="arm[treated]", lower=0, method="laplace"),
        counts(rng, 500),
    )
    expected = smf.poisson("y ~ arm + np.log(age)", table, exposure=table["weeks"]).fit(disp=0)
    found = posterior(design, encode(table))
    assert found["estimate"] == pytest.approx(expected.params["arm[T.treated]"], abs=1e-3)
    assert found["posterior_sd"] == pytest.approx(expected.bse["arm[T.treated]"], rel=1e-2)
    scenario = gpd.Scenario(lambda rng, n, truth: encode(counts(rng, n, truth)), 0.2)
    estimates = gpd.simulate(
        dataclasses.replace(design, looks=(1, 2)), scenario, 60, reps=50, **QUIET
    )["estimate"]
    assert estimates.mean() == pytest.approx(0.2, abs=3 * estimates.std().item() / 50**0.5)
    with pytest.raises(ValueError, match="knows only 'control', 'treated'"):
        encode(table.assign(arm="placebo"))
    with pytest.raises(ValueError, match="from_bambi"):
        gpd.Design(source.backend.model, target="Intercept", lower=0)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ arm * age + (1 | site) + (0 + weeks | site)", "negativebinomial"),
        ("arm['treated'] ~ scale(age) + site", "bernoulli"),
        ("p(y, trials) ~ arm", "binomial"),
        ("grade ~ arm", "cumulative"),
    ],
)
@pytest.mark.lowest_versions
def test_the_adapted_model_has_bambis_own_log_density(formula, family):
    table = counts(np.random.default_rng(1), 40)
    table = table.assign(
        trials=table["y"] + 3, grade=pd.cut(table["y"], 3, labels=["low", "mid", "high"])
    )
    source = bambi.Model(formula, table, family=family)
    source.build()
    model, encode = gpd.from_bambi(source)
    pm.set_data(encode(table[::-1]), model=model)
    values = []
    for own in (source.backend.model, model):
        point = {name: value + 0.01 for name, value in own.initial_point().items()}
        values.append(own.compile_logp(mode="FAST_COMPILE")(point))
    assert np.isfinite(values[0])
    assert values[1] == pytest.approx(values[0])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("censored(age, status) ~ arm", r"'censored\(age, status\) ~ arm'"),
        ("censored(age, uncensored) ~ arm", r"'censored\(age, uncensored\) ~ arm'"),
        ("truncated(age, 0) ~ arm", r"'truncated\(age, 0\) ~ arm'"),
        ("constrained(age, 0) ~ arm", r"'constrained\(age, 0\) ~ arm'"),
        ("weighted(age, weeks) ~ arm", r"'weighted\(age, weeks\) ~ arm'"),
        ("p(y, 30) ~ arm", r"'p\(y, 30\) ~ arm'.*a column of their own"),
        ("age ~ weeks + planned", "'data:weeks', 'data:planned' cannot be told apart"),
        ("age ~ weeks + later", "cannot be told apart"),
    ],
)
def test_what_cannot_be_adapted_is_refused_by_name(formula, message):
    table = counts(np.random.default_rng(1), 40)
    table = table.assign(
        status=["right", "none"] * 20,
        uncensored="none",
        planned=table["weeks"],
        later=table["weeks"] + 4,
    )
    source = bambi.Model(formula, table, family="binomial" if "p(" in formula else "gaussian")
    source.build()
    with pytest.raises(ValueError, match=message):
        gpd.from_bambi(source)


def test_a_rebuilt_model_with_another_density_is_refused(monkeypatch):
    source = bambi.Model("age ~ weeks", counts(np.random.default_rng(1), 40))
    source.build()
    monkeypatch.setattr(formula_models, "_matching_column", lambda *_: ("data:weeks", 0.0))
    with pytest.raises(ValueError, match="where the original's is"):
        gpd.from_bambi(source)


def test_automatic_priors_are_warned_of_only_for_data_on_another_scale():
    rng = np.random.default_rng(1)
    source = bambi.Model("age ~ weeks", counts(rng, 40))
    source.build()
    model, encode = gpd.from_bambi(source)
    design, table = gpd.Design(model, target="weeks", lower=0), counts(rng, 90)
    check_data(design, encode(table), "data")
    with pytest.warns(gpd.DesignWarning, match=r"\(in 'sigma'\).*\(in 'weeks'\).*another scale"):
        check_data(design, encode(table.assign(age=12 * table["age"])), "data")


def test_a_title_or_a_total_in_a_table_to_encode_is_named():
    table = counts(np.random.default_rng(0), 30)
    source = bambi.Model("y ~ arm + age", table, family="poisson")
    source.build()
    encode = gpd.from_bambi(source)[1]
    with_total = pd.concat([table, table.sum(numeric_only=True).to_frame("Total").T])
    with pytest.raises(ValueError, match=r"row 30 .* labelled 'Total' in the index"):
        encode(with_total)
    kept = encode(with_total.assign(is_subject=with_total.index != "Total"))
    assert all(np.array_equal(kept[name], values) for name, values in encode(table).items())
    with pytest.raises(ValueError, match="a title"):
        encode(pd.read_csv(io.StringIO("Report,,,,\n" + table.to_csv(index=False))))
