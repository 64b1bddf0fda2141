"""The CGD trial's table as spreadsheets save it: the clean table's result, or the cause by name."""

import functools
import io
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pymc_gpdesign as gpd

from models import normal_design, posterior
from survival_designs import cox

CGD = pd.read_csv(Path(__file__).parents[3] / "examples" / "cgd.csv")
TIME = np.fmin(CGD["days_to_infection"], CGD["days_followed"]).clip(upper=350) / 70
TABLE = pd.DataFrame(
    {
        "id": CGD["id"],
        "time": TIME,
        "event": CGD["days_to_infection"] <= 350,
        "arm": (CGD["arm"] == "interferon").astype(int),
    }
).assign(pending=lambda table: ~table["event"] & (table["time"] < 5) & (table["id"] > 40))
TEXT = TABLE.to_csv(index=False)


def analyzed(table):
    found = posterior(
        cox, table, analysis=1, follow_up=5, predictive_draws=200, rules=gpd.Rules(success=0.9995)
    )
    return [found[name] for name in ("pp", "ip", "estimate", "sample_size", "pending")]


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def with_header(header):
    return read(header + TEXT[TEXT.index("\n") :])


def with_cell(name, text):
    return read(TABLE.assign(**{name: [*TABLE[name][:-1], text]}).to_csv(index=False))


SAME = {
    "blank last rows": lambda: read(TEXT + ",,,,\n,,,,\n"),
    "a last row of spaces": lambda: read(TEXT + " , , , , \n"),
    "blank last rows in polars": lambda: pl.read_csv((TEXT + ",,,,\n").encode()),
    "an empty last column": lambda: read(TEXT.replace("\n", ",\n")),
    "spaces in the header": lambda: with_header("id, time,event , arm, pending"),
    "another letter case": lambda: with_header("ID,Time,EVENT,Arm,Pending"),
    "a byte-order mark": lambda: TABLE.rename(columns={"time": "\ufefftime"}),
    "TRUE and FALSE": lambda: read(TEXT.upper()),
    "all as text": lambda: read(TEXT.upper().replace(",", ", "), dtype=str),
    "differences of dates": lambda: TABLE.assign(
        time=(1988 + CGD["id"] / 7 + TIME) - (1988 + CGD["id"] / 7)
    ),
}
REFUSED = {
    r"'time' has the value '\.' in row 127.*na_values": lambda: with_cell("time", "."),
    "'time' has the value '>5' in row 127.*among numbers": lambda: with_cell("time", ">5"),
    "'time'.*decimal comma": lambda: read(TABLE.to_csv(sep=";", decimal=","), sep=";"),
    "single column.*sep=';'": lambda: read(TABLE.to_csv(index=False, sep=";")),
    "'time'.*durations": lambda: TABLE.assign(time=pd.to_timedelta(TIME, unit="D")),
    "'time' from.*durations": lambda: {
        **TABLE,
        "time": np.array([np.timedelta64(1, "D")] * 128, object),
    },
    "'time'.*dates": lambda: TABLE.assign(time=pd.to_datetime(CGD["randomized"])),
    "'arm'.*'interferon', 'placebo'": lambda: TABLE.assign(arm=CGD["arm"]),
    "'event' has the value 99 in row 127": lambda: with_cell("event", 99),
    "'Time', 'TIME' where the model has 'time'": lambda: with_header("Time,TIME,event,arm,pending"),
}


@functools.cache
def clean():
    return analyzed(TABLE)


@pytest.mark.parametrize("form", SAME)
def test_the_result_is_the_clean_tables(form):
    assert 0 < clean()[1] < 1
    assert analyzed(SAME[form]()) == pytest.approx(clean(), rel=1e-9)


@pytest.mark.quick
@pytest.mark.parametrize("message", REFUSED)
def test_the_column_and_the_cause_are_named(message):
    with pytest.raises(ValueError, match=message):
        analyzed(REFUSED[message]())


@pytest.mark.quick
def test_a_blank_row_that_could_be_a_pending_subject_is_asked_about():
    with pytest.raises(ValueError, match=r"Row 2 .* blank throughout, 'id' included"):
        posterior(normal_design(looks=(1, 2)), read("id,y\n1,0.5\n2,1\n,\n"), analysis=1)


def test_blank_rows_of_a_pilot_are_not_resampled():
    scenario = gpd.Scenario.from_pilot(read("id,y\n1,1\n2,1\n,\n"), 1, effect=lambda *_: {})
    assert gpd.simulate(normal_design(), scenario, 9, reps=5, progressbar=False)[
        "estimate"
    ].values == pytest.approx(1)
