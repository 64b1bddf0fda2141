"""The design in plain words, for a study protocol."""

from collections.abc import Mapping

import numpy as np

from pymc_gpdesign.presentation import wording
from pymc_gpdesign.presentation.figures import CONFIRMED, Figures, quoted_figures
from pymc_gpdesign.presentation.methods_text import (
    computation_in_words,
    confirming_trials,
    estimates_in_words,
    learning_rate_in_words,
)
from pymc_gpdesign.presentation.tables import figures_by_analysis
from pymc_gpdesign.presentation.wording import join_with_and
from pymc_gpdesign.sizing.recommendation import Recommendation
from pymc_gpdesign.trial.protocol import ALL, EQUIVALENT, Score, TrialProtocol, looks_in
from pymc_gpdesign.trial.rules import FUTILITY, PP_SUCCESS, RULES, Thresholds

REQUIREMENTS = {
    "all": "The trial succeeds if every hypothesis passes at one analysis, and "
    "stops for futility if any fails.",
    "any": "A hypothesis that passes is claimed, and ends the trial. One that fails is dropped, "
    "and the trial stops when none is left.",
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
            *_ties_in_words(protocol),
        ]
        names_by_rules: dict[tuple, list[str]] = {}
        for h, name in enumerate(protocol.names):
            clauses = tuple(_rule_sentences(thresholds, h, ci_prob, HYPOTHESIS_VERBS))
            names_by_rules.setdefault(clauses, []).append(name)
        for clauses, names in names_by_rules.items():
            subject = f"For {'each of ' * (len(names) > 1)}{join_with_and(names)}, "
            sentences += [subject + clause[0].lower() + clause[1:] for clause in clauses]
        sentences.append(REQUIREMENTS[thresholds.require])
        if (
            protocol.of_kind(EQUIVALENT) & thresholds.claimable
        ).any() and thresholds.require != ALL:
            sentences.append(
                "Equivalence is claimed only if no other hypothesis passes, and ends the trial."
            )
        if thresholds.closes_arms:
            places = "go to the others" if protocol.follows_results else "are not reused"
            sentences.append(
                f"An arm closes once nothing can be claimed for it, and its places {places}."
            )
    if thresholds.applies(FUTILITY).any():
        sentences.append("Success is judged before futility.")
        sentences += wording.non_binding_futility(result) or ["Stopping for futility is binding."]
    return sentences


def _arms_in_words(protocol: TrialProtocol) -> list[str]:
    if not protocol.arms:
        return []
    arms = join_with_and(
        [arm + " (the control)" * (arm == protocol.control) for arm in protocol.arms]
    )
    ratio = ":".join(f"{share:g}" for share in protocol.ratio)
    later = (
        " in the first stage, and then by probabilities that follow the results" * protocol.adaptive
    )
    sentences = [f"The arms are {arms}, assigned {ratio}{later}."]
    if protocol.ranked:
        scores = [
            f"{_score_text(score)} for {arm}"
            for arm, score in zip(protocol.arms, protocol.scores, strict=True)
        ]
        sentences.append(f"The best arm has the highest score: {join_with_and(scores)}.")
    return sentences


def _score_text(score: Score) -> str:
    if score.target is None:
        return "0"
    if not score.origin:
        return "minus " * (score.sign < 0) + score.target
    terms = [score.target, f"{score.origin:.10g}"]
    return " minus ".join(terms if score.sign > 0 else reversed(terms))


def _ties_in_words(protocol: TrialProtocol) -> list[str]:
    """Return a sentence on the arms that hypotheses are about, unless their names say so."""
    ties = [
        f"{name} is about the arm {statement.arm}"
        for name, statement in zip(protocol.names, protocol.statements, strict=True)
        if statement.parts and statement.arm not in (None, name)
    ]
    return [f"Of these, {join_with_and(ties)}."] if ties else []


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
    settings = result.curve.attrs
    targets = (
        f"power of at least {100 * settings['target_power']:g}%"
        if "target_power" in settings
        else "its precision"
    )
    if "alpha" in settings:
        targets += f" and a type I error rate of at most {100 * settings['alpha']:g}%"
    return " ".join(
        [
            _looks_in_words(result),
            *wording.unit_counted(result),
            *learning_rate_in_words(result),
            *rules_in_words(result),
            *wording.error_control(result),
            *wording.aims(result),
            f"The design was chosen for {targets}.",
            *_evidence_in_words(result, quoted_figures(result)),
            *computation_in_words(result),
        ]
    )


