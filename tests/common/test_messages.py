"""A call says each thing once."""

import io
import logging
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor.tensor as pt

import pymc_gpdesign as gpd
from pymc_gpdesign.common import messages
from pymc_gpdesign.posterior.compiler.row_counts import Distinct

from models import QUIET, normal_design


def test_a_message_is_logged_once_in_each_call_from_any_thread(caplog):
    @messages.logs_each_message_once
    def call():
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda k: messages.log.warning("data set %d failed", k % 2), range(8)))

    call()
    call()
    assert sorted(caplog.messages) == ["data set 0 failed"] * 2 + ["data set 1 failed"] * 2


def test_logging_that_is_set_up_after_the_import_shows_a_message_once(monkeypatch, capsys):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(messages.log, "handlers", [])
    level, own = messages.log.level, io.StringIO()
    messages.show_by_default()
    messages.log.info("before")
    logging.root.addHandler(logging.StreamHandler(own))
    messages.log.info("after")
    messages.log.setLevel(level)
    assert (capsys.readouterr().err, own.getvalue()) == ("before\n", "after\n")


def test_the_scenarios_lost_outcomes_are_told_in_one_message(caplog):
    def losing(one_in):
        def generate(rng, n, truth):
            return {"y": np.where(np.arange(n) % one_in, rng.normal(truth, 1, n), np.nan)}

        return gpd.Scenario(generate, 0)

    with caplog.at_level(logging.INFO, "pymc_gpdesign"):
        gpd.calibrate(
            normal_design(), null=[losing(10), losing(5)], n=50, alpha=0.1, reps=60, **QUIET
        )
    assert [text for text in caplog.messages if "lost" in text] == [
        "generate gives NaN for about 10% to 20% of outcomes: they count as lost."
    ]


def test_an_op_is_as_quiet_in_python_as_it_is_compiled():
    table, outputs = np.array([[0.0, 1, 1, 0, 1]]), [[None], [None]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Distinct().perform(Distinct().make_node(pt.dmatrix()), [table], outputs)
    assert [output.tolist() for [output] in outputs] == [[[0, 1]], [2, 3]]
