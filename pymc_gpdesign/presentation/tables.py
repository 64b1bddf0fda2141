"""A result's figures as DataFrames. The summary and the report show these."""

import itertools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gpdesign.presentation.wording import n_counts, protocol_in, thresholds_in
from pymc_gpdesign.sizing.characteristics import EXPECTED
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.result_checks.table import as_table, result_rows
from pymc_gpdesign.trial.protocol import looks_in
from pymc_gpdesign.trial.rules import CONDITION, PP_SUCCESS, RULES

ESTIMATION = {
    "bias": "bias",
    "mse": "mean squared error",
    "coverage": "interval coverage",
    "interval_width": "interval width",
}


TARGETS = {"power": "target_power", "type_i_error": "alpha", "interval_width": "mean_width"}
OF_CLAIMS = {
    "any_claim": "any claim under H1",
    "all_true_claims": "all true claims under H1",
    "false_claim": "a false claim under H1",
    "false_discovery_rate": "false discovery rate under H1",
    "null_false_discovery_rate": "false discovery rate under H0",
}
AT_EACH_LOOK = {
    "subjects": "subjects",
    "events": "events",
    "outcomes": "outcomes",
    "lost": "lost",
    "calendar_time": "time",
}


def analyses(result: Recommendation) -> pd.DataFrame:
    """Means are under the alternative, as if no trial stopped."""
    sizes = result.sample_sizes
    thresholds = thresholds_in(result)

    counted, found = n_counts(result), result.estimated
    columns: dict[str, Any] = {"subjects" if counted == "sample size" else counted: sizes}
    if counted == "total":
        columns = {"time": tuple(looks_in(result.alternative_sims.attrs))}
    for name, title in AT_EACH_LOOK.items():
        if f"mean_{name}" in found and title not in columns:
            means = found[f"mean_{name}"].values
            if result.confirmed is not None and f"mean_{name}" in result.confirmed:
                fresh = result.confirmed[f"mean_{name}"].values  # NaN where stops were skipped
                means = np.where(np.isnan(fresh), means, fresh)
            columns[f"mean {title}"] = means.round(1 + (np.fmax.reduce(means) < 10))
    for rule in RULES:
        levels, title = thresholds.levels[rule.name].T, rule.title
        if rule is PP_SUCCESS:  # a gamma of 0 is that of a condition that stands alone
            levels = np.where((levels == 0) & thresholds.applies(CONDITION).any(), np.nan, levels)
            title = "gamma" if thresholds.interims_use_ip else title
        if np.array_equal(levels[1:], levels[:-1], equal_nan=True):
            columns[title] = levels[0]
        else:
            columns |= {
                f"{key}: {title}": own
                for key, own in zip(thresholds.protocol.names, levels, strict=True)
            }
    return pd.DataFrame(columns, _analysis_index(result)).dropna(axis=1, how="all")


def characteristics(result: Recommendation) -> pd.DataFrame:
    """`failed_fits` is the most that they could move a figure."""
    settings, sizes = result.curve.attrs, result.sample_sizes
    titles = {"power": "power", "type_i_error": "type I error"}
    if "mean_width" in settings:
        titles = (
            {} if "hypothesis" in result.curve.dims else {"interval_width": "width, on average"}
        ) | titles
    if "hypothesis" in result.curve.dims:
        titles |= OF_CLAIMS
    if len(sizes) > 1 or "mean_subjects" in result.curve:
        titles |= {
            "expected_n": "mean subjects under H1",
            "null_expected_n": "mean subjects under H0",
        }
    titles |= {
        "expected_events": "mean events under H1",
        "null_expected_events": "mean events under H0",
        "expected_duration": "mean duration under H1",
        "null_expected_duration": "mean duration under H0",
    }
    sources, rows = _sources(result), {}
    for name, title in titles.items():
        if not any(name in found for found in sources.values()):
            continue
        row = {"target": settings.get(TARGETS.get(name), np.nan)}
        for source, found in sources.items():
            row |= {f"{source}{end}": float(found.get(name + end, np.nan)) for end in ("", "_se")}
        rows[title] = row | {"failed_fits": _swing(result, name)}
    return pd.DataFrame.from_dict(rows, orient="index")


def stopping(result: Recommendation) -> pd.DataFrame:
    """Cumulative success and futility, and the probability of ending at each analysis."""
    columns = {}
    for source, found in _sources(result).items():
        for prefix, hypothesis in (("", "H1"), ("null_", "H0")):
            for name in ("success", "futility", "ended"):
                for end in ("", "_se"):
                    if prefix + name + end in found:
                        columns[f"{source} under {hypothesis}", name + end] = found[
                            prefix + name + end
                        ].values
    return pd.DataFrame(columns, _analysis_index(result))


