"""The methods behind a result in words: its posteriors, its predictions and its search."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.posterior.methods import AUTO
from pymc_gpdesign.presentation.wording import join_with_and, protocol_in, thresholds_in
from pymc_gpdesign.sizing.basis import (
    BY_LINES,
    OPTIMIZED,
    SCANNED,
    STEERED,
    STEPWISE,
    EstimateBasis,
    basis_of,
)
from pymc_gpdesign.sizing.recommendation import Recommendation, nulls_in
from pymc_gpdesign.sizing.result_checks.fits import sampler_summary
from pymc_gpdesign.trial.analysis import method_counts, share_attributes
from pymc_gpdesign.trial.decisions import RISK
from pymc_gpdesign.trial.design import BOOTSTRAP, SANDWICH, corrects_sandwich

METHOD_NAMES = {
    "laplace": "a Laplace approximation",
    "third_order": "a third-order tail area approximation",
    "nested_laplace": "a nested Laplace approximation",
    "importance": "importance sampling",
    "quadrature": "numerical integration",
    "mcmc": "Markov chain Monte Carlo",
    AUTO: "a method that is chosen for each data set",
}
LEARNING_RATE_PHRASES = {
    SANDWICH: "that matches the sandwich estimate of the variance",
    BOOTSTRAP: "that gives 95% intervals their coverage in the bootstrap (Syring and Martin)",
    "MedianRate": "of twice a Gaussian kernel estimate of the data's density at their median",
    "a function": "that a function computes from the data",
}
PREDICTIVE_PHRASES = {"model": "the model's likelihood", "a function": "a function of its own"}
SEARCH_PHRASES = {
    BY_LINES: "by the method of Hagar and McGree (Computationally Efficient Experimental Design "
    "with Generalized Posteriors), on the {lines} scale",
    STEPWISE: "by simulating each estimate of it in turn, as lines between distant sizes are not "
    "reliable for this design",
    SCANNED: "by simulating each size near it, as the data are discrete",
    STEERED: "by direct simulation, with common random numbers, as later data depend on earlier "
    "decisions",
    OPTIMIZED: "together with the looks and thresholds, by an optimizer whose choice was tuned on "
    "trials simulated at those looks",
}


def design_in(result: Recommendation) -> dict[str, Any]:
    """Return the design's settings as they were stored. Format 1 has none."""
    return json.loads(result.alternative_sims.attrs.get("design", "{}"))


def methods_used(result: Recommendation) -> Mapping[str, Any]:
    """Return the attributes that name the methods, with their shares of the fits under "auto".

    The curve has those of every simulation. Before format 5, only the kept ones can be counted.
    """
    kept = share_attributes(*map(method_counts, _kept_simulations(result)))
    return result.alternative_sims.attrs | kept | result.curve.attrs


def learning_rate_in_words(result: Recommendation) -> list[str]:
    """Return the sentences that say how a generalized posterior's learning rate is set."""
    design = design_in(result)
    if (rate := design.get("learning_rate")) is None:
        return []
    units = f", with each {design['cluster']} as one unit" if design.get("cluster") else ""
    how = LEARNING_RATE_PHRASES.get(rate.partition("(")[0], f"of {rate}")
    sentences = [f"The analysis uses a generalized posterior, with a learning rate {how}{units}."]
    if rate == SANDWICH:
        sentences.append(
            "The sandwich has a small-sample correction: HC3, or HC1 if the loss has kinks."
            if corrects_sandwich(design.get("small_sample"), design.get("cluster"))
            else "The sandwich has no small-sample correction (HC0)."
        )
        if len(protocol_in(result).targets) > 1:
            sentences.append(
                "The posterior is stretched until each target has its sandwich variance (the "
                "open-faced sandwich)."
            )
    return sentences


def computation_in_words(result: Recommendation) -> list[str]:
    """Return the sentences of a protocol on how the posteriors and the size were computed."""
    used, design = methods_used(result), design_in(result)
    sentences = [f"Posteriors were computed by {_method_names(used, 'method')}."]
    sentences += _emulation_in_words(result)
    if thresholds_in(result).predictive_kinds:
        predictive = design.get("predictive") or ""
        drawn = f", drawn from {PREDICTIVE_PHRASES.get(predictive, f'a {predictive} hazard')}"
        sentences.append(
            f"Each predictive probability is from {used['predictive_draws']:,} completions of the "
            f"data{drawn * bool(predictive)}, and refitted by "
            f"{_method_names(used, 'inner_method')}."
        )
    version = result.alternative_sims.attrs["gpdesign_version"]
    return [
        *sentences,
        _search_in_words(result),
        f"The simulations were run with pymc_gpdesign {version} and seed "
        f"{result.curve.attrs['random_seed']}.",
    ]


