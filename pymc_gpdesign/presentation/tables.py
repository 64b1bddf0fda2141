"""A result's figures as DataFrames. The summary and the report show these."""

import itertools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_gpdesign.presentation.figures import Figures, all_figures, is_under_null, quoted_figures
from pymc_gpdesign.presentation.wording import n_counts, protocol_in, thresholds_in
from pymc_gpdesign.sizing.characteristics import EXPECTED
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.result_checks.table import as_table, result_rows
from pymc_gpdesign.trial.protocol import looks_in
from pymc_gpdesign.trial.rules import CONDITION, PP_SUCCESS, RULES

ESTIMATION_TITLES = {
    "bias": "bias",
    "mse": "mean squared error",
    "coverage": "interval coverage",
    "interval_width": "interval width",
}
TARGET_ATTRIBUTES = {
    "power": "target_power",
    "type_i_error": "alpha",
    "interval_width": "mean_width",
}
CLAIM_TITLES = {
    "any_claim": "any claim under H1",
    "all_true_claims": "all true claims under H1",
    "false_claim": "a false claim under H1",
    "false_discovery_rate": "false discovery rate under H1",
    "null_false_discovery_rate": "false discovery rate under H0",
}
LOOK_TITLES = {
    "subjects": "subjects",
    "events": "events",
    "outcomes": "outcomes",
    "lost": "lost",
    "calendar_time": "time",
}


def analyses(result: Recommendation) -> pd.DataFrame:
    """Return each analysis's size and thresholds.

    Means are under the alternative, as if no trial stopped.
    """
    sizes = result.sample_sizes
    thresholds = thresholds_in(result)

    counted, figures = n_counts(result), figures_by_analysis(result).values
    columns: dict[str, Any] = {"subjects" if counted == "sample size" else counted: sizes}
    if counted == "total":
        columns = {"time": tuple(looks_in(result.alternative_sims.attrs))}
    for name, title in LOOK_TITLES.items():
        if f"mean_{name}" in figures and title not in columns:
            means = figures[f"mean_{name}"].values
            decimals = 2 if np.fmax.reduce(means) < 10 else 1
            columns[f"mean {title}"] = means.round(decimals)
    for rule in RULES:
        levels, title = thresholds.levels[rule.name].T, rule.title
        if rule is PP_SUCCESS:  # a gamma of 0 is that of a condition that stands alone
            levels = np.where((levels == 0) & thresholds.applies(CONDITION).any(), np.nan, levels)
            title = "gamma" if thresholds.interims_use_ip else title
        if np.array_equal(levels[1:], levels[:-1], equal_nan=True):
            columns[title] = levels[0]
        else:
            columns |= {
                f"{hypothesis}: {title}": hypothesis_levels
                for hypothesis, hypothesis_levels in zip(
                    thresholds.protocol.names, levels, strict=True
                )
            }
    return pd.DataFrame(columns, _analysis_index(result)).dropna(axis=1, how="all")


def figures_by_analysis(result: Recommendation) -> Figures:
    """Return the figures that have the most means at each analysis, and of equals the confirmed.

    Trials that end at their stops have no means at the later analyses.
    """

    def count(figures: Figures) -> int:
        names = {f"mean_{name}" for name in LOOK_TITLES} & figures.values.keys()
        return sum(int(figures.values[name].count()) for name in names)

    return max(reversed(all_figures(result)), key=count)


def characteristics(result: Recommendation) -> pd.DataFrame:
    """Return the operating characteristics, as estimated and as confirmed, with their targets.

    The column `failed_fits` is the most by which failed fits could move a figure.
    """
    settings, sizes = result.curve.attrs, result.sample_sizes
    titles = {"power": "power", "type_i_error": "type I error"}
    if "mean_width" in settings:
        titles = (
            {} if "hypothesis" in result.curve.dims else {"interval_width": "width, on average"}
        ) | titles
    if "hypothesis" in result.curve.dims:
        titles |= CLAIM_TITLES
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
    sources, rows = _figures_by_source(result), {}
    for name, title in titles.items():
        if not any(name in figures for figures in sources.values()):
            continue
        row = {"target": settings.get(TARGET_ATTRIBUTES.get(name), np.nan)}
        for source, figures in sources.items():
            row |= {
                f"{source}{suffix}": float(figures.get(name + suffix, np.nan))
                for suffix in ("", "_se")
            }
        rows[title] = row | {"failed_fits": _failed_fits_effect(result, name)}
    return pd.DataFrame.from_dict(rows, orient="index")


def stopping(result: Recommendation) -> pd.DataFrame:
    """Return cumulative success and futility, and the probability of ending at each analysis."""
    columns = {}
    for source, figures in _figures_by_source(result).items():
        for prefix, hypothesis in (("", "H1"), ("null_", "H0")):
            heading = f"{source} under {hypothesis}"
            for name in ("success", "success_se", "futility", "futility_se", "ended", "ended_se"):
                if prefix + name in figures:
                    columns[heading, name] = figures[prefix + name].values
    return pd.DataFrame(columns, _analysis_index(result))


