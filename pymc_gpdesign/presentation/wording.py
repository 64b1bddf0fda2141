"""The sentences about a result that the summary and the report share."""

import json
import math

import xarray as xr

from pymc_gpdesign.sizing.precision import required_reps
from pymc_gpdesign.sizing.recommendation import Recommendation, criterion_in
from pymc_gpdesign.trial.decisions import RISK
from pymc_gpdesign.trial.protocol import ALL, ANY, TrialProtocol
from pymc_gpdesign.trial.rules import Thresholds, rules_from_json

WANTED_PRECISION = 0.02  # as a share of n
SPENDING = {
    "obrien-fleming": "by an O'Brien-Fleming spending function",
    "pocock": "by a Pocock spending function",
}
MINIMIZED = {
    "null": "the mean number of subjects under the null",
    "alternative": "the mean number of subjects under the alternative",
    "average": "the mean number of subjects, averaged over the null and the alternative",
    "maximum": "the size of the final analysis",
    "cost": "a cost, averaged over the null and the alternative",
}


def headline(result: Recommendation) -> str:
    """Return the line that gives the recommended n."""
    sizes, counted = result.sample_sizes, n_counts(result)
    if counted == "total":
        return f"Recommended n = {result.n} to enrol in all"
    several = f" at the first of {len(sizes)} analyses, {sizes[-1]} at most"
    unit = "" if counted == "sample size" else f" {counted}"
    return f"Recommended n = {result.n}{unit}{several if len(sizes) > 1 else ''}"


def n_counts(result: Recommendation) -> str:
    """Return what n counts, such as "sample size", "events", or "total" for looks on dates."""
    return result.curve.attrs.get("n_counts", "sample size")


def protocol_in(result: Recommendation) -> TrialProtocol:
    return TrialProtocol.stored_in(result.alternative_sims.attrs)


def thresholds_in(result: Recommendation) -> Thresholds:
    return Thresholds.of(result.rules, protocol_in(result))


def h1(result: Recommendation) -> str:
    """Return the design's hypotheses as text."""
    protocol = protocol_in(result)
    return "; ".join(
        f"{name} ({statement.text()})" if protocol.named else statement.text()
        for name, statement in zip(protocol.names, protocol.statements, strict=True)
    )


def aims(result: Recommendation) -> list[str]:
    """Return sentences on what the search aimed for, where power and alpha alone do not say."""
    settings, sentences = result.curve.attrs, []
    if "mean_width" in settings:
        sentences.append(f"The size gives a mean width of at most {settings['mean_width']:g}.")
    if protocol_in(result).named:
        claims, leading = criterion_in(settings)
        event = {
            ANY: "success" if result.rules.require == ALL else "any claim",
            ALL: "claiming every true hypothesis",
        }.get(str(claims), f"claiming {claims}" + " with the highest PP" * leading)
        sentences.append(f"Power is the probability of {event}.")
        sentences += ["The type I error rate is that of any false claim."] * ("alpha" in settings)
    if "null" in result.curve.dims:
        sentences.append(f"The error rate is the highest among {result.curve.sizes['null']} nulls.")
    if "minimize" in settings:
        sentences.append(
            f"The looks and thresholds were chosen to minimize {MINIMIZED[settings['minimize']]}."
        )
    return sentences


def spending(result: Recommendation) -> list[str]:
    """Return a sentence on how alpha is spent, if the search had a plan for that."""
    if not (plan := result.curve.attrs.get("spending")):
        return []
    how = SPENDING.get(plan, f"by the schedule {plan}")
    return [f"The type I error is spent over the analyses {how}."]


