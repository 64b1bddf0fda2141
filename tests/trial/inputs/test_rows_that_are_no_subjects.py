"""Titles, units, notes and summaries in a saved table are named, and subjects are left alone."""

import io
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
from saved_tables import reception, subjects_alone

import pymc_gpdesign as gpd

from models import QUIET, normal_design, posterior

ARM = np.arange(40) % 2
Y = np.random.default_rng(1).normal(1200 + 100 * ARM, 300).round(2)
TABLE = pd.DataFrame({"id": [f"S{i}" for i in range(40)], "arm": ARM, "y": Y})
NUMBERS, BY_ARM = TABLE[["arm", "y"]], TABLE.groupby("arm")["y"]
HEADER, *LINES = TABLE.to_csv(index=False).splitlines()


def read(*lines, **options):
    return pd.read_csv(io.StringIO("\n".join(lines)), **options)


def below(*lines):
    return read(HEADER, *LINES, *lines)


def stacked(*parts):
    frames = [part.to_frame().T if isinstance(part, pd.Series) else part for part in parts]
    return pd.concat(frames, ignore_index=True)


def with_subtotals(statistic):
    arms = [arm for _, arm in NUMBERS.groupby("arm")]
    return stacked(*(part for arm in arms for part in (arm, arm.agg(statistic).round(2))))


def analyzed(table):
    return posterior(normal_design(), table)


def resampled(table):
    scenario = gpd.Scenario.from_pilot(table, 1, effect=lambda _, rows, t: {"y": rows["y"] + t})
    return gpd.simulate(normal_design(), scenario, 9, reps=3, **QUIET)["estimate"].values.tolist()


TITLE, TOTAL = r"header of .* is in row \d.*a title", "row 40 .* the total of 40 other rows"
FAULTS = {
    "a title": (TITLE, lambda: read("Interim report,,", ",,", HEADER, *LINES)),
    "a short title": (TITLE, lambda: read("Interim report", "", HEADER, *LINES)),
    "a title in polars": (TITLE, lambda: pl.read_csv("\n".join(["A,,", HEADER, *LINES]).encode())),
    "two headers": ("row 0 .*a title", lambda: read("Details,,Values", HEADER, *LINES)),
    "units": ("row 0 .*'kg'.*units", lambda: read(HEADER, ",,kg", *LINES)),
    "dashes for units": ("row 0 .*units", lambda: read(HEADER, ",-,-", *LINES)),
    "a repeated header": ("row 9 .*repeats", lambda: read(HEADER, *LINES[:9], HEADER, *LINES[9:])),
    "a heading": ("row 9 .*a heading", lambda: read(HEADER, *LINES[:9], "Site B,,", *LINES[9:])),
    "a footnote": ("row 41 .*a note", lambda: below(",,", "* Measured at week 4")),
    "a dated footnote": ("row 40 .*a note", lambda: below("Exported 2024-01-31")),
    "a total": ("row 40 .*'Total' in 'id'", lambda: below(f"Total,20,{Y.sum():.2f}")),
    "an outdated total": ("row 40 .*'TOTAL:'", lambda: below("TOTAL:,1,1234")),
    "a German total": ("row 40 .*'Summe'", lambda: below("Summe,1,1234")),
    "a maximum": ("row 40 .*'Max'", lambda: below(f"Max,1,{Y.max()}")),
    "a mean on top": ("row 0 .*'Mean arm 1'", lambda: read(HEADER, "Mean arm 1,1,1300", *LINES)),
    "a label in the index": (
        "'count' in the index",
        lambda: pd.concat([NUMBERS, NUMBERS.describe()]),
    ),
    "a label among arms": (
        "row 40 .*the mean",
        lambda: read(
            "arm,y",
            *(f"{'ab'[a]},{y}" for a, y in NUMBERS.values.astype(int)),
            f"Mean,{Y.astype(int).mean():.1f}",
        ),
    ),
    "a bare total": (TOTAL, lambda: stacked(NUMBERS, NUMBERS.sum())),
    "a total in a dict": (TOTAL, lambda: {"y": np.append(Y, Y.sum())}),
    "a total to three digits": (TOTAL, lambda: {"y": np.append(Y, Y.sum().round(-2))}),
    "a total of hidden digits": (TOTAL, lambda: {"y": np.append(Y, Y.sum()).round(1)}),
    "a binary total": (TOTAL, lambda: {"y": np.append(ARM, 20)}),
    "a total on top": ("row 0 .*the total", lambda: stacked(NUMBERS.sum(), NUMBERS)),
    "a total inside": (TOTAL, lambda: stacked(NUMBERS, NUMBERS.sum(), NUMBERS[:9] + 1)),
    "a bare mean": ("row 40 .*the mean", lambda: below(f",0.5,{Y.mean():.0f}")),
    "a bare sd": ("row 40 .*deviation", lambda: stacked(NUMBERS, NUMBERS.std().round(2))),
    "a bare count": ("row 40 .*the count", lambda: stacked(NUMBERS, NUMBERS.count())),
    "a bare block": ("row 4[0-5] .* of 4. other", lambda: stacked(NUMBERS, NUMBERS.describe())),
    "totals after each arm": ("total of 20 other", lambda: with_subtotals("sum")),
    "means after each arm": ("mean of 20 .*'arm'", lambda: with_subtotals("mean")),
    "the arms' means below": (
        "mean of 20 .*'arm'",
        lambda: stacked(NUMBERS, BY_ARM.mean().round(1).reset_index()),
    ),
    "the arms' totals, and theirs": (
        "total of 20 .*'arm'",
        lambda: stacked(NUMBERS, BY_ARM.sum().reset_index(), NUMBERS.sum()),
    ),
}


