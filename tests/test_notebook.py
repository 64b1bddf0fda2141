"""Representations, replays, Bambi models, pilot data and the report."""

import dataclasses
import json
import re
from html.parser import HTMLParser

import arviz as az
import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf

import pymc_gpdesign as gpd

import median
import survival_designs
from models import DATA, QUIET, normal, normal_data, normal_design, posterior

MARKUP = "<script>alert(1)</script>{{7*7}}$x$&"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_objects_show_short_text_and_html():
    rules = gpd.Rules(success=(None, 0.975), futility=0.1)
    assert repr(rules) == "Rules(success=(None, 0.975), futility=0.1)"
    shown = [
        (rules, "0.975"),
        (median.design, "theta > 1.1"),
        (median.alternative, "TruncatedNormal(1.2, 0.075"),
        (survival_designs.SIMULATIONS[5, 6][1], "Weibull(rate=0.08, shape=2.25)"),
    ]
    for item, fact in shown:
        assert fact in repr(item)
        assert fact in Page(item._repr_html_()).text
        assert len(repr(item)) < 400
    with pm.Model():
        pm.Normal("obs", pm.Normal(MARKUP.replace("/", "")), observed=pm.Data("y", np.zeros(3)))
        page = Page(gpd.Design(target=MARKUP.replace("/", ""), lower=0)._repr_html_())
    assert "script" not in page.tags


def test_a_results_tables_and_tree(sequential_result):
    result = sequential_result
    figures = result.summary(kind="characteristics")
    assert figures.loc["power", "confirmed"] == result.confirmed["power"]
    assert figures.loc["type I error", "estimated_se"] == result.estimated["type_i_error_se"]
    assert result.summary(kind="analyses")["subjects"].tolist() == list(result.sample_sizes)
    stopping = result.summary(kind="stopping")["confirmed under H0"]
    assert stopping["success"].iloc[-1] == result.confirmed["type_i_error"]
    assert result.summary(kind="estimation").loc["bias", "H1"] == result.confirmed["bias"]
    pd.testing.assert_frame_equal(result.summary(kind="diagnostics"), gpd.diagnose(result))
    tree = result.to_datatree()
    assert tree["null_sims"].to_dataset().identical(result.null_sims)
    assert tree.attrs["recommended_n"] == result.n
    assert f"{result.confirmed['power'].item():.4f}" in Page(result._repr_html_()).text


def test_a_search_shows_one_bar_and_nothing_else(capfd):
    gpd.find_sample_size(
        normal_design(),
        null=normal(0),
        alternative=normal(0.3),
        alpha=0.05,
        power=0.8,
        n_start=50,
        reps=500,
        random_seed=1,
    )
    shown = capfd.readouterr()
    assert re.fullmatch(r"Simulated .* (\d+)/\1 in \d+ s\s*", shown.out)
    assert all("refits" in line for line in shown.err.splitlines())


def test_a_replayed_trial_has_its_data_and_a_posterior_for_arviz(sequential_result, capfd):
    design, sims = normal_design(looks=(1, 2)), sequential_result.alternative_sims
    n = int(sims["n"][-1])
    trial = gpd.replay(design, normal(0.3), sims, n=n, rep=7, analysis=1)
    stored = sims.sel(n=n, rep=7, analysis=1)
    assert trial.data["y"].shape == (n,)
    assert trial.data["y"].mean() == pytest.approx(stored["estimate"].item())
    assert trial.summaries["logit_pp"] == stored["logit_pp"]
    assert float(trial.idata.posterior["mu"].mean()) == pytest.approx(
        trial.data["y"].mean(), abs=0.1 / n**0.5
    )
    assert az.summary(trial.idata).index.tolist() == ["mu"]
    assert capfd.readouterr() == ("", "")
    with pytest.raises(ValueError, match="do not give the stored trial"):
        gpd.replay(design, normal(0), sims, n=n, rep=7)


