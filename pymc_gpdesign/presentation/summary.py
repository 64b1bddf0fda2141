"""A result's summary, as text and as HTML for a notebook."""

import textwrap
from html import escape

import pandas as pd

from pymc_gpdesign.common.display import notebook_html
from pymc_gpdesign.presentation import tables, wording
from pymc_gpdesign.presentation.figures import all_figures, quoted_figures
from pymc_gpdesign.presentation.methods_text import methods
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.result_checks.table import result_rows, row_warnings

WIDTH = 88
COMPARISON = "Beside the usual designs"


class Text(str):
    """A string that a notebook shows without quotes and escapes, or as its `html`."""

    html = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def summarize(result: Recommendation) -> Text:
    """Return a result's summary as text, with the same in HTML for a notebook."""
    heading = [wording.headline(result), f"H1: {wording.h1(result)}"]
    printed_tables = [
        printed_analyses(result),
        printed_characteristics(result),
        *printed_extras(result).values(),
    ]
    remarks = [
        wording.interval_for_n(result),
        wording.confirmation(result),
        *wording.provisos(result),
        *table_notes(result),
        *methods(result),
    ]
    warnings = [f"Warning: {message}" for message in row_warnings(result_rows(result))]
    wrapped = [textwrap.fill(remark, WIDTH) for remark in remarks + warnings]
    text = Text(
        "\n\n".join("\n".join(part) for part in (heading, *map(_aligned, printed_tables), wrapped))
    )
    text.html = notebook_html(
        f"<p><b>{escape(heading[0])}</b><br>{escape(heading[1])}</p>"
        + "".join(as_html(table) for table in printed_tables)
        + f"<p>{'<br>'.join(map(escape, remarks))}</p>"
        + "".join(f"<p><b>{escape(warning)}</b></p>" for warning in warnings)
    )
    return text


def printed_analyses(result: Recommendation) -> pd.DataFrame:
    """Return the table of analyses as text, with its thresholds unrounded."""
    return tables.printed(tables.analyses(result), lambda row: ".15g")


def printed_characteristics(result: Recommendation) -> pd.DataFrame:
    """Return the operating characteristics as text, beside their targets."""
    table = tables.characteristics(result)
    failed_fits_effect = table.pop("failed_fits")
    if (failed_fits_effect > 0).any():
        table["failed fits could move it by"] = failed_fits_effect
    printed = tables.printed(table, lambda row: ".2f" if row.startswith("mean") else ".4f")
    bounds = [
        "" if pd.isna(value) else f"{'>=' if row == 'power' else '<='} {value:g}"
        for row, value in table["target"].items()
    ]
    return printed.assign(target=bounds)


def printed_extras(result: Recommendation) -> dict[str, pd.DataFrame]:
    """Return the tables that only some designs have, as text and by their titles."""
    nulls = tables.nulls(result)
    numbered = pd.Index([f"{k}: {truth}" for k, truth in enumerate(nulls.index, 1)], name="null")
    by_title = {
        "Hypotheses": tables.printed(tables.hypotheses(result), lambda row: ".4f"),
        "Arms": tables.printed(tables.arms(result), lambda row: ".2f"),
        "Nulls": tables.printed(nulls.set_axis(numbered), lambda row: ".4f"),
        COMPARISON: tables.comparison(result).round(1).astype(str),
    }
    return {title: table for title, table in by_title.items() if not table.empty}


def table_notes(result: Recommendation) -> list[str]:
    """Return the sentences that say which trials and which null the tables' figures are of."""
    notes, extras = [], list(printed_extras(result))
    if tables.analyses(result).columns.str.startswith("mean ").any():
        notes.append(
            f"The means at each analysis are {tables.figures_by_analysis(result).source} under the "
            "alternative, as if no trial stopped."
        )
    if titles := [title.lower() for title in extras if title != COMPARISON]:
        notes.append(
            f"The figures of the {wording.join_with_and(titles)} are "
            f"{quoted_figures(result).source}."
        )
    notes += [
        f"The {figures.source} figures for H0 are {figures.scenario_of('type_i_error')}."
        for figures in all_figures(result)
        if figures.null_number is not None
    ]
    if COMPARISON in extras:
        of_null = ", and its H0 is null 1" * ("null" in result.curve.dims)
        notes.append(f"The comparison of designs is estimated in the search{of_null}.")
    return notes


def as_html(table: pd.DataFrame) -> str:
    named = table.reset_index(names=table.index.name or "")
    return named.to_html(index=False, border=0, escape=True, justify="right")


def _aligned(table: pd.DataFrame) -> list[str]:
    """Return a table's lines of plain text, with the columns aligned."""
    rows = [[table.index.name or "", *table.columns], *([str(k), *v] for k, v in table.iterrows())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