def estimation(result: Recommendation) -> pd.DataFrame:
    """At the analysis where each confirming trial stops. Without a confirmation it is empty."""
    found, rows = xr.Dataset() if result.confirmed is None else result.confirmed, {}
    sides = {"H1": ""} | ({} if result.null_sims is None else {"H0": "null_"})
    targets = protocol_in(result).estimated
    for (h, target), (name, title) in itertools.product(targets.items(), ESTIMATION.items()):
        if name in found:
            own = found.isel(hypothesis=h, missing_dims="ignore")
            rows[f"{target}: {title}" if "hypothesis" in found.dims else title] = {
                side + end: float(own[prefix + name + end])
                for side, prefix in sides.items()
                for end in ("", "_se")
            }
    for name, title in (("sample_size_quantile", "subjects"), ("duration_quantile", "duration")):
        if name in found and (
            title == "duration" or len(result.sample_sizes) > 1 or "mean_subjects" in found
        ):
            for level in found["quantile"].values:
                at = found.sel(quantile=level)
                rows[f"{title}, {level:.0%} quantile"] = {
                    k: float(at[p + name]) for k, p in sides.items()
                }
    return pd.DataFrame.from_dict(rows, orient="index")


def hypotheses(result: Recommendation) -> pd.DataFrame:
    """The probabilities of being claimed and dropped, confirmed if the result is."""
    titles = {
        "claimed": "claimed under H1",
        "dropped": "dropped under H1",
        "null_claimed": "claimed under H0",
    }
    return _over(result, "hypothesis", titles)


def arms(result: Recommendation) -> pd.DataFrame:
    titles = {
        "expected_arm_n": "mean subjects under H1",
        "null_expected_arm_n": "mean subjects under H0",
    }
    return _over(result, "arm", titles)


def nulls(result: Recommendation) -> pd.DataFrame:
    table = _over(result, "null", {"error_by_null": "type I error"})
    truths = json.loads(result.curve.attrs.get("nulls", "[]"))
    return table.set_axis(pd.Index(truths, name="null"))


def comparison(result: Recommendation) -> pd.DataFrame:
    rows = json.loads(result.curve.attrs.get("comparison", "{}"))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("design")


def _over(result: Recommendation, dim: str, titles: dict[str, str]) -> pd.DataFrame:
    found = result.estimated if result.confirmed is None else result.confirmed
    columns = {
        title + end: found[name + end].values
        for name, title in titles.items()
        for end in ("", "_se")
        if name in found
    }
    return pd.DataFrame(columns, pd.Index(found[dim].values.tolist() if columns else [], name=dim))


def diagnostics(result: Recommendation) -> pd.DataFrame:
    return as_table(result_rows(result))


TABLES: dict[str, Callable[[Recommendation], pd.DataFrame]] = {
    table.__name__: table
    for table in (
        characteristics,
        analyses,
        stopping,
        estimation,
        diagnostics,
        hypotheses,
        arms,
        nulls,
        comparison,
    )
}


def printed(table: pd.DataFrame, digits: Callable[[str], str]) -> pd.DataFrame:
    """As text, with each standard error in brackets. `digits` gives a row's format."""

    def cell(row: str, value: float, error: float) -> str:
        if np.isnan(value):
            return "-"
        own = digits(row)
        return f"{value:{own}}" + (
            "" if np.isnan(error) else f" ({error:{own if 'f' in own else '.2g'}})"
        )

    shown = pd.DataFrame(index=table.index)
    for name in table:
        if not name.endswith("_se"):
            errors = table.get(f"{name}_se", table[name] * np.nan)
            title = f"{name} (se)" if f"{name}_se" in table else name
            shown[title] = list(map(cell, table.index, table[name], errors))
    return shown


def _sources(result: Recommendation) -> dict[str, xr.Dataset]:
    confirmed = result.confirmed
    return {"estimated": result.estimated} | ({} if confirmed is None else {"confirmed": confirmed})


def _analysis_index(result: Recommendation) -> pd.Index:
    return pd.RangeIndex(1, len(result.sample_sizes) + 1, name="analysis")


def _swing(result: Recommendation, name: str) -> float:
    """A trial in doubt could have ended at any analysis, with either outcome."""
    under_null = name.startswith(("null_", "type_i"))
    key = "null_failed_share" if under_null else "failed_share"
    share = np.max([float(found.get(key, np.nan)) for found in _sources(result).values()])
    sims = result.null_sims if under_null else result.alternative_sims
    if sims is None or name == "interval_width":
        return np.nan
    if (source := EXPECTED.get(name.removeprefix("null_"))) in sims:
        return share * float((sims[source].max("analysis") - sims[source].min("analysis")).max())
    if name.endswith("expected_n"):
        return share * (result.sample_sizes[-1] - result.sample_sizes[0])
    return share