def rarely(function):
    def broken(*arguments):
        result = function(*arguments)
        y = (arguments[0] if isinstance(arguments[0], dict) else result)["y"]
        if y[0] > 2.9:
            raise ZeroDivisionError(y[0])
        return result

    return broken


@pytest.mark.parametrize("where", ["generate", "predictive", "learning_rate"])
def test_an_error_in_a_users_function_comes_with_a_call_that_replays_it(where):
    design, scenario = normal_design(), normal(0)
    if where == "generate":
        scenario = gpd.Scenario(rarely(normal_data), 0)
    elif where == "predictive":
        repeat = rarely(lambda rng, data, parameters, n: {"y": np.resize(data["y"], n)})
        design = normal_design(looks=(1, 2), predictive=repeat)
    else:
        rate = rarely(lambda data: 1.0)
        design = dataclasses.replace(median.design, learning_rate=rate, method="quadrature")
        scenario = gpd.Scenario(lambda rng, n, t: dict.fromkeys("xy", rng.normal(t, 1, n)), 0)
    with pytest.raises(ZeroDivisionError) as first:
        gpd.simulate(design, scenario, 20, predictive_draws=2, **QUIET)
    [note] = first.value.__notes__
    with pytest.raises(ZeroDivisionError) as again:
        eval(note.partition("alone: ")[2], {"gpd": gpd, "design": design, "scenario": scenario})
    assert again.value.args == first.value.args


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


def test_a_scenario_resamples_pilot_data():
    pilot = pd.DataFrame({"y": np.random.default_rng(0).exponential(2, 25), "site": "a"})

    def shift(rng, rows, truth):
        return {"y": rows["y"] - pilot["y"].mean() + truth}

    scenario = gpd.Scenario.from_pilot(pilot, 0.5, effect=shift)
    estimates = gpd.simulate(normal_design(), scenario, 100, reps=2000, **QUIET)["estimate"]
    sd = pilot["y"].std(ddof=0) / 10
    assert estimates.mean() == pytest.approx(0.5, abs=3 * sd / 2000**0.5)
    assert estimates.std() == pytest.approx(sd, rel=0.05)
    assert "25 pilot subjects" in repr(scenario)


def test_the_report_is_whole_and_keeps_users_text_as_text(sequential_result, tmp_path):
    sims = sequential_result.alternative_sims
    design = json.loads(sims.attrs["design"]) | {"model": MARKUP}
    result = dataclasses.replace(
        sequential_result,
        null_sims=sequential_result.null_sims.assign_attrs(target=MARKUP),
        alternative_sims=sims.assign_attrs(design=json.dumps(design)),
        notes=(MARKUP,),
    )
    gpd.save(result, tmp_path / "result.nc")
    path = gpd.report(gpd.load(tmp_path / "result.nc"), tmp_path / "report.html", title=MARKUP)
    page = Page(path.read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert page.text.count(MARKUP) == 8
    assert len(page.sources) == 4
    assert all(source.startswith("data:image/png;base64,iVBOR") for source in page.sources)
    sizes, gamma = result.sample_sizes, result.rules.success
    for expected in (
        f"up to 2 analyses, at sample sizes of {sizes[0]} and {sizes[1]}",
        f"At any analysis, success is declared if PP is at least {gamma}.",
        "At analysis 1, the trial stops for futility if PP is below 0.2.",
        f"power was {result.confirmed['power'].item():.2%}",
        f"{result.estimated['power'].item():.4f} ({result.estimated['power_se'].item():.4f})",
        "seed 1",
        pm.__version__,
    ):
        assert expected in page.text


def test_a_result_of_format_1_has_a_report(tmp_path):
    result = gpd.load(DATA / "format_1_result.nc")
    text = Page(gpd.report(result, tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert f"Recommended n = {result.n}" in text
    assert "stored without an interval" in text


def test_an_unconfirmed_result_says_so_in_its_report(sequential_result, tmp_path):
    result = dataclasses.replace(sequential_result, confirmations=None)
    text = Page(gpd.report(result, tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert "and not confirmed at this one" in text
    assert "Confirmed figures" not in text