def interval_for_n(result: Recommendation) -> str:
    """Return the Monte Carlo interval for n and, if it is wide, the repetitions that narrow it."""
    if result.n_interval is None:
        return "This result was stored without an interval for n."
    lower, upper = result.n_interval
    text = f"{100 * result.curve.attrs['ci_prob']:g}% Monte Carlo interval for n: {lower} "
    if math.isinf(upper):
        return f"{text}or more. To bound it, use more repetitions, and n_start near n."
    if {"n_margin", "minimize"} & result.curve.attrs.keys():
        return f"{text}to {upper}."
    margin = math.ceil(WANTED_PRECISION * result.n)
    reps = required_reps(result, margin=margin, of="n", ci_prob=result.curve.attrs["ci_prob"])
    if reps <= result.curve.attrs["reps"]:
        return f"{text}to {upper}."
    rounded = float(f"{reps:.2g}")
    return f"{text}to {upper}. About {rounded:,.0f} repetitions would narrow it to n ± {margin}."


def confirmation(result: Recommendation) -> str:
    """Return a sentence on whether fresh simulations met the targets."""
    if result.confirmations is None:
        return "Not confirmed: no fresh simulations were run at this size."
    met, refinements = result.confirmations["met"][-1], result.confirmations.sizes["round"] - 1
    targets = "both targets" if "alpha" in result.curve.attrs else "the target"
    outcome = f"meet {targets} within two standard errors" if met else "MISS a target"
    return f"Fresh simulations {outcome}" + (
        f", after {refinements} refinement(s)." if refinements else "."
    )


def provisos(result: Recommendation) -> list[str]:
    """Return sentences on the settings that a reader needs to interpret the figures."""
    settings, sentences = result.curve.attrs, aims(result) + spending(result)
    given = settings.get("given_rules")
    if given and "minimize" not in settings and rules_from_json(given) != result.rules:
        sentences.append(
            "The given rules were the starting point, and those for success were tuned."
        )
    if "confidence" in settings:
        sentences.append(
            f"The thresholds hold the type I error rate at {settings['alpha']:g} or below with "
            f"{100 * settings['confidence']:g}% confidence."
        )
    if not settings["binding"]:
        sentences.append("Futility is non-binding: the figures under H0 ignore it.")
    if result.rules.after_interim_success == "follow_up":
        sentences.append(
            "IP >= xi stops enrolment; success then needs PP >= gamma after follow-up."
        )
    return sentences


def methods(result: Recommendation) -> list[str]:
    """Return a paragraph on how the posteriors were computed, and one on the simulations."""
    settings, sims_attributes = result.curve.attrs, result.alternative_sims.attrs
    posteriors = f"Posteriors by {sims_attributes['method']}: {sims_attributes['method_reason']}."
    if "inner_method" in sims_attributes:
        posteriors += (
            f" {sims_attributes['predictive_draws']:,} refits per predictive probability by "
            f"{sims_attributes['inner_method']}: {sims_attributes['inner_method_reason']}."
        )
    if "sampler_diagnostics" in settings:
        sampler = json.loads(settings["sampler_diagnostics"])
        posteriors += (
            f" Largest R-hat {sampler['max_r_hat']:.3f}, least ESS {sampler['min_ess']:.0f}, "
            f"{sampler['divergences']:.0f} divergences in all."
        )
    sizes = f"the alternative at n = {_simulated_sizes(result.alternative_sims)}"
    if result.null_sims is not None:
        sizes += f" and the null at n = {_simulated_sizes(result.null_sims)}"
    estimates = f"Estimates are from {settings['lines']} lines through {sizes}."
    if "dropping_matters" in sims_attributes and "stop_under" in sims_attributes:
        estimates = (
            "Later data depend on earlier decisions, so no lines hold. Estimates are from direct "
            f"simulation, with common random numbers, of {sizes}."
        )
    if "minimize" in settings:
        estimates = "Estimates are from several times as many trials at the chosen looks."
    if "inner_method" in sims_attributes:
        estimates += (
            " A predictive loop ends once its rule is decided, which changes a decision with a "
            f"probability of at most {RISK:g}."
        )
    return [
        posteriors,
        f"{settings['reps']:,} trials per simulation, seed {settings['random_seed']}. {estimates}",
    ]


def _simulated_sizes(sims: xr.Dataset) -> str:
    sizes = sims["n"].values.tolist()
    if len(sizes) > 6:
        return f"{sizes[0]} to {sizes[-1]} ({len(sizes)} sizes)"
    return ", ".join(map(str, sizes))
