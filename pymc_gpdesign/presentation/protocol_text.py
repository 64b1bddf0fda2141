"""The design in plain words, for a study protocol."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gpdesign.presentation import wording
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.trial.protocol import TrialProtocol, looks_in
from pymc_gpdesign.trial.rules import FUTILITY, PP_SUCCESS, RULES, Thresholds

REQUIREMENTS = {
    "all": "The trial succeeds if every hypothesis passes at one analysis, and "
    "stops for futility if any fails.",
    "any": "The first hypothesis to pass is claimed, and ends the trial. One that fails is "
    "dropped, and the trial stops when none is left.",
    "each": "A hypothesis that passes is claimed, and one that fails is dropped. The trial "
    "goes on while any is left.",
}
# What the clause of a rule says happens.
LONE_TARGET_VERBS = {
    "passes": "success is declared",
    "stops": "the trial stops for success",
    "fails": "the trial stops for futility",
}
HYPOTHESIS_VERBS = {"passes": "it passes", "stops": "it passes", "fails": "it fails"}
LEARNING_RATE_PHRASES = {
    "sandwich": "that matches the sandwich estimate of the variance",
    "bootstrap": "that gives 95% intervals their coverage in the bootstrap",
}
METHOD_NAMES = {
    "laplace": "a Laplace approximation",
    "third_order": "a third-order tail area approximation",
    "importance": "importance sampling",
    "quadrature": "numerical integration",
    "mcmc": "Markov chain Monte Carlo",
}


def rules_in_words(result: Recommendation) -> list[str]:
    """Return the sentences that state a result's decision rules."""
    thresholds, ci_prob = wording.thresholds_in(result), result.curve.attrs.get("ci_prob", 0.95)
    protocol = thresholds.protocol
    if not protocol.named:
        sentences = _rule_sentences(thresholds, 0, ci_prob, LONE_TARGET_VERBS)
        if np.nansum(thresholds.on("pp")) or thresholds.predictive_kinds:
            sentences.insert(
                0, f"Decisions rest on the posterior probability (PP) that {wording.h1(result)}."
            )
    else:
        sentences = [
            *_arms_in_words(protocol),
            "Decisions rest on the posterior probability (PP) of each hypothesis: "
            f"{wording.h1(result)}.",
        ]
        names_by_rules: dict[tuple, list[str]] = {}
        for h, name in enumerate(protocol.names):
            clauses = tuple(_rule_sentences(thresholds, h, ci_prob, HYPOTHESIS_VERBS))
            names_by_rules.setdefault(clauses, []).append(name)
        for clauses, names in names_by_rules.items():
            subject = f"For {'each of ' * (len(names) > 1)}{_join_with_and(names)}, "
            sentences += [subject + clause[0].lower() + clause[1:] for clause in clauses]
        sentences.append(REQUIREMENTS[thresholds.require])
        if thresholds.closes_arms:
            places = "go to the others" if protocol.follows_results else "are not reused"
            sentences.append(
                f"An arm closes once nothing can be claimed for it, and its places {places}."
            )
    if thresholds.applies(FUTILITY).any():
        binding = result.curve.attrs["binding"]
        sentences.append(f"Stopping for futility is {'binding' if binding else 'non-binding'}.")
    return sentences


def _arms_in_words(protocol: TrialProtocol) -> list[str]:
    if not protocol.arms:
        return []
    arms = _join_with_and(
        [arm + " (the control)" * (arm == protocol.control) for arm in protocol.arms]
    )
    ratio = ":".join(f"{share:g}" for share in protocol.ratio)
    later = (
        " in the first stage, and then by probabilities that follow the results" * protocol.adaptive
    )
    return [f"The arms are {arms}, assigned {ratio}{later}."]


def _rule_sentences(
    thresholds: Thresholds, h: int, ci_prob: float, verbs: Mapping[str, str]
) -> list[str]:
    """Return a sentence for each rule that applies to hypothesis `h`."""
    judged_by_ip = ~np.isnan(thresholds.levels["interim_success"][:, h])
    fields = {
        **verbs,
        "gamma": _levels_in_words(thresholds.ip_gamma[judged_by_ip, h]),
        "only": "only " * bool(np.nansum(thresholds.success[:, h])),
        "ci_percent": 100 * ci_prob,
    }
    if thresholds.follows_up:
        fields["stops"] = "enrolment stops, and success is judged once follow-up has ended,"
    sentences = []
    for rule in sorted(RULES, key=lambda rule: rule.interim_only):
        levels = thresholds.in_force.get(rule, thresholds.success * np.nan)[:, h]
        if rule is PP_SUCCESS:  # a gamma of 0 is that of a condition that stands alone
            levels = np.where(levels > 0, levels, np.nan)
        if not np.isnan(levels).all():
            clause = rule.clause.format(**fields)
            sentences.append(
                f"{_analyses_in_words(levels).capitalize()}, {clause} {_levels_in_words(levels)}."
            )
    return sentences