@pytest.mark.quick
@pytest.mark.parametrize("entry", [analyzed, resampled])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_row_and_the_cause_are_named(fault, entry):
    message, table = FAULTS[fault]
    with pytest.raises(ValueError, match=message):
        entry(table())


@pytest.mark.parametrize("above", [("Report,,", ",,"), ("Report", ""), ("Report,,", "", "Of May")])
def test_the_advice_on_a_title_gives_the_clean_table(above):
    with pytest.raises(ValueError, match="header=") as caught:
        analyzed(read(*above, HEADER, *LINES))
    header = int(str(caught.value).split("header=")[1].rstrip(")."))
    pd.testing.assert_frame_equal(read(*above, HEADER, *LINES, header=header), TABLE)


def test_is_subject_leaves_rows_out_or_keeps_them():
    table = read(HEADER, ",,kg", *LINES, f"Total,20,{Y.sum():.2f}")
    marked = table.assign(is_subject=table["id"].isin(TABLE["id"]))
    assert analyzed(marked)["estimate"] == pytest.approx(Y.mean())
    assert resampled(marked) == resampled(TABLE)
    doubted = np.append(Y, Y.sum())
    for kept in ({"y": doubted, "is_subject": True}, pd.DataFrame({"y": doubted, "is_subject": 1})):
        assert analyzed(kept)["estimate"] == pytest.approx(doubted.mean())
    with pytest.raises(ValueError, match="'is_subject' from data must be True or False"):
        analyzed({"y": Y, "is_subject": [True, False]})


SUBJECTS = {
    "1 + 2 + 3 = 6": {"y": [1, 2, 3, 6]},
    "the second of two responses": {"y": [0] * 30 + [1, 0, 1]},
    "row numbers": {"y": np.arange(200)},
    "an even grid": {"y": np.linspace(0, 1, 21), "arm": np.arange(21) % 2},
    "a pending subject": below("S40,,"),
    "a pending subject of a site": {"site": ["New York", "Leeds"] * 5, "y": [*Y[:9], np.nan]},
    "a remark on a pending one": {"remark": [""] * 9 + ["visit is due"], "y": [*Y[:9], np.nan]},
    "initials": {"id": ["AB", "CD", "EF", "GH", "SD"], "y": Y[:5]},
    "a site's code": below("SUM-001,0,1100"),
    "kinds of surgery": TABLE.assign(surgery=["partial", "total"] * 20),
    "an outlier": below("S40,0,99999"),
}


@pytest.mark.quick
@pytest.mark.parametrize("table", SUBJECTS)
def test_subjects_are_not_doubted(table):
    assert reception(SUBJECTS[table]) == "accepted"


@pytest.mark.quick
def test_what_may_be_a_subject_is_only_warned_of():
    assert reception(below(f"S40,1,{Y.mean()}")) == "warned"  # an imputed mean
    assert reception(TABLE.assign(surgery=["partial"] * 39 + ["total"])) == "warned"


def test_false_alarms_are_rare():
    rng = np.random.default_rng(0)
    found = Counter(reception(subjects_alone(rng)) for _ in range(1000))
    # The 99.5% points of the counts at the stated chances of 1 in 10,000 and 1 in 500.
    assert found["refused"] <= 1
    assert found["warned"] <= 6


@pytest.mark.parametrize("seed", range(20))
def test_an_unlabelled_total_is_found_in_any_table_of_positive_values(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(10, 300)
    table = pd.DataFrame({"arm": rng.integers(2, size=n), "y": rng.gamma(3, 10, n).round(seed % 4)})
    assert reception(stacked(table, table.sum())) == "refused"


def test_a_pilots_headers_and_cells_are_read_as_in_analyze():
    assert resampled(read("ID,Arm,Y ", *LINES, " , , ")) == resampled(TABLE)
    with pytest.raises(ValueError, match=r"'y' from the pilot.*'#DIV/0!' in row 40"):
        resampled(below("S40,0,#DIV/0!"))
    with pytest.raises(ValueError, match="'y' in the pilot data holds numbers as text"):
        resampled(read(HEADER, *LINES, dtype={"y": str}))
    with pytest.raises(ValueError, match=r"single column.*sep=';'"):
        resampled(read(TABLE.to_csv(index=False, sep=";")))


def test_columns_that_pandas_has_moved_are_pointed_out():
    with pytest.warns(gpd.DesignWarning, match="index_col=False"):
        gpd.Scenario.from_pilot(read(HEADER, *(f"{x}," for x in LINES)), 0, effect=lambda *_: {})


def test_the_data_that_a_model_was_built_from_are_warned_of():
    y = np.append(Y, Y.sum())
    with pm.Model() as model:
        pm.Normal("obs", pm.Normal("mu", 0, 100), observed=y)
    with pytest.warns(gpd.DesignWarning, match=TOTAL):
        gpd.Design(model, data={"y": y}, target="mu")
