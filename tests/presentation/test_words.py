"""Each sentence is made from the same record as its figure, and names the method that was used."""

import dataclasses
import json
import re
from collections import Counter

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_gpdesign as gpd
from pymc_gpdesign import survival
from pymc_gpdesign.posterior.methods import METHOD_CODES
from pymc_gpdesign.presentation import report
from pymc_gpdesign.presentation.protocol_text import protocol_paragraph
from pymc_gpdesign.simulation.job import Job, Prediction
from pymc_gpdesign.sizing.basis import basis_of
from pymc_gpdesign.sizing.search.algorithm import search
from pymc_gpdesign.trial.analysis.methods import Methods
from pymc_gpdesign.trial.design.design import describe_design, describe_model
from pymc_gpdesign.trial.inputs.source_text import sources_of
from pymc_gpdesign.trial.scenarios.truth import truth_text
from pymc_gpdesign.workflow.search_settings import _model_constants

import closed_form
from markup import Page
from models import DATA, UNCHECKED, normal, normal_design, regression
from several import effects, endpoints

TRUTHS = (-0.32, 0.3, 0.6)


@pytest.fixture
def report_text(monkeypatch, tmp_path):
    """Read a result's report, without its slow plots."""
    monkeypatch.setattr(report, "_figures", lambda result: [])
    return lambda result: " ".join(
        Page(gpd.report(result, tmp_path / "report.html").read_text(encoding="utf-8")).text.split()
    )


def summary_text(result):
    return " ".join(result.summary().split())


@pytest.fixture(scope="module")
def three_nulls():
    """A test of equivalence whose worst null is the second, as the others lie further out."""
    return gpd.find_sample_size(
        normal_design(lower=-0.3, upper=0.3),
        null=[normal(truth) for truth in TRUTHS],
        alternative=normal(0),
        alpha=0.05,
        power=0.8,
        n_start=90,
        reps=3000,
        confidence=0.9,
        cores=1,
        **UNCHECKED,
    )


@pytest.mark.parametrize("worst", range(3))
def test_the_error_rate_is_quoted_under_the_null_that_gave_it(three_nulls, worst):
    errors = np.roll([0.059, 0.041, 0.003], worst)
    confirmations = three_nulls.confirmations.isel(round=[-1]).assign(
        error_by_null=(("round", "null"), [errors]), type_i_error=("round", [0.059])
    )
    result = dataclasses.replace(three_nulls, confirmations=confirmations)
    named = rf"under the null \(true value {TRUTHS[worst]}\), which is null {worst + 1}"
    assert re.search(rf"error rate was 5\.90% \([^)]*\) {named}", protocol_paragraph(result))
    assert re.search(f"confirmed figures for H0 are {named}", summary_text(result))
    assert "estimated figures for H0 are under the null (true value 0.3)" in summary_text(result)


def test_the_nulls_keep_the_users_order_everywhere(three_nulls, report_text):
    assert three_nulls.null_sims["truth"].max() == TRUTHS[1]
    text = report_text(three_nulls)
    for k, truth in enumerate(TRUTHS, 1):
        assert f"Null {k} scenario truth{truth} " in text
        assert f"{k}: {truth}" in text
    failing = three_nulls.other_null_sims[0].copy(deep=True)
    failing["failed"][0, 0], failing["failure_reason"][0, 0] = True, 1
    others = (failing, three_nulls.other_null_sims[1])
    checks = gpd.diagnose(dataclasses.replace(three_nulls, other_null_sims=others))
    [finding] = checks.query("status == 'warning'")["finding"]
    assert finding.startswith("For null 1: 1 of")


def test_the_paragraph_states_the_confidence_and_the_confirmations_own_trials(three_nulls):
    confirmations = three_nulls.confirmations.assign_attrs(reps=12_345)
    text = protocol_paragraph(dataclasses.replace(three_nulls, confirmations=confirmations))
    assert "at 0.05 or below with 90% confidence" in text
    assert "In 12,345 independent simulated trials" in text


def test_the_recorded_trials_are_those_that_the_search_ran():
    ran = {"null": Counter(), "alternative": Counter()}

    class Counting(closed_form.TrialSource):
        def __call__(self, role, n, *arguments, **options):
            sims = super().__call__(role, n, *arguments, **options)
            ran[role][n] += sims.sizes["rep"]
            return sims

    basis = basis_of(search(Counting(0), closed_form.goal(None, n_margin=0.02)))
    for role, counts in ran.items():
        estimate = getattr(basis, role)
        assert estimate.trials == [counts[n] for n in estimate.sizes]
        assert max(estimate.trials) > closed_form.REPS


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((f"format_{k}_result", "by the method of Hagar and McGree") for k in range(1, 5)),
        ("format_4_best_result", "by an optimizer"),
        ("format_4_arms_result", "by the method of Hagar and McGree"),
    ],
)
def test_a_stored_result_names_its_own_method_and_figures(name, method, report_text):
    result = gpd.load(DATA / f"{name}.nc")
    for text in (summary_text(result), report_text(result)):
        assert method in text
        assert ("McGree" in text) == ("McGree" in method)
        assert ("lines give power" in text) <= ("McGree" in method)
    for figure in ("power", "type_i_error"):
        assert f"was {result.confirmed[figure].item():.2%}" in protocol_paragraph(result)


def test_a_stored_result_shows_no_error_for_an_impossible_event():
    result = gpd.load(DATA / "format_4_arms_result.nc")  # both hypotheses are true
    assert "a false claim under H1 0.0000 0.0000 false" in summary_text(result)


def test_thresholds_that_differ_are_given_with_their_analyses():
    result = gpd.load(DATA / "format_4_best_result.nc")
    first, final = result.rules.success
    expected = f"At analyses 1 and 2, success is declared if PP is at least {first} and {final}, r"
    assert expected in protocol_paragraph(result)


