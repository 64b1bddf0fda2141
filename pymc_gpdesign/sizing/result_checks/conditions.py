"""The large-sample conditions behind the lines, measured on simulations."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pymc_gpdesign.sizing.evidence.pairing import truth_bins
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.result_checks.check import ENOUGH_REPS, NOT_CHECKED, Check, location_of
from pymc_gpdesign.sizing.result_checks.drift import can_measure_drift, estimand_drift
from pymc_gpdesign.sizing.result_checks.targets import for_each_target
from pymc_gpdesign.trial.protocol import by_enrolment

LEVELS = np.array([0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99])
JUDGED_LEVELS = [0.025, 0.1, 0.9, 0.975]
FEWEST_TRIALS = 100
TRIALS_PER_BIN = 200
QUANTILE_GAP_LIMIT = 0.5  # in standard deviations
SCALED_VARIANCE_LIMIT = 1.5
VARIANCE_RATIO_LIMIT = 1.5
OFFSET_LIMIT = 1.0  # in posterior standard deviations
RELY_ON_DIRECT = (
    "Lines may be off: rely on directly simulated or confirmed figures, and simulate two sizes "
    "close to the answer."
)


def conditions(sims: xr.Dataset) -> xr.Dataset:
    """Return measures of the large-sample conditions, over (n, analysis).

    They are NaN where too few trials, or only selected ones, were fitted.

    Returns
    -------
    xarray.Dataset
        `scaled_variance` is the information times the median posterior variance. `variance_ratio`
        is the estimate's sampling variance over its posterior variance. `offset` is the median
        error of the estimate, in posterior sds. `residual_quantile` has the standardized estimate's
        quantile at each `level`, and `trials` counts the fits. `drift` is added if it is measured.
    """
    stored = StoredTrials(
        sims.isel(rep=slice(ENOUGH_REPS)) if isinstance(sims, xr.Dataset) else sims
    )
    shape, dims = (len(stored.sizes), len(stored.looks)), ("n", "analysis")
    quantiles, figures = np.full((*shape, len(LEVELS)), np.nan), np.full((5, *shape), np.nan)
    for i, t in np.ndindex(shape):
        arrays = stored.at(stored.sizes[i]).hypotheses[0].arrays
        estimate, sd = arrays["estimate"][:, t], arrays["posterior_sd"][:, t]
        fitted = sd > 0
        if fitted.sum() < FEWEST_TRIALS or (t and "stop_under" in sims.attrs):
            continue
        residuals, ratio = _residuals(estimate[fitted], sd[fitted], arrays["truth"][fitted])
        quantiles[i, t] = np.quantile(residuals, LEVELS)
        complete_sd = arrays.get("posterior_sd_complete") if by_enrolment(stored.looks) else None
        median_sd = np.nanmedian(sd[fitted] if complete_sd is None else complete_sd[fitted, t])
        scaled_variance = stored.information(stored.sizes[i])[t] * median_sd**2
        ratio_se = 2 * ratio * np.abs(residuals).std() * np.sqrt(np.pi / 2 / len(residuals))
        offset = np.median((estimate - arrays["truth"])[fitted] / sd[fitted])
        figures[:, i, t] = scaled_variance, ratio, ratio_se, len(residuals), offset
    names = ("scaled_variance", "variance_ratio", "variance_ratio_se", "trials", "offset")
    measures = xr.Dataset(
        {name: (dims, values) for name, values in zip(names, figures, strict=True)},
        {"n": stored.sizes, "analysis": stored.sims["analysis"].values, "level": LEVELS},
    ).assign(
        residual_quantile=((*dims, "level"), quantiles), sample_size=stored.sims["sample_size"]
    )
    return (
        measures.assign(estimand_drift(stored.sims).data_vars)
        if can_measure_drift(sims)
        else measures
    )


@for_each_target
def condition_checks(sims: xr.Dataset, used: np.ndarray) -> list[Check]:
    """Check each of the four conditions, at the analyses that `used` marks."""
    measures = conditions(sims).isel(analysis=used)
    if not measures["trials"].count():
        names = ("normal estimator", "stable variance", "posterior variance", "estimand")
        finding = f"Fewer than {FEWEST_TRIALS} whole trials were fitted."
        return [Check(name, NOT_CHECKED, finding, "Simulate more of them.") for name in names]
    estimand = _estimand_check(measures)
    if "effect_varies" in sims.attrs and sims["truth"].any():
        estimand = Check(
            "estimand",
            NOT_CHECKED,
            "The effect changes over time, so the estimate is an average, and not the truth.",
            "Disregard bias and coverage.",
        )
    return [
        _normality_check(measures),
        _stable_variance_check(measures, StoredTrials(sims).information_counts),
        _posterior_variance_check(measures),
        estimand,
    ]


def _residuals(estimate: np.ndarray, sd: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the estimates, standardized given the truth, and their variance over the posterior's.

    The scale is a mean absolute deviation: a few wild estimates do not move it much, and unlike a
    quantile it is smooth in discrete data.
    """
    residuals, ratios = [], []
    bins = int(np.clip(len(truth) // TRIALS_PER_BIN, 1, 10))
    for members in truth_bins(truth, bins):
        values, centred = estimate[members], truth[members] - truth[members].mean()
        if np.ptp(centred):  # remove the linear trend in the truth
            values = values - centred * (centred @ values) / (centred @ centred)
        values = values - values.mean()
        scale = np.abs(values).mean() * np.sqrt(np.pi / 2)
        residuals.append(values / (scale or 1))
        ratios += [(scale / np.median(sd[members])) ** 2] * len(members)
    return np.concatenate(residuals), float(np.median(ratios))


def _normality_check(measures: xr.Dataset) -> Check:
    """Check the estimate's quantiles against a normal's, allowing three standard errors."""
    level = measures["level"].sel(level=JUDGED_LEVELS)
    gap = abs(measures["residual_quantile"] - ndtri(level))
    density = np.exp(-(ndtri(level) ** 2) / 2) / np.sqrt(2 * np.pi)
    excess = gap - 3 * np.sqrt(level * (1 - level) / measures["trials"]) / density
    worst = measures.assign(gap=gap).sel(level=JUDGED_LEVELS).isel(excess.argmax(...))
    return Check.judged(
        "normal estimator",
        float(worst["gap"]),
        QUANTILE_GAP_LIMIT,
        f"At {location_of(worst)}, the estimate's {float(worst['level']):.1%} quantile is "
        f"{float(worst['gap']):.2f} sd from a normal distribution's.",
        f"{RELY_ON_DIRECT} A target on another scale, such as a logarithm, or a robust loss may "
        "be closer to normal.",
        passed=float(excess.max()) <= QUANTILE_GAP_LIMIT,
    )


def _stable_variance_check(measures: xr.Dataset, counted: str) -> Check:
    """Check that the size times the posterior variance is about constant."""
    # Allocation may change between analyses, so sizes are the better comparison.
    dim = "n" if measures.sizes["n"] > 1 else "analysis"
    scaled = measures["scaled_variance"]
    sizes = measures["sample_size"].where(scaled.notnull())
    if not (sizes.max(dim) > sizes.min(dim)).any():
        return Check("stable variance", NOT_CHECKED, "There is one size.", "Simulate a second.")
    information = "sample size" if counted == "subjects" else f"number of {counted}"
    ratio = float((scaled.max(dim) / scaled.min(dim)).max())
    return Check.judged(
        "stable variance",
        ratio,
        SCALED_VARIANCE_LIMIT,
        f"The {information} times the posterior variance changes by a factor of {ratio:.2f} "
        f"between {'the simulated sizes' if dim == 'n' else 'the analyses'}.",
        "A strong prior, a fixed number of clusters or a learning rate that follows n does this. "
        + RELY_ON_DIRECT,
    )


def _posterior_variance_check(measures: xr.Dataset) -> Check:
    """Check the posterior variance against the sampling one, allowing three standard errors."""
    ratio = measures["variance_ratio"].clip(min=1e-12)
    excess = abs(np.log(ratio)) - 3 * measures["variance_ratio_se"] / ratio
    worst = measures.assign(variance_ratio=ratio).isel(excess.argmax(...))
    value = float(worst["variance_ratio"])
    return Check.judged(
        "posterior variance",
        value,
        VARIANCE_RATIO_LIMIT,
        f"At {location_of(worst)}, the estimate's sampling variance is {value:.3g} times its "
        "posterior variance.",
        f"Credible intervals are too {'narrow' if value > 1 else 'wide'}, and only calibrated "
        f"thresholds have a known error rate. With a loss, divide the learning rate by {value:.3g} "
        "or use 'sandwich'. With a likelihood, check its dispersion and the prior's weight.",
        passed=float(excess.max()) <= np.log(VARIANCE_RATIO_LIMIT),
    )


def _estimand_check(measures: xr.Dataset) -> Check:
    """Check that the estimates centre on the truth, allowing three standard errors."""
    offset_se = np.sqrt(np.pi / 2 * measures["variance_ratio"] / measures["trials"])
    excess = abs(measures["offset"]) - 3 * offset_se
    worst = measures.isel(excess.argmax(...))
    return Check.judged(
        "estimand",
        float(worst["offset"]),
        OFFSET_LIMIT,
        f"At {location_of(worst)}, the estimates centre {float(worst['offset']):+.2f} posterior "
        "sd from the scenario's truth.",
        "Bias and coverage are measured against that truth. If it is on another scale than the "
        "target, convert it. If not, the loss estimates something else, or the prior pulls hard.",
        passed=float(excess.max()) <= OFFSET_LIMIT,
    )