def estimation(result: Recommendation) -> pd.DataFrame:
    """Return how well the targets are estimated, and quantiles of the trials' size and duration.

    All are at the analysis where each confirming trial stops. Without a confirmation it is empty.
    """
    confirmed, rows = xr.Dataset() if result.confirmed is None else result.confirmed, {}
    prefixes = {"H1": ""} | ({} if result.null_sims is None else {"H0": "null_"})
    targets = protocol_in(result).estimated
    for (h, target), (name, title) in itertools.product(targets.items(), ESTIMATION_TITLES.items()):
        if name in confirmed:
            of_target = confirmed.isel(hypothesis=h, missing_dims="ignore")
            rows[f"{target}: {title}" if "hypothesis" in confirmed.dims else title] = {
                scenario + suffix: float(of_target[prefix + name + suffix])
                for scenario, prefix in prefixes.items()
                for suffix in ("", "_se")
            }
    for name, title in (("sample_size_quantile", "subjects"), ("duration_quantile", "duration")):
        if name in confirmed and (
            title == "duration" or len(result.sample_sizes) > 1 or "mean_subjects" in confirmed
        ):
            for level in confirmed["quantile"].values:
                at_level = confirmed.sel(quantile=level)
                rows[f"{title}, {level:.0%} quantile"] = {
                    scenario: float(at_level[prefix + name])
                    for scenario, prefix in prefixes.items()
                }
    return pd.DataFrame.from_dict(rows, orient="index")


def hypotheses(result: Recommendation) -> pd.DataFrame:
    """Return each hypothesis's probabilities of being claimed and dropped."""
    titles = {
        "claimed": "claimed under H1",
        "dropped": "dropped under H1",
        "null_claimed": "claimed under H0",
    }
    return _table_over(result, "hypothesis", titles)


def arms(result: Recommendation) -> pd.DataFrame:
    """Return the mean number of subjects in each arm."""
    titles = {
        "expected_arm_n": "mean subjects under H1",
        "null_expected_arm_n": "mean subjects under H0",
    }
    return _table_over(result, "arm", titles)


def nulls(result: Recommendation) -> pd.DataFrame:
    """Return the type I error rate under each null, if there are several."""
    table = _table_over(result, "null", {"error_by_null": "type I error"})
    truths = json.loads(result.curve.attrs.get("nulls", "[]"))
    return table.set_axis(pd.Index(truths, name="null"))


def comparison(result: Recommendation) -> pd.DataFrame:
    """Return the design that `optimize_design` chose, beside the usual ones."""
    rows = json.loads(result.curve.attrs.get("comparison", "{}"))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("design")


def _table_over(result: Recommendation, dim: str, titles: dict[str, str]) -> pd.DataFrame:
    """Return these figures over a dimension, with their errors: confirmed, if the result is."""
    figures = quoted_figures(result).values
    columns = {
        title + suffix: figures[name + suffix].values
        for name, title in titles.items()
        for suffix in ("", "_se")
        if name in figures
    }
    return pd.DataFrame(
        columns, pd.Index(figures[dim].values.tolist() if columns else [], name=dim)
    )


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


def printed(table: pd.DataFrame, format_of: Callable[[str], str]) -> pd.DataFrame:
    """Return a table as text, with each standard error in brackets after its value.

    A figure that is exact has none. `format_of` takes a row's label and returns its format, such as
    ".2f".
    """

    def cell(row: str, value: float, error: float) -> str:
        if np.isnan(value):
            return "-"
        value_format = format_of(row)
        if not error > 0:
            return f"{value:{value_format}}"
        error_format = value_format if "f" in value_format else ".2g"
        return f"{value:{value_format}} ({error:{error_format}})"

    text = pd.DataFrame(index=table.index)
    for name in table:
        if not name.endswith("_se"):
            errors = table.get(f"{name}_se", table[name] * np.nan)
            title = f"{name} (se)" if f"{name}_se" in table else name
            text[title] = list(map(cell, table.index, table[name], errors))
    return text


def _figures_by_source(result: Recommendation) -> dict[str, xr.Dataset]:
    return {figures.source: figures.values for figures in all_figures(result)}


def _analysis_index(result: Recommendation) -> pd.Index:
    return pd.RangeIndex(1, len(result.sample_sizes) + 1, name="analysis")


def _failed_fits_effect(result: Recommendation, name: str) -> float:
    """Return the most by which failed fits could move the figure of this name.

    A trial with a failed fit could have ended at any analysis, with either outcome.
    """
    under_null = is_under_null(name)
    key = "null_failed_share" if under_null else "failed_share"
    share = np.max(
        [float(figures.get(key, np.nan)) for figures in _figures_by_source(result).values()]
    )
    sims = result.null_sims if under_null else result.alternative_sims
    if sims is None or name == "interval_width":
        return np.nan
    if (variable := EXPECTED.get(name.removeprefix("null_"))) in sims:
        return share * float(
            (sims[variable].max("analysis") - sims[variable].min("analysis")).max()
        )
    if name.endswith("expected_n"):
        return share * (result.sample_sizes[-1] - result.sample_sizes[0])
    return share