def test_a_wide_interval_comes_with_the_repetitions_that_narrow_it(sequential_result):
    assert "repetitions would narrow it" in summary_text(sequential_result)


def non_binding(result):
    return dataclasses.replace(result, curve=result.curve.assign_attrs(binding=0))


def test_non_binding_futility_says_how_the_error_rate_was_counted(sequential_result):
    assert "ignore it, which can only raise" in protocol_paragraph(non_binding(sequential_result))
    without_floors = non_binding(gpd.load(DATA / "format_4_result.nc"))
    assert "utility" not in summary_text(without_floors) + protocol_paragraph(without_floors)
    earlier = non_binding(gpd.load(DATA / "format_4_arms_result.nc"))
    assert "which this result did not check" in protocol_paragraph(earlier)
    both = gpd.find_sample_size(
        endpoints(looks=(1, 2)),
        null=effects(0, 0),
        alternative=effects(0.5, 0.5),
        alpha=0.1,
        power=0.8,
        n_start=15,
        rules=gpd.Rules(posterior_futility=0.3, require="any"),
        binding=False,
        reps=200,
        confirm=False,
        cores=1,
        **UNCHECKED,
    )
    for text in (summary_text(both), protocol_paragraph(both)):
        assert "both following it and ignoring it" in text


def test_a_method_that_only_a_null_needed_is_named(sequential_result):
    def fitted_by(sims, code):
        return sims.assign(fit_method=sims["failed"].astype("int8") + code)

    result = dataclasses.replace(
        sequential_result,
        alternative_sims=fitted_by(sequential_result.alternative_sims, METHOD_CODES["quadrature"]),
        null_sims=fitted_by(sequential_result.null_sims, METHOD_CODES["mcmc"]),
    )
    text = protocol_paragraph(result)
    assert "numerical integration (" in text
    assert "Markov chain Monte Carlo (" in text


def analysed_by(result, design):
    """The result, as if this design had been its analysis."""
    stored = json.dumps(describe_design(design) | describe_model(design))
    sims = result.alternative_sims.assign_attrs(design=stored)
    return dataclasses.replace(result, alternative_sims=sims)


def inverse_variance(data):
    return 1 / data["y"].var()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "no small-sample correction"),
        ({"small_sample": True}, "has a small-sample correction: HC3"),
        ({"cluster": "site"}, "each site as one unit. The sandwich has a small-sample correction"),
        ({"cluster": "site", "small_sample": False}, "no small-sample correction"),
        ({"learning_rate": 1e-5}, "learning rate of 1e-05"),
        ({"learning_rate": gpd.MedianRate("y")}, "density at their median"),
        ({"learning_rate": inverse_variance}, 'return 1 / data["y"].var()'),
    ],
)
def test_the_report_says_how_the_learning_rate_is_set(
    sequential_result, report_text, options, words
):
    options = {"learning_rate": "sandwich"} | options
    design = gpd.Design(regression("squared"), target="effect", lower=0, **options)
    assert words in report_text(analysed_by(sequential_result, design))


def test_the_samplers_settings_are_shown_only_if_it_ran(sequential_result, report_text):
    result = analysed_by(sequential_result, normal_design(draws=777))
    assert "777" not in report_text(result).partition("Analysis model")[2].partition("Null")[0]
    sampled = result.alternative_sims.assign_attrs(method="mcmc")
    assert "MCMC draws777" in report_text(dataclasses.replace(result, alternative_sims=sampled))


def test_the_data_that_no_trial_replaces_and_the_true_parameters_are_recorded():
    with pm.Model():
        y, scale = pm.Data("y", np.zeros(3)), pm.Data("prior_scale", 12.5)
        pm.Normal("obs", pm.Normal("mu", 0, scale), pm.HalfNormal("sigma"), observed=y)
        design = gpd.Design(target="mu", lower=0)
    null, alternative = (
        gpd.Scenario.from_model(design, truth, parameters={"sigma": 1.25}) for truth in (0, 0.4)
    )
    job = Job(design, alternative, Methods("laplace"), 1, Prediction())
    assert _model_constants(job, 20) == {"prior_scale": 12.5}
    assert "sigma = 1.25" in repr(null)


def test_the_report_shows_those_data(sequential_result, report_text):
    assert "keep the model's own values" not in report_text(sequential_result)
    curve = sequential_result.curve.assign_attrs(model_constants="prior_scale = 12.5")
    text = report_text(dataclasses.replace(sequential_result, curve=curve))
    assert "keep the model's own values in every trial. prior_scale = 12.5" in text


def test_a_scenarios_other_functions_are_shown():
    def shifted(rng, rows, truth):
        return {"y": rows["y"] + truth}

    def wait(rng, n):
        return rng.exponential(2, n)

    def ages(rng, n):
        return {"age": rng.normal(size=n)}

    pilot = gpd.Scenario.from_pilot({"y": [0.0, 1]}, 0, effect=shifted, delay=wait, accrual_rate=1)
    trial = survival.Trial(
        hazard=survival.Exponential(1), log_hazard_ratio=0, accrual_rate=1, covariates=ages
    )
    shown = [re.findall(r"def (\w+)", sources_of(s._functions())) for s in (pilot, trial)]
    assert shown == [["shifted", "wait"], ["ages"]]


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="SciPy 1.15 has the new distributions")
def test_a_random_truth_is_given_with_its_parameters():
    normal = stats.Normal(mu=0.35, sigma=0.02)
    assert truth_text(normal) == "drawn from Normal(mu=0.35, sigma=0.02)"
    assert re.search(r"mu=0.35, sigma=0.02.*lb=0.3", truth_text(stats.truncate(normal, lb=0.3)))
