"""A result in sentences."""

import json
import math

import xarray as xr

from pymc_gpdesign.common.display import hypothesis
from pymc_gpdesign.sizing.precision import required_reps
from pymc_gpdesign.sizing.recommendation import Recommendation

WANTED_PRECISION = 0.02  # as a share of n


def headline(result: Recommendation) -> str:
    sizes, counted = result.sample_sizes, n_counts(result)
    if counted == "total":
        return f"Recommended n = {result.n} to enrol in all"
    several = f" at the first of {len(sizes)} analyses, {sizes[-1]} at most"
    unit = "" if counted == "sample size" else f" {counted}"
    return f"Recommended n = {result.n}{unit}{several if len(sizes) > 1 else ''}"


def n_counts(result: Recommendation) -> str:
    return result.curve.attrs.get("n_counts", "sample size")


def h1(result: Recommendation) -> str:
    return hypothesis(*(result.null_sims.attrs[key] for key in ("target", "lower", "upper")))


def uncertainty(result: Recommendation) -> str:
    if result.n_interval is None:
        return "This result was stored without an interval for n."
    lower, upper = result.n_interval
    text = f"{100 * result.curve.attrs['ci_prob']:g}% Monte Carlo interval for n: {lower} "
    if math.isinf(upper):
        return f"{text}or more. To bound it, use more repetitions, and n_start near n."
    margin = math.ceil(WANTED_PRECISION * result.n)
    reps = required_reps(result, margin=margin, of="n", ci_prob=result.curve.attrs["ci_prob"])
    if reps <= result.curve.attrs["reps"]:
        return f"{text}to {upper}."
    rounded = float(f"{reps:.2g}")
    return f"{text}to {upper}. About {rounded:,.0f} repetitions would narrow it to n ± {margin}."


def verdict(result: Recommendation) -> str:
    if result.confirmations is None:
        return "Not confirmed: no fresh simulations were run at this size."
    met, refinements = result.confirmations["met"][-1], result.confirmations.sizes["round"] - 1
    outcome = "meet both targets within two standard errors" if met else "MISS a target"
    return f"Fresh simulations {outcome}" + (
        f", after {refinements} refinement(s)." if refinements else "."
    )


def provisos(result: Recommendation) -> list[str]:
    settings, said = result.curve.attrs, []
    if "confidence" in settings:
        said.append(
            f"The thresholds hold the type I error rate at {settings['alpha']:g} or below with "
            f"{100 * settings['confidence']:g}% confidence."
        )
    if not settings["binding"]:
        said.append("Futility is non-binding: the figures under H0 ignore it.")
    if result.rules.after_interim_success == "follow_up":
        said.append("IP >= xi stops enrolment; success then needs PP >= gamma after follow-up.")
    return said


def methods(result: Recommendation) -> list[str]:
    settings, sims = result.curve.attrs, result.alternative_sims.attrs
    text = f"Posteriors by {sims['method']}: {sims['method_reason']}."
    if "inner_method" in sims:
        text += (
            f" {sims['predictive_draws']:,} refits per predictive probability by "
            f"{sims['inner_method']}: {sims['inner_method_reason']}."
        )
    if "sampler_diagnostics" in settings:
        sampler = json.loads(settings["sampler_diagnostics"])
        text += (
            f" Largest R-hat {sampler['max_r_hat']:.3f}, least ESS {sampler['min_ess']:.0f}, "
            f"{sampler['divergences']:.0f} divergences in all."
        )
    return [
        text,
        f"{settings['reps']:,} trials per simulation, seed {settings['random_seed']}. Estimates "
        f"are from {settings['lines']} lines through the alternative at n = "
        f"{_sizes(result.alternative_sims)} and the null at n = {_sizes(result.null_sims)}.",
    ]


def _sizes(sims: xr.Dataset) -> str:
    sizes = sims["n"].values.tolist()
    if len(sizes) > 6:
        return f"{sizes[0]} to {sizes[-1]} ({len(sizes)} sizes)"
    return ", ".join(map(str, sizes))