def _evidence_in_words(result: Recommendation, figures: Figures) -> list[str]:
    """Return the sentences that quote these figures, and say which trials they come from."""
    values, has_null = figures.values, "type_i_error" in figures.values
    trials = (
        f"In {confirming_trials(values)} independent simulated trials of this size"
        + " under each scenario" * has_null
        if figures.source == CONFIRMED
        else "Estimated from simulated trials at the sizes that the search tried, and not "
        "confirmed at this one"
    )
    achieved = (
        f"power was {figures.probability('power')}"
        if "target_power" in result.curve.attrs
        else _width_in_words(figures, wording.protocol_in(result))
    )
    if has_null:
        achieved += f", and the type I error rate was {figures.probability('type_i_error')}"
    sentences = [f"{trials}, {achieved}."]
    if len(result.sample_sizes) > 1 or "mean_subjects" in values:
        sentences.append(
            f"The mean sample size under the alternative was {float(values['expected_n']):.1f}."
        )
    if "short_share" in values:
        sentences.append(
            "A trial that cannot reach its events is analysed when its last follow-up ends, as "
            f"{float(values['short_share']):.1%} of those under the alternative were."
        )
    if figures.source == CONFIRMED:
        sentences.append(
            "These figures meet the targets to within two standard errors."
            if values["met"]
            else "These figures miss a target."
        )
    else:
        sentences += estimates_in_words(result)
    if "mean_lost" in (by_analysis := figures_by_analysis(result).values):
        sentences.append(
            f"Under the alternative, a trial of full size loses "
            f"{float(by_analysis['mean_lost'][-1]):.1f} outcomes on average. Their subjects count "
            "as enrolled."
        )
    return sentences


def _width_in_words(figures: Figures, protocol: TrialProtocol) -> str:
    """Return the clause that gives the largest mean width and, of several, its target."""
    values, of_target = figures.values, ""
    if protocol.named:
        widths = values["interval_width"].values
        h = max(protocol.estimated, key=lambda h: widths[h])
        values, of_target = values.isel(hypothesis=h), f" for {protocol.estimated[h]}"
    return (
        f"the {'largest ' * (len(protocol.estimated) > 1)}mean width was "
        f"{float(values['interval_width']):.4g}{of_target} (Monte Carlo standard error "
        f"{float(values['interval_width_se']):.2g}) {figures.scenario_of('interval_width')}"
    )


def _looks_in_words(result: Recommendation) -> str:
    """Return the sentence that says how many analyses there are, and when."""
    sizes, counted = result.sample_sizes, wording.n_counts(result)
    analyses = f"up to {len(sizes)} analyses" if len(sizes) > 1 else "one analysis"
    listing = join_with_and([str(size) for size in sizes])
    if counted == "total":
        dates = join_with_and([f"{date:g}" for date in looks_in(result.alternative_sims.attrs)])
        return (
            f"The trial enrols up to {sizes[0]} subjects and has {analyses}, at {dates} units of "
            "time after enrolment opens."
        )
    if counted != "sample size":
        return f"The trial has {analyses}, when {listing} {counted} have been observed."
    if len(sizes) > 1:
        return f"The trial has {analyses}, at sample sizes of {listing}."
    return f"The trial has a sample size of {listing} and one analysis."


def _analyses_in_words(values: np.ndarray) -> str:
    """Return a phrase such as "at any interim analysis", for those whose value is not NaN.

    Analyses with different values are listed, as their values will be.
    """
    applies = np.flatnonzero(~np.isnan(values)) + 1
    if len(values) == 1:
        return "at the analysis"
    is_constant = len(set(values[applies - 1].tolist())) == 1
    if is_constant and len(applies) == len(values):
        return "at any analysis"
    if applies.tolist() == [len(values)]:
        return "at the final analysis"
    if is_constant and len(applies) > 1 and applies.tolist() == list(range(1, len(values))):
        return "at any interim analysis"
    noun = "analyses" if len(applies) > 1 else "analysis"
    return f"at {noun} {join_with_and(list(map(str, applies)))}"


def _levels_in_words(values: np.ndarray) -> str:
    """Return the thresholds that are not NaN: one number if they are equal, and else a list."""
    levels = [f"{value:.15g}" for value in values[~np.isnan(values)]]
    return (
        "".join(levels[:1]) if len(set(levels)) <= 1 else f"{join_with_and(levels)}, respectively"
    )
