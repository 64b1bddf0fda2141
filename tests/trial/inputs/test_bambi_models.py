"""Bambi models against statsmodels and Bambi itself."""

import dataclasses
import functools
import io

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf
from densities import log_densities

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


LABELS = {
    "integers": lambda k: 3 * k + 101,
    "text": lambda k: np.char.add("s", k.astype(str)),
    "categories": lambda k: pd.Categorical(np.char.add("s", k.astype(str))),
    "ordered": lambda k: pd.Categorical(k, categories=range(k.max(), -1, -1), ordered=True),
}


def ratings(subjects, items, labels="text", seed=0):
    rng = np.random.default_rng(seed)
    subject, item = np.arange(subjects).repeat(items), np.tile(np.arange(items), subjects)
    return pd.DataFrame(
        {
            "subject": LABELS[labels](subject),
            "item": item,
            "arm": np.array(["a", "b", "c"])[(subject + item) % 3],
            "x": rng.normal(size=len(item)),
            "y": rng.normal(size=len(item)),
        }
    )


def built(formula, table, **options):
    source = bambi.Model(formula, table, center_predictors=False, **options)
    source.build()
    return source


def parameters_of(source):
    return getattr(source, "parameters", None) or source.components


@pytest.mark.parametrize(
    ("groups", "labels", "noncentered"),
    [
        ("(1 | subject)", "integers", False),
        ("(1 + x | subject) + (1 | item)", "text", True),
        ("(1 | subject / item)", "categories", True),
        ("arm + (0 + arm | C(subject))", "integers", True),
        ("(1 | item) + (0 + item | subject)", "ordered", True),
    ],
)
@pytest.mark.lowest_versions
def test_new_groups_get_the_effects_that_bambi_would_give_them(groups, labels, noncentered):
    formula, large = f"y ~ x + {groups}", ratings(25, 5, labels, seed=1)
    large["item"] = np.where(large["item"] < 3, large["item"], 14 - large["item"])
    source = built(formula, ratings(12, 3, labels), noncentered=noncentered)
    model, encode = gpd.from_bambi(source)
    parts = parameters_of(source)
    priors = {name: term.prior for name, term in parts["mu"].terms.items()}
    priors["sigma"] = parts["sigma"].prior
    own = built(formula, large, noncentered=noncentered, priors=priors)
    design, data = gpd.Design(model, target="x", lower=0), encode(large)
    check_data(design, data, "data")

    def in_bambis_order(name, value):
        if "|" not in name or "sigma" in name:
            return value
        term = parameters_of(own)["mu"].terms[name.removesuffix("_offset")]
        factor = term.term.factor.name
        arranged = np.empty_like(value)
        arranged[term.group_index] = value[
            data.get(f"data:{factor} index", data.get(f"data:{factor}"))
        ]
        return arranged

    found, expected = log_densities(design, data, own.backend.model, in_bambis_order)
    assert found == pytest.approx(expected, rel=1e-10)


def test_a_categorical_outcome_takes_more_rows_and_groups():
    formula, large = "arm ~ x + (1 | subject)", ratings(20, 3, "integers", seed=1)
    sd = bambi.Prior("HalfNormal", sigma=1)
    priors = {name: bambi.Prior("Normal", mu=0, sigma=2) for name in ("Intercept", "x")}
    options = {
        "family": "categorical",
        "priors": priors | {"1|subject": bambi.Prior("Normal", mu=0, sigma=sd)},
    }
    model, encode = gpd.from_bambi(built(formula, ratings(12, 3, "integers"), **options))
    design, own = gpd.Design(model, target="x[b]", lower=0), built(formula, large, **options)
    found, expected = log_densities(design, encode(large), own.backend.model)
    assert found == pytest.approx(expected, rel=1e-10)


@functools.cache
def by_subject():
    return gpd.from_bambi(built("y ~ x + (1 | subject)", ratings(12, 3, "text")))


def test_known_groups_keep_their_numbers_and_new_ones_follow_in_order_of_entry():
    table = ratings(5, 1).assign(subject=["z", "s1", "b", "z", "s0"])
    assert by_subject()[1](table)["data:subject index"].tolist() == [12, 1, 13, 12, 0]


@pytest.mark.parametrize(
    ("label", "message"), [(None, "no group"), (" ", "no group"), ("s1 ", "only in spaces")]
)
def test_a_blank_or_padded_label_makes_no_new_group(label, message):
    with pytest.raises(ValueError, match=f"'subject' has the value .* in row 1 .*{message}"):
        by_subject()[1](ratings(3, 1).assign(subject=["s0", label, "s2"]))


def test_new_groups_are_refused_in_stages_that_are_encoded_apart():
    model, encode = by_subject()
    design = gpd.Design(model, target="x", lower=0, looks=(1, 2))
    scenario = gpd.Scenario(lambda rng, n, truth: encode(ratings(n, 3)), 0, combine="stack")
    with pytest.raises(ValueError, match=r"cannot be matched .* a table with every group"):
        gpd.simulate(design, scenario, 20, **QUIET)
