"""The method "auto" takes the cheapest method that is right, for each data set."""

import json
import logging

import numpy as np
import pytest
import xarray as xr

import pymc_gpdesign as gpd
from pymc_gpdesign.common.tails import logit_to_probit

import median
import zoo
from exact import borrowing, rare_events, simulated, unknown_variance, zoo_design
from models import QUIET, normal, recording


def test_laplace_refuses_the_absolute_loss_and_auto_says_what_it_chose(caplog):
    for n in (40, 41):
        design = gpd.Design(median.model, target="theta", lower=1.1, method="laplace")
        with pytest.raises(ValueError, match="kinks"):
            gpd.simulate(design, median.null, n, reps=5, **QUIET)
    with caplog.at_level(logging.INFO, "pymc_gpdesign"):
        sims = gpd.simulate(median.design, median.null, 40, reps=5, **QUIET)
    assert sims.attrs["method"] == "quadrature"
    assert "by quadrature" in caplog.text


def test_each_data_set_gets_its_own_method_on_any_number_of_cores(tmp_path):
    design, generate = zoo_design("rare"), zoo.rare()[2].generate
    generate, seen = recording(generate)
    scenario = gpd.Scenario(generate, -2.5)
    sims = gpd.simulate(design, scenario, 300, reps=40, cores=1, **QUIET)
    events = [[data["y"][data["arm"] == arm].sum() for arm in (0, 1)] for data in seen[-40:]]
    names = np.array(sims["fit_method"].attrs["flag_meanings"].split())[
        sims["fit_method"].values.ravel()
    ]
    no_treated_events = np.array(events)[:, 1] == 0
    assert set(names[no_treated_events]) == {"importance"}
    shares = {name: (names == name).mean() for name in ("third_order", "importance")}
    assert json.loads(sims.attrs["method_shares"]) == pytest.approx(shares)
    assert min(shares.values()) > 0.2
    exact = [rare_events(counts, 150)[1] for counts in events[:8]]
    assert logit_to_probit(sims["logit_pp"].values.ravel()[:8]) == pytest.approx(exact, abs=0.2)

    options = {"checkpoint": tmp_path, "cores": 3} | QUIET
    gpd.simulate(design, scenario, 300, reps=11, **options)
    xr.testing.assert_identical(gpd.simulate(design, scenario, 300, reps=40, **options), sims)
    rep = int((names == "importance").argmax())
    replayed = gpd.replay(design, scenario, sims, rep=rep).summaries["logit_pp"]
    assert replayed == sims["logit_pp"].sel(rep=rep).item()


def test_a_regular_model_stays_on_the_cheap_method_and_is_compared_in_a_long_run():
    design = gpd.Design(unknown_variance(), target="mu", lower=0)
    sims = gpd.simulate(design, normal(0.3), [30, 60], reps=2400, **QUIET)
    assert json.loads(sims.attrs["method_shares"]) == {"third_order": 1}
    assert [record["n"] for record in json.loads(sims.attrs["method_comparisons"])] == [30, 60]
    assert gpd.diagnose(sims).query("check == 'approximation'")["status"].tolist() == ["ok"]


def test_a_mixture_priors_heavy_tail_falls_back_to_importance_sampling():
    data = {"size": np.array([30, 60]), "r": np.array([7, 27])}
    sims = simulated(zoo_design("robust_map"), data, 40)
    assert sims.attrs["method"] == "importance"
    assert sims["probit"].mean() == pytest.approx(borrowing(data), abs=0.03)


def test_each_slow_stage_is_announced_once(caplog):
    design = gpd.Design(unknown_variance.__wrapped__(), target="mu", lower=0)
    stages = []
    for _ in range(2):
        caplog.clear()
        with caplog.at_level(logging.INFO, "pymc_gpdesign"):
            gpd.simulate(design, normal(0.3), 30, reps=2, **QUIET)
        stages.append([text.split()[0] for text in caplog.messages if text.endswith("...")])
    assert stages == [["Trying", "Compiling"], []]
