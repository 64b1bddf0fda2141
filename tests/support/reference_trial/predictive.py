"""Predictive probabilities come from completing a trial's data and analysing them again."""

import numpy as np

from .rows import Rows


def complete(rng, plan, rows, now, means):
    """Return the rows with new results for those that are pending now, one for each draw."""
    pending, shape = ~rows.arrived(now), (len(means), len(rows.arm))
    results = [np.broadcast_to(known, shape).copy() for known in rows.columns()[3:]]
    elapsed = now - rows.entry[pending]
    predicted = plan.outcome.predict(rng, means[:, rows.arm[pending]], elapsed, rows, now)
    for result, new in zip(results, predicted, strict=True):
        result[:, pending] = new
    arm, entry = np.broadcast_to(rows.arm, shape), np.broadcast_to(rows.entry, shape)
    return Rows(rows.subject, arm, entry, *results)


def future_rows(rng, plan, enrolment, analysis, now, means):
    """Return the rows of the subjects who are still to enrol, one set for each draw."""
    seen, draws = enrolment.rows, len(means)
    count = plan.looks.places_to_the_end(analysis + 1, enrolment)
    subject = np.repeat(np.arange(count), round(np.mean(plan.outcome.rows_per_subject)))
    if plan.arms:
        # Unstated: a prediction follows the planned ratio even if the allocation adapts.
        arm = np.tile(enrolment.assign_as_planned(rng, count)[subject], (draws, 1))
    else:
        arm = rng.choice(seen.arm, (draws, len(subject)))
    entry = plan.accrual.entries(rng, (draws, count), now)[:, subject]
    results = plan.outcome.predict(rng, np.take_along_axis(means, arm, axis=1), 0, seen, now)
    return Rows(subject + seen.subjects, arm, entry, *results)


def share_reaching(plan, rows, open_arms, thresholds):
    """Return the share of completed trials whose final look has each PP at its threshold."""
    time = plan.looks.time(len(plan.looks) - 1, rows, plan.outcome)
    posterior = plan.outcome.posterior(rows, time[..., None], plan.groups)
    return {
        name: np.mean(plan.hypotheses[name].probability(posterior, open_arms) >= threshold)
        for name, threshold in thresholds.items()
        if threshold is not None
    }


def predictive_probabilities(rng, plan, enrolment, analysis, now, posterior):
    """Return IP and FP at an interim analysis, each as a dict by hypothesis."""
    means = rng.normal(*posterior, (plan.predictive_draws, plan.groups))
    enrolled = complete(rng, plan, enrolment.rows, now, means)
    final = {name: plan.rules.threshold("success", name, -1) for name in plan.hypotheses}
    ip = fp = {}
    if plan.rules.interim_success is not None:
        present = {name: plan.rules.gamma_for_ip(name, analysis) for name in plan.hypotheses}
        ip = share_reaching(plan, enrolled, enrolment.open, present)
    if plan.rules.futility is not None:
        everyone = enrolled + future_rows(rng, plan, enrolment, analysis, now, means)
        fp = share_reaching(plan, everyone, enrolment.open, final)
    return ip, fp