def methods(result: Recommendation) -> list[str]:
    """Return a paragraph on how the posteriors were computed, and one on the simulations."""
    used = methods_used(result)
    posteriors = [f"Posteriors by {used['method']}: {used['method_reason']}."]
    if "inner_method" in used:
        posteriors.append(
            f"{used['predictive_draws']:,} refits per predictive probability by "
            f"{used['inner_method']}: {used['inner_method_reason']}."
        )
    posteriors += _emulation_in_words(result)
    if samplers := list(filter(None, map(sampler_summary, _kept_simulations(result)))):
        posteriors.append(
            f"In the trials that the result keeps, the largest R-hat is "
            f"{max(sampler['max_r_hat'] for sampler in samplers):.3f} and the least ESS "
            f"{min(sampler['min_ess'] for sampler in samplers):.0f}, with "
            f"{sum(sampler['divergences'] for sampler in samplers):.0f} divergences in all."
        )
    simulations = [_search_in_words(result), *estimates_in_words(result)]
    if "settled_for" in result.alternative_sims.attrs:
        simulations.append(
            "In the search, a predictive loop ends once its rule is decided, which changes a "
            f"decision with a probability of at most {RISK:g}."
        )
    if result.confirmed is not None:
        simulations.append(
            f"The confirmation has {confirming_trials(result.confirmed)} trials of each scenario "
            f"at n = {int(result.confirmed['n'])}."
        )
    simulations.append(f"The run had seed {result.curve.attrs['random_seed']}.")
    return [" ".join(posteriors), " ".join(simulations)]


def confirming_trials(confirmed: xr.Dataset) -> str:
    """Return each scenario's number of trials in words. One that was emulated has more."""
    reps, names = confirmed.attrs["reps"], ["trials", "null_trials"]
    counts = {
        int(np.nan_to_num(confirmed.get(name, reps), nan=reps))
        for name in names[: 1 + ("type_i_error" in confirmed)]
    }
    is_known = counts == {reps} or (len(counts) == 1 and "null" not in confirmed.dims)
    return f"{counts.pop():,}" if is_known else f"at least {reps:,}"


def _emulation_in_words(result: Recommendation) -> list[str]:
    """Return the sentences that say how many trials were fitted exactly, if not all were."""
    settings, confirmed = result.curve.attrs, result.confirmed
    if "emulated_trials" not in settings:
        return []
    trials = settings["simulated_trials"]
    sentences = [
        f"Of all {trials:,} simulated trials, {trials - settings['emulated_trials']:,} were fitted "
        "exactly, and an emulator that was trained on those predicted the rest."
    ]
    names = {"exact_trials": "the alternative", "null_exact_trials": "the null"}
    counts = [
        f"{int(confirmed[name]):,} under {scenario}"
        for name, scenario in names.items()
        if confirmed is not None and confirmed.get(name, 0) > 0
    ]
    if counts:
        sentences.append(
            f"The confirmed figures are corrected by a random sample of exact fits "
            f"({join_with_and(counts)}), so that they are unbiased, and their standard errors "
            "include the emulator's share. Bias, coverage and widths are from those fits alone."
        )
    return sentences


def estimates_in_words(result: Recommendation) -> list[str]:
    """Return the sentences that say which trials the estimated figures come from."""
    basis, scale = basis_of(result), result.curve.attrs["lines"]
    if basis.alternative is None:
        kept = {"the alternative": result.alternative_sims, "the null": result.null_sims}
        return [
            f"Of {role}, the result keeps {sims.sizes['rep']:,} trials a size, at n = "
            f"{_sizes_text(sims)}."
            for role, sims in kept.items()
            if sims is not None
        ]
    estimates = {"the alternative": basis.alternative, "the null": basis.null}
    return [
        f"Estimates under {role} are {_basis_text(estimate, scale, result.n)}."
        for role, estimate in estimates.items()
        if estimate is not None
    ]


def _basis_text(estimate: EstimateBasis, scale: str, recommended: int) -> str:
    sizes_by_count: dict[int, list[str]] = {}
    for n, count in zip(estimate.sizes, estimate.trials, strict=True):
        sizes_by_count.setdefault(count, []).append(str(n))
    trials = ", and ".join(
        f"{count:,} trials at {'each of ' * (len(sizes) > 1)}n = {join_with_and(sizes)}"
        for count, sizes in sizes_by_count.items()
    )
    if len(estimate.sizes) == 1:
        return f"counted in {trials}"
    how = f"{scale} lines through" if estimate.uses_lines else "a line through the counts in"
    return f"from {how} {trials}" + f", read at n = {estimate.n}" * (estimate.n != recommended)


def _search_in_words(result: Recommendation) -> str:
    how = SEARCH_PHRASES[basis_of(result).method].format(lines=result.curve.attrs["lines"])
    return f"The sample size was found {how}."


def _method_names(used: Mapping[str, Any], key: str) -> str:
    shares = json.loads(used.get(f"{key}_shares", "{}"))
    if len(shares) < 2:
        return METHOD_NAMES[used[key]]
    return join_with_and(
        [f"{METHOD_NAMES[name]} ({100 * share:.3g}% of fits)" for name, share in shares.items()]
    )


def _kept_simulations(result: Recommendation) -> list[xr.Dataset]:
    return [result.alternative_sims, *nulls_in(result)]


def _sizes_text(sims: xr.Dataset) -> str:
    sizes = sims["n"].values.tolist()
    if len(sizes) > 6:
        return f"{sizes[0]} to {sizes[-1]} ({len(sizes)} sizes)"
    return ", ".join(map(str, sizes))
