"""The sentences about a result that the summary and the report share."""

import json
import math

from pymc_gpdesign.sizing.basis import basis_of
from pymc_gpdesign.sizing.precision import required_reps
from pymc_gpdesign.sizing.recommendation import Recommendation, criterion_in
from pymc_gpdesign.trial.protocol import ALL, ANY, TrialProtocol
from pymc_gpdesign.trial.rules import FUTILITY, Thresholds, rules_from_json

WANTED_PRECISION = 0.02  # as a share of n
SPENDING = {
    "obrien-fleming": "by an O'Brien-Fleming spending function",
    "pocock": "by a Pocock spending function",
}
MINIMIZED = {
    "null": "the mean number of subjects under {null}",
    "alternative": "the mean number of subjects under the alternative",
    "average": "the mean number of subjects, averaged over {null} and the alternative",
    "maximum": "the size of the final analysis",
    "cost": "a cost, averaged over {null} and the alternative",
}


def headline(result: Recommendation) -> str:
    """Return the line that gives the recommended n."""
    sizes, counted = result.sample_sizes, n_counts(result)
    if counted == "total":
        return f"Recommended n = {result.n} to enrol in all"
    several = f" at the first of {len(sizes)} analyses, {sizes[-1]} at most"
    unit = "" if counted == "sample size" else f" {counted}"
    return f"Recommended n = {result.n}{unit}{several if len(sizes) > 1 else ''}"


def unit_counted(result: Recommendation) -> list[str]:
    """Return a sentence on what counts as a subject, if the scenario has a column for that."""
    unit = json.loads(result.alternative_sims.attrs.get("scenario", "{}")).get("n counts")
    return [f"Each value of {unit!r} counts as one subject, whatever its rows."] * bool(unit)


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
        sentences.append(
            f"The size is chosen for a {100 * settings['ci_prob']:g}% credible interval whose mean "
            f"width is at most {settings['mean_width']:g}."
        )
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
        null = "null 1" if "null" in result.curve.dims else "the null"
        minimized = MINIMIZED[settings["minimize"]].format(null=null)
        sentences.append(f"The looks and thresholds were chosen to minimize {minimized}.")
    return sentences


def error_control(result: Recommendation) -> list[str]:
    """Return sentences on how alpha is spent and how surely it is held, if the search was told."""
    settings, sentences = result.curve.attrs, []
    if plan := settings.get("spending"):
        how = SPENDING.get(plan, f"up to the cumulative errors {plan}")
        sentences.append(f"The type I error is spent over the analyses {how}.")
    if "confidence" in settings:
        sentences.append(
            f"The thresholds were chosen to hold the type I error rate at {settings['alpha']:g} or "
            f"below with {100 * settings['confidence']:g}% confidence."
        )
    return sentences


def non_binding_futility(result: Recommendation) -> list[str]:
    """Return the sentences on stops for futility that need not be obeyed, if there are any."""
    thresholds = thresholds_in(result)
    if result.curve.attrs["binding"] or not thresholds.applies(FUTILITY).any():
        return []
    if basis_of(result).tries_futility:
        under_null = (
            "Under the null, trials were judged both following it and ignoring it, and the figures "
            "are those with the higher type I error rate."
        )
    elif thresholds.futility_can_raise_errors:
        under_null = (
            "Those under the null ignore it. Following it may raise the type I error rate of this "
            "design, which this result did not check: run its search again."
        )
    else:
        under_null = "Those under the null ignore it, which can only raise the type I error rate."
    return [
        "Stopping for futility is non-binding.",
        "The figures under the alternative follow it.",
        under_null,
    ]


def interval_for_n(result: Recommendation) -> str:
    """Return the Monte Carlo interval for n and, if it is wide, the repetitions that narrow it."""
    if result.n_interval is None:
        return "This result was stored without an interval for n."
    lower, upper = result.n_interval
    text = f"{100 * result.curve.attrs['ci_prob']:g}% Monte Carlo interval for n: {lower} "
    if math.isinf(upper):
        return f"{text}or more. To bound it, use more repetitions, and n_start near n."
    if result.curve.attrs.get("n_margin") or "minimize" in result.curve.attrs:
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
    settings, sentences = (
        result.curve.attrs,
        unit_counted(result) + aims(result) + error_control(result),
    )
    given = settings.get("given_rules")
    if given and "minimize" not in settings and rules_from_json(given) != result.rules:
        sentences.append(
            "The given rules were the starting point, and those for success were tuned."
        )
    sentences += non_binding_futility(result)
    if result.rules.after_interim_success == "follow_up":
        sentences.append(
            "IP >= xi stops enrolment; success then needs PP >= gamma after follow-up."
        )
    return sentences


def join_with_and(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
