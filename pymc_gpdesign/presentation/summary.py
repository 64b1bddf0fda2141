"""A result in words and figures."""

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pymc_gpdesign.trial.rules import Rules, Thresholds

if TYPE_CHECKING:
    from pymc_gpdesign.workflow.result import SampleSize

WIDTH = 88


class Text(str):
    """A string that a notebook shows as it is, without quotes and escapes."""

    def __repr__(self) -> str:
        return str(self)


def summarize(result: "SampleSize") -> Text:
    sizes, settings = result.sample_sizes, result.curve.attrs
    headline = f"Recommended n = {result.n}"
    if len(sizes) > 1:
        headline += f" at the first of {len(sizes)} analyses, {sizes[-1]} at most"
    lines = [headline, f"H1: {_hypothesis(result.null_sims)}", ""]
    lines += [*_rule_table(result.rules, sizes), "", *_figures(result), ""]
    remarks = [_verdict(result), *_uncertainty(result.curve), _methods(result.alternative_sims)]
    remarks.append(
        f"{settings['reps']:,} trials per simulation, seed {settings['random_seed']}. Estimates "
        f"are from {settings['lines']} lines through the alternative at n = "
        f"{_sizes(result.alternative_sims)} and the null at n = {_sizes(result.null_sims)}."
    )
    if not settings["binding"]:
        remarks.append("Futility is non-binding: the type I error rate ignores it.")
    if result.rules.after_interim_success == "follow_up":
        remarks.append("IP >= xi stops enrolment; success then needs PP >= gamma after follow-up.")
    remarks += [f"Warning: {note}" for note in result.notes]
    return Text("\n".join(lines + [textwrap.fill(remark, WIDTH) for remark in remarks]))


def _hypothesis(sims: xr.Dataset) -> str:
    target, lower, upper = (sims.attrs[key] for key in ("target", "lower", "upper"))
    if math.isinf(upper):
        return f"{target} > {lower:.10g}"
    return (
        f"{target} < {upper:.10g}"
        if math.isinf(lower)
        else f"{lower:.10g} < {target} < {upper:.10g}"
    )


def _rule_table(rules: Rules, sizes: tuple[int, ...]) -> list[str]:
    thresholds = Thresholds.of(rules, len(sizes))
    columns = {
        "gamma" if thresholds.interims_use_ip else "success if PP >=": thresholds.success,
        "success if IP >=": thresholds.interim_success,
        "futility if FP <": thresholds.futility,
        "futility if PP <": thresholds.posterior_futility,
    }
    columns = {title: values for title, values in columns.items() if not np.isnan(values).all()}
    rows = [["analysis", "subjects", *columns]]
    for t, size in enumerate(sizes):
        cells = ["-" if np.isnan(values[t]) else f"{values[t]:.15g}" for values in columns.values()]
        rows.append([str(t + 1), str(size), *cells])
    return _aligned(rows)


def _figures(result: "SampleSize") -> list[str]:
    sources = {"estimated (se)": result.estimated}
    if result.confirmed is not None:
        sources["confirmed (se)"] = result.confirmed
    settings = result.curve.attrs
    rows = [["", "target", *sources]]
    for title, name, target in (
        ("power", "power", f">= {settings['target_power']:g}"),
        ("type I error", "type_i_error", f"<= {settings['alpha']:g}"),
    ):
        cells = [f"{s[name].item():.4f} ({s[f'{name}_se'].item():.4f})" for s in sources.values()]
        rows.append([title, target, *cells])
    means = {"expected_duration": "mean duration under H1"}
    if len(result.sample_sizes) > 1:
        means = {"expected_n": "mean subjects under H1"} | means
    for name, title in means.items():
        if name in result.curve:
            rows.append([title, "", *(f"{s[name].item():.1f}" for s in sources.values())])
    return _aligned(rows)


def _verdict(result: "SampleSize") -> str:
    if result.confirmations is None:
        return "Not confirmed: no fresh simulations were run at this size."
    met, refinements = result.confirmations["met"][-1], result.confirmations.sizes["round"] - 1
    verdict = "meet both targets within two standard errors" if met else "MISS a target"
    return f"Fresh simulations {verdict}" + (
        f", after {refinements} refinement(s)." if refinements else "."
    )


def _uncertainty(curve: xr.Dataset) -> list[str]:
    """How closely this many trials pin n down."""
    near = curve["n"].values[
        abs(curve["power"] - curve.attrs["target_power"]) <= 2 * curve["power_se"]
    ]
    if len(near) < 2:
        return []
    return [
        f"Sizes from {near[0]} to {near[-1]} are within two standard errors of the target power."
    ]


def _methods(sims: xr.Dataset) -> str:
    text = f"Posteriors by {sims.attrs['method']}: {sims.attrs['method_reason']}."
    if "inner_method" in sims.attrs:
        text += (
            f" {sims.attrs['predictive_draws']:,} refits per predictive probability by "
            f"{sims.attrs['inner_method']}: {sims.attrs['inner_method_reason']}."
        )
    return text


def _sizes(sims: xr.Dataset) -> str:
    sizes = sims["n"].values.tolist()
    return (
        ", ".join(map(str, sizes))
        if len(sizes) <= 6
        else f"{sizes[0]} to {sizes[-1]} ({len(sizes)} sizes)"
    )


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
