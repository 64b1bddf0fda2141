"""One self-contained HTML file for a review committee."""

import base64
import io
import json
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from pymc_gpdesign.common.files import PathLike, writable, write_atomically
from pymc_gpdesign.presentation import tables, wording
from pymc_gpdesign.presentation.plots.arms_plot import plot_arms
from pymc_gpdesign.presentation.plots.boundaries_plot import plot_boundaries
from pymc_gpdesign.presentation.plots.claims_plot import plot_claims
from pymc_gpdesign.presentation.plots.diagnostics_plot import plot_diagnostics
from pymc_gpdesign.presentation.plots.power_plot import plot_power
from pymc_gpdesign.presentation.plots.stopping_plot import plot_stopping
from pymc_gpdesign.presentation.protocol_text import protocol_paragraph, rules_in_words
from pymc_gpdesign.presentation.summary import (
    printed_analyses,
    printed_characteristics,
    printed_extras,
)
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.sizing.result_checks.check import WARNING


def report(result: Recommendation, path: PathLike, *, title: str = "Trial design report") -> Path:
    """Write the design, its operating characteristics and their checks as one HTML file.

    Parameters
    ----------
    result : SampleSize
        From `find_sample_size` or `load`.
    path : path
        Any file there is replaced, once the new one is whole.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> path = gpd.report(result, "design.html", title="A trial of one mean")
    >>> path.name
    'design.html'
    """
    if not isinstance(result, Recommendation):
        raise TypeError(
            f"report takes the result of find_sample_size, not a {type(result).__name__}. For a "
            "saved one, use report(load(file), path)."
        )
    path, checks = writable(path), tables.diagnostics(result)
    nulls = [sims for sims in (result.null_sims, *result.other_null_sims) if sims is not None]
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=title,
        result=result,
        headline=wording.headline(result),
        h1=wording.h1(result),
        remarks=[
            wording.interval_for_n(result),
            wording.confirmation(result),
            *wording.provisos(result),
        ],
        warnings=checks[checks["status"] == WARNING].to_dict("records"),
        paragraph=protocol_paragraph(result),
        rules=rules_in_words(result),
        design=_stored_json(result.alternative_sims, "design"),
        scenarios={
            **{
                "Null" + f" {k}" * (len(nulls) > 1): _scenario_section(sims)
                for k, sims in enumerate(nulls, 1)
            },
            "Alternative": _scenario_section(result.alternative_sims),
        },
        analyses=printed_analyses(result),
        characteristics=printed_characteristics(result),
        extras=printed_extras(result),
        stopping=_stopping_tables(result),
        estimation=tables.printed(tables.estimation(result), lambda row: ".4g"),
        figures=list(_figures(result)),
        checks=checks.to_dict("records"),
        methods=wording.methods(result),
        versions=_stored_json(result.curve, "versions")
        or {"pymc_gpdesign": result.alternative_sims.attrs["gpdesign_version"]},
    )
    write_atomically(path, page.encode("utf-8"))
    return path


def _stored_json(dataset: xr.Dataset, key: str) -> dict[str, Any]:
    return json.loads(dataset.attrs.get(key, "{}"))


def _scenario_section(sims: xr.Dataset) -> dict[str, Any]:
    return {"facts": _stored_json(sims, "scenario"), "source": sims.attrs.get("generator")}


def _stopping_tables(result: Recommendation) -> dict[str, Any]:
    """Return a table of stopping probabilities for each source and scenario, by its title."""
    if len(result.sample_sizes) == 1:
        return {}
    table = tables.stopping(result)
    return {
        source: tables.printed(table[source], lambda row: ".4f")
        for source in table.columns.unique(0)
    }


def _figures(result: Recommendation) -> Iterator[tuple[str, str]]:
    """Yield the caption and the image of each plot that applies to the design."""
    protocol, thresholds = wording.protocol_in(result), wording.thresholds_in(result)
    rates = "Power" if result.null_sims is None else "Power and type I error rate"
    yield f"{rates} against the sample size.", _base64_png(plot_power, result)
    if protocol.named:
        yield (
            "The probability of claiming each hypothesis, under the alternative.",
            _base64_png(plot_claims, result),
        )
    if "expected_arm_n" in result.curve:
        yield (
            "The mean number of subjects in each arm, under the alternative.",
            _base64_png(plot_arms, result),
        )
    if len(result.sample_sizes) > 1:
        caption = "The probability of having stopped by each analysis, under the alternative."
        yield caption, _base64_png(plot_stopping, result, against="analysis")
        for h, name in enumerate(protocol.names if protocol.named else [None]):
            if np.nansum([thresholds.success[:, h], thresholds.levels["posterior_futility"][:, h]]):
                caption = (
                    f"The decision boundaries{f' of {name}' * bool(name)}, over some trials "
                    "under the alternative, from the nearest size that was simulated."
                )
                yield caption, _base64_png(plot_boundaries, result, random_seed=0, hypothesis=name)
    if protocol.estimated:
        yield (
            "The method's conditions, under the alternative.",
            _base64_png(plot_diagnostics, result),
        )


def _base64_png(plot: Callable, result: Recommendation, **options: Any) -> str:
    from matplotlib import pyplot

    figure, image = plot(result, backend="matplotlib", **options).viz["figure"].item(), io.BytesIO()
    try:
        figure.savefig(image, format="png", dpi=130)
    finally:
        pyplot.close(figure)
    return base64.b64encode(image.getvalue()).decode()
