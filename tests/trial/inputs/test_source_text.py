import functools
import runpy

import numpy as np
import pandas as pd
import pytest

from pymc_gpdesign.trial.inputs.source_text import source_of

pytestmark = pytest.mark.quick

SD, SLOPES = np.float64(1.3), np.array([0.5, -0.2])
RATES = {"control": (0.2, 0.3)}
PILOT, WEIGHTS = pd.DataFrame({"age": [71.25]}), np.full(100, 83.75)


def noise(rng, n):
    return SD * rng.standard_t(4, n) if n else noise(rng, 1)[:0]


def generate(rng, n, truth, dropout=0.0):
    slopes = [SLOPES[k] for k in range(2)]
    return {"y": truth + np.sum(slopes) + noise(rng, n), "rate": RATES["control"][0] + dropout}


def test_the_source_comes_with_the_constants_and_helpers_that_it_reads():
    constants, first, second = source_of(generate).split("\n\n")
    assert set(constants.splitlines()) == {
        "SLOPES = [0.5, -0.2]",
        "RATES = {'control': [0.2, 0.3]}",
        "SD = 1.3",
    }
    assert first.startswith("def generate(")
    assert second.startswith("def noise(")


def test_functions_that_differ_in_a_bound_value_read_differently():
    def with_spread(spread):
        return lambda rng, n, truth: {"y": rng.normal(truth, spread, n)}

    assert source_of(with_spread(2)).startswith("spread = 2\n")
    assert "\ndropout = 0.25\n" in source_of(functools.partial(generate, dropout=0.25))


def test_subjects_data_are_named_and_not_shown():
    def resampled(rng, n, truth):
        return {"age": rng.choice(PILOT["age"], n), "weight": rng.choice(WEIGHTS, n)}

    assert source_of(resampled).splitlines()[:2] == [
        "PILOT = ...  # DataFrame, not shown",
        "WEIGHTS = ...  # ndarray, not shown",
    ]


def test_counters_and_logs_do_not_change_the_text():
    calls, seen, state = 0, [], {"rows": 0}

    def counting(rng, n, truth):
        nonlocal calls
        calls += 1
        state["rows"] += n
        seen.append(truth)

    before = source_of(counting)
    counting(None, 5, 0.1)
    assert source_of(counting) == before
    assert before.startswith("def counting(")


def test_a_function_without_a_file_has_no_source():
    assert source_of(eval("lambda rng, n, truth: SD")) is None


def test_other_text_in_a_functions_place_is_not_shown(tmp_path):
    script = tmp_path / "trial.py"
    script.write_text("def generate(rng, n, truth):\n    return {}\n")
    function = runpy.run_path(str(script))["generate"]
    assert source_of(function).startswith("def generate(")
    script.write_text("def other(x):\n    return x\n\n\n" + script.read_text())
    assert source_of(function) is None
