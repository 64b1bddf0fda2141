"""Predicting trials' posterior summaries from their features, after some have been fitted."""

from typing import NamedTuple

import numpy as np

from pymc_gpdesign.common.tails import log_masses, logit_to_probit, probit_to_logit
from pymc_gpdesign.emulation.regression import predict
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.protocol import Interval, TrialProtocol

PREDICTED = ("estimate", "posterior_sd", "logit_below", "logit_above", "logit_pp")
# Errors grow with the probit of PP, and have grown by root 2 at this one.
ERROR_DOUBLING_PROBIT = 2.0
# A probit beyond this decides nothing, and would swamp a regression.
FURTHEST_PROBIT = 15.0
# A trial is not predicted if a feature lies this many times its fitted range outside that range.
FURTHEST_EXTRAPOLATION = 3.0
FEWEST_FITTED = 20


class Emulated(NamedTuple):
    """Predictions for every trial of a simulation, with an axis for hypotheses.

    Attributes
    ----------
    summaries : dict of ndarray
        Named as in a Dataset, over (trial, analysis, hypothesis). They are NaN for a trial that
        cannot be predicted. A fitted trial is predicted from the others.
    error_sds : dict of ndarray
        For "logit_pp" and any "logit_pp_complete": the sd of each error in the probit of PP.
    residuals : ndarray
        The fitted trials' errors in those probits, each over its sd.
    """

    summaries: Data
    error_sds: Data
    residuals: np.ndarray


def emulate(features: Data, exact: Data, fitted: np.ndarray, protocol: TrialProtocol) -> Emulated:
    """Return the predictions for all trials, from the `exact` summaries of those that are `fitted`.

    `features` has those of each analysis under the key "", and of any refit after follow-up under
    "_complete".
    """
    summaries, error_sds, residuals = Data(), Data(), [np.empty(0)]
    estimands = [protocol.estimand(h) for h in range(len(protocol.names))]
    for suffix, by_analysis in features.items():
        shape = (*by_analysis.shape[:2], len(estimands))
        names = [name for name in PREDICTED if name + suffix in exact]
        summaries |= {name + suffix: np.full(shape, np.nan) for name in names}
        error_sds["logit_pp" + suffix] = np.full(shape, np.nan)
        for t in range(shape[1]):
            known, rows = _predictable(by_analysis[:, t], fitted)
            if len(known) < FEWEST_FITTED:
                continue
            values = {name: exact[name + suffix].reshape(shape)[known, t] for name in names}
            predicted, sds = _one_analysis(by_analysis[rows, t].astype(float), values, estimands)
            for name in names:
                summaries[name + suffix][rows, t] = predicted[name]
            error_sds["logit_pp" + suffix][rows, t] = sds
            errors = _probits(values["logit_pp"]) - _probits(predicted["logit_pp"][: len(known)])
            residuals.append((errors / sds[: len(known)].clip(min=1e-9)).ravel())
    return Emulated(summaries, error_sds, np.concatenate(residuals))


def _predictable(features: np.ndarray, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the fitted trials that have features, and those followed by all others like them."""
    known = np.flatnonzero(fitted & np.isfinite(features).all(axis=1))
    low, high = features[known].min(0, initial=np.inf), features[known].max(0, initial=-np.inf)
    margin = FURTHEST_EXTRAPOLATION * (high - low) + 1e-3
    with np.errstate(invalid="ignore"):
        is_alike = ((low - margin <= features) & (features <= high + margin)).all(axis=1)
    return known, np.r_[known, np.flatnonzero(is_alike & ~fitted)]


def _one_analysis(
    features: np.ndarray, known: Data, estimands: list[Interval | None]
) -> tuple[Data, np.ndarray]:
    """Return each summary over (row, hypothesis), and the sd of the errors in PP's probit.

    The first rows have the `known` summaries. Estimates and sds are predicted first, as they are
    smooth, and the probits that they imply join the features for the probabilities.
    """
    shape = (len(features), len(estimands))
    predicted = {name: np.full(shape, np.nan) for name in known}
    scales, implied, sds = _error_scales(_probits(known["logit_pp"])), [], np.empty(shape)
    for h, estimand in enumerate(estimands):
        estimates, posterior_sds = known["estimate"][:, h], known["posterior_sd"][:, h]
        if estimand is None or not (np.isfinite(estimates) & (posterior_sds > 0)).all():
            continue
        estimate = predict(features, estimates, scales[:, h]).values
        log_sd = predict(features, np.log(posterior_sds), scales[:, h]).values
        sd = np.exp(log_sd.clip(*np.log([posterior_sds.min() / 2, posterior_sds.max() * 2])))
        predicted["estimate"][:, h], predicted["posterior_sd"][:, h] = estimate, sd
        masses = log_masses((estimand.lower - estimate) / sd, (estimand.upper - estimate) / sd)
        implied.append(_probits(masses[:, 1] - np.logaddexp(masses[:, 0], masses[:, 2])))
    features = np.column_stack([features, *implied])
    for name in [name for name in known if name.startswith("logit")]:
        for h, logits in enumerate(known[name].T):
            probits, errors = predict(features, _probits(logits), scales[:, h])
            predicted[name][:, h] = probit_to_logit(probits) if np.ptp(logits) else logits[0]
            sds[:, h] = errors * _error_scales(probits)  # those of "logit_pp", which is last
    return predicted, sds


def _probits(logits: np.ndarray) -> np.ndarray:
    return logit_to_probit(logits).clip(-FURTHEST_PROBIT, FURTHEST_PROBIT)


def _error_scales(probits: np.ndarray) -> np.ndarray:
    return np.hypot(1, probits / ERROR_DOUBLING_PROBIT)
