"""A result's summary, as text and as HTML for a notebook."""

import textwrap
from html import escape

import pandas as pd

from pymc_gpdesign.common.display import notebook_html
from pymc_gpdesign.presentation import tables, wording
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.result_checks.table import result_rows, row_warnings

WIDTH = 88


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
    ]
    remarks += wording.methods(result)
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
    by_title = {
        "Hypotheses": tables.printed(tables.hypotheses(result), lambda row: ".4f"),
        "Arms": tables.printed(tables.arms(result), lambda row: ".2f"),
        "Nulls": tables.printed(tables.nulls(result), lambda row: ".4f"),
        "Beside the usual designs": tables.comparison(result).round(1).astype(str),
    }
    return {title: table for title, table in by_title.items() if not table.empty}


def as_html(table: pd.DataFrame) -> str:
    named = table.reset_index(names=table.index.name or "")
    return named.to_html(index=False, border=0, escape=True, justify="right")


def _aligned(table: pd.DataFrame) -> list[str]:
    """Return a table's lines of plain text, with the columns aligned."""
    rows = [[table.index.name or "", *table.columns], *([str(k), *v] for k, v in table.iterrows())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
