"""One self-contained HTML file for a review committee."""

import base64
import io
import json
from collections.abc import Callable, Iterator
from dataclasses import fields
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from pymc_gpdesign.common.files import PathLike, writable, write_atomically
from pymc_gpdesign.posterior.methods import Sampling
from pymc_gpdesign.presentation import tables, wording
from pymc_gpdesign.presentation.methods_text import (
    design_in,
    learning_rate_in_words,
    methods,
    methods_used,
)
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
    table_notes,
)
from pymc_gpdesign.sizing.recommendation import Recommendation, nulls_in
from pymc_gpdesign.sizing.result_checks.check import WARNING
from pymc_gpdesign.trial.rules import rules_from_json

FUNCTION_TITLES = {
    "learning_rate_source": "Learning rate",
    "predictive_source": "Predictive",
    "future_covariates_source": "Future covariates",
    "allocation": "Allocation after each analysis",
}
METHOD_KEYS = ("method", "inner_method")
SEARCH_ARGUMENTS = ("n_start", "n_second", "n_margin", "n_max", "analyses", "reps", "bins", "tune")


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
    design = design_in(result)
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
        model=design.get("model"),
        model_constants=result.curve.attrs.get("model_constants"),
        learning_rate=learning_rate_in_words(result),
        analysis_facts=_analysis_facts(result),
        functions={title: design[key] for key, title in FUNCTION_TITLES.items() if design.get(key)},
        scenarios=_scenario_sections(result),
        table_notes=table_notes(result),
        counts_claims=wording.protocol_in(result).named,
        analyses=printed_analyses(result),
        characteristics=printed_characteristics(result),
        extras=printed_extras(result),
        stopping=_stopping_tables(result),
        estimation=tables.printed(tables.estimation(result), lambda row: ".4g"),
        figures=list(_figures(result)),
        checks=checks.to_dict("records"),
        methods=methods(result),
        search_settings=_search_settings(result),
        versions=_stored_json(result.curve, "versions")
        or {"pymc_gpdesign": result.alternative_sims.attrs["gpdesign_version"]},
    )
    write_atomically(path, page.encode("utf-8"))
    return path


def _stored_json(dataset: xr.Dataset, key: str) -> dict[str, Any]:
    return json.loads(dataset.attrs.get(key, "{}"))


def _analysis_facts(result: Recommendation) -> dict[str, Any]:
    """Return the settings of the analysis that its formulas and rules do not show."""
    design, used = design_in(result), methods_used(result)
    predicts = bool(wording.thresholds_in(result).predictive_kinds)
    facts = {
        "learning rate": design.get("learning_rate"),
        "independent units": design.get("cluster"),
        "method asked for": design.get("method"),
        "method asked for in refits": design.get("inner_method"),
        "predictive": predicts and design.get("predictive"),
        "future covariates": predicts and design.get("future_covariates"),
        "predictive draws": predicts and used["predictive_draws"],
    }
    methods_named = [used.get(key + end, "") for key in METHOD_KEYS for end in ("", "_shares")]
    if any("mcmc" in names for names in methods_named):
        facts |= {f"MCMC {field.name}": design.get(field.name) for field in fields(Sampling)}
    return facts


def _search_settings(result: Recommendation) -> dict[str, Any]:
    """Return the arguments of the search that the report's sentences do not give."""
    settings = result.curve.attrs
    given = settings.get("given_rules")
    return {name: settings.get(name) for name in SEARCH_ARGUMENTS} | {
        "rules": given and repr(rules_from_json(given))
    }


def _scenario_sections(result: Recommendation) -> dict[str, dict[str, Any]]:
    """Return each scenario's facts and source by its title, with the first that has that source."""
    nulls, first_titles = nulls_in(result), dict[str | None, str]()
    by_title = {"Null" + f" {k}" * (len(nulls) > 1): sims for k, sims in enumerate(nulls, 1)}
    return {
        title: {
            "facts": _stored_json(sims, "scenario"),
            "source": sims.attrs.get("generator"),
            "shown_under": first_titles.setdefault(sims.attrs.get("generator"), title),
        }
        for title, sims in (by_title | {"Alternative": result.alternative_sims}).items()
    }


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
    worst = ", and the rate is that of its worst null" * ("null" in result.curve.dims)
    yield (
        f"{rates} against the sample size. Each size has its own thresholds{worst}.",
        _base64_png(plot_power, result),
    )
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
        caption = "The probability of each outcome by each analysis, under the alternative."
        yield caption, _base64_png(plot_stopping, result, against="analysis")
        for h, name in enumerate(protocol.names if protocol.named else [None]):
            if np.nansum([thresholds.success[:, h], thresholds.levels["posterior_futility"][:, h]]):
                caption = (
                    f"The decision boundaries{f' of {name}' * bool(name)}, over some trials "
                    "under the alternative, from the nearest size that was simulated."
                )
                yield caption, _base64_png(plot_boundaries, result, random_seed=0, hypothesis=name)
    if protocol.estimated:
        first_target = next(iter(protocol.estimated.values())) if protocol.named else "the target"
        yield (
            f"The method's conditions for {first_target}, under the alternative.",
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