def protocol_paragraph(result: Recommendation) -> str:
    """Return a paragraph that states the design, its targets and the evidence for it."""
    sizes, settings, sims_attributes = (
        result.sample_sizes,
        result.curve.attrs,
        result.alternative_sims.attrs,
    )
    figures = result.estimated if result.confirmed is None else result.confirmed
    evidence = (
        f"In {settings['reps']:,} independent simulated trials of this "
        f"size{' under each hypothesis' * ('alpha' in settings)},"
        if result.confirmed is not None
        else f"Estimated from {settings['reps']:,} simulated trials at each of several sizes, "
        "and not confirmed at this one,"
    )

    def figure(name: str) -> str:
        """Return a probability with its Monte Carlo error, as percentages."""
        value, error = float(figures[name]), float(figures[f"{name}_se"])
        return f"{value:.2%} (Monte Carlo standard error {error:.2%})"

    def truth(role: str) -> str:
        """Return "under the null" or "under the alternative", with its true value."""
        facts = json.loads(getattr(result, f"{role}_sims").attrs.get("scenario", "{}"))
        name = next((key for key in ("truth", "log hazard ratio") if key in facts), None)
        label = "true value" if name == "truth" else name
        return f"under the {role}" + (f" ({label} {facts[name]})" if name else "")

    if "target_power" in settings:
        targets = f"power of at least {100 * settings['target_power']:g}%"
        achieved = f"power was {figure('power')}"
    else:
        targets = "its precision"
        achieved = f"the mean width was {float(figures['interval_width'].max()):.4g}"
    achieved += f" {truth('alternative')}"
    if "alpha" in settings:
        targets += f" and a type I error rate of at most {100 * settings['alpha']:g}%"
        achieved += f", and the type I error rate was {figure('type_i_error')} {truth('null')}"
    sentences = [
        _looks_in_words(result),
        *_learning_rate_in_words(sims_attributes),
        *rules_in_words(result),
        *wording.spending(result),
        *wording.aims(result),
        f"The design was chosen for {targets}.",
        f"{evidence} {achieved}.",
    ]
    if len(sizes) > 1 or "mean_subjects" in figures:
        sentences.append(
            f"The mean sample size under the alternative was {float(figures['expected_n']):.1f}."
        )
    if "short_share" in figures:
        sentences.append(
            "A trial that cannot reach its events is analysed when its last follow-up ends, as "
            f"{float(figures['short_share']):.1%} of those under the alternative were."
        )
    if result.confirmed is not None:
        sentences.append(
            "These figures meet the targets to within two standard errors."
            if result.confirmed["met"]
            else "These figures miss a target."
        )
    if "mean_lost" in figures:
        sentences.append(
            f"A trial of full size loses {float(figures['mean_lost'][-1]):.1f} outcomes on "
            "average. Their subjects count as enrolled."
        )
    version = sims_attributes["gpdesign_version"]
    sentences.append(
        f"Posteriors were computed by {_methods_in_words(sims_attributes)}. The sample size was "
        "found by the method of Hagar and McGree (Computationally Efficient Experimental Design "
        f"with Generalized Posteriors), with pymc_gpdesign {version} and seed "
        f"{settings['random_seed']}."
    )
    return " ".join(sentences)


def _looks_in_words(result: Recommendation) -> str:
    """Return the sentence that says how many analyses there are, and when."""
    sizes, counted = result.sample_sizes, wording.n_counts(result)
    analyses = f"up to {len(sizes)} analyses" if len(sizes) > 1 else "one analysis"
    listing = _join_with_and([str(size) for size in sizes])
    if counted == "total":
        dates = _join_with_and([f"{date:g}" for date in looks_in(result.alternative_sims.attrs)])
        return (
            f"The trial enrols up to {sizes[0]} subjects and has {analyses}, at {dates} units of "
            "time after enrolment opens."
        )
    if counted != "sample size":
        return f"The trial has {analyses}, when {listing} {counted} have been observed."
    if len(sizes) > 1:
        return f"The trial has {analyses}, at sample sizes of {listing}."
    return f"The trial has a sample size of {listing} and one analysis."


def _learning_rate_in_words(attributes: Mapping[str, Any]) -> list[str]:
    design = json.loads(attributes.get("design", "{}"))
    if (rate := design.get("learning_rate")) is None:
        return []
    units = f", with each {design['cluster']} as one unit" if design.get("cluster") else ""
    how = LEARNING_RATE_PHRASES.get(
        rate, "of " + rate if rate[0].isdigit() else "that is computed from the data"
    )
    return [f"The analysis uses a generalized posterior, with a learning rate {how}{units}."]


def _methods_in_words(attributes: Mapping[str, Any]) -> str:
    shares = json.loads(attributes.get("method_shares", "{}"))
    if len(shares) < 2:
        return METHOD_NAMES[attributes["method"]]
    named = [f"{METHOD_NAMES[name]} ({100 * share:.3g}% of fits)" for name, share in shares.items()]
    return _join_with_and(named)


def _analyses_in_words(values: np.ndarray) -> str:
    """Return a phrase such as "at any interim analysis", for those whose value is not NaN."""
    applies = np.flatnonzero(~np.isnan(values)) + 1
    if len(values) == 1:
        return "at the analysis"
    if len(applies) == len(values):
        return "at any analysis"
    if applies.tolist() == [len(values)]:
        return "at the final analysis"
    if len(applies) > 1 and applies.tolist() == list(range(1, len(values))):
        return "at any interim analysis"
    noun = "analyses" if len(applies) > 1 else "analysis"
    return f"at {noun} {_join_with_and(list(map(str, applies)))}"


def _levels_in_words(values: np.ndarray) -> str:
    """Return the thresholds that are not NaN: one number if they are equal, and else a list."""
    levels = [f"{value:.15g}" for value in values[~np.isnan(values)]]
    return (
        "".join(levels[:1]) if len(set(levels)) <= 1 else f"{_join_with_and(levels)}, respectively"
    )


def _join_with_and(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
