"""The report."""

import dataclasses
import json
import re

import numpy as np
import pymc as pm
import pytest

import pymc_gpdesign as gpd

from markup import MARKUP, Page
from models import DATA, UNCHECKED, normal_design

pytestmark = [pytest.mark.quick, pytest.mark.lowest_versions]


def test_the_report_is_whole_and_keeps_users_text_as_text(sequential_result, tmp_path):
    sims = sequential_result.alternative_sims
    design = json.loads(sims.attrs["design"]) | {"model": MARKUP}
    result = dataclasses.replace(
        sequential_result,
        alternative_sims=sims.assign_attrs(design=json.dumps(design), target=MARKUP),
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


def test_the_report_tells_of_spending_lost_outcomes_and_tuned_thresholds(tmp_path):
    def generate(rng, n, truth):
        return {"y": np.where(rng.random(n) < 0.2, np.nan, rng.normal(truth, 1, n))}

    result = gpd.find_sample_size(
        normal_design(looks=(1, 2)),
        null=gpd.Scenario(generate, truth=0),
        alternative=gpd.Scenario(generate, truth=0.4),
        alpha=0.05,
        power=0.8,
        n_start=30,
        rules=gpd.Rules(success=0.9),
        spending="pocock",
        reps=1000,
        **UNCHECKED,
    )
    text = Page(gpd.report(result, tmp_path / "report.html").read_text(encoding="utf-8")).text
    lost = float(re.search(r"loses ([\d.]+) outcomes on average", text)[1])
    assert lost == pytest.approx(0.2 * result.sample_sizes[-1], abs=0.4)
    assert "spent over the analyses by a Pocock spending function" in text
    assert "These figures meet the targets to within two standard errors" in text
    assert "those for success were tuned" in " ".join(result.summary().split())
