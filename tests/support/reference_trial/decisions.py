"""This module applies the rules to the evidence at one analysis."""

from dataclasses import dataclass, field

import numpy as np

from .hypotheses import Best, Equivalent, credible_interval

# Two Monte Carlo estimates that are this many standard errors apart are taken to differ.
SAFE_Z = 5


def angle(share):
    """Return a share on the scale on which its variance is 1 / draws."""
    return 2 * np.arcsin(np.sqrt(share))


@dataclass
class Evidence:
    """This is what one analysis knows. The probabilities are by hypothesis."""

    plan: object
    analysis: int  # from 0
    posterior: object
    pp: dict = field(default_factory=dict)
    ip: dict = field(default_factory=dict)
    fp: dict = field(default_factory=dict)
    # Whether a probability was so near its threshold that another computation might cross it.
    close_call: bool = False

    @property
    def is_final(self):
        return self.analysis == len(self.plan.looks) - 1

    def threshold(self, rule, name):
        is_for_interims = rule in ("interim_success", "futility", "posterior_futility")
        # Unstated: an arm that is unlikely to be best closes at the final analysis too.
        closes_an_arm = rule == "posterior_futility" and isinstance(
            self.plan.hypotheses[name], Best
        )
        if is_for_interims and self.is_final and not closes_an_arm:
            return None
        return self.plan.rules.threshold(rule, name, self.analysis)

    def compute_pp(self, open_arms, but=()):
        for name, hypothesis in self.plan.hypotheses.items():
            if name not in but:
                self.pp[name] = float(hypothesis.probability(self.posterior, open_arms))

    def pp_reaches(self, name, threshold):
        self.close_call |= abs(self.pp[name] - threshold) < self.plan.hypotheses[name].error
        return self.pp[name] >= threshold

    def share_reaches(self, share, threshold):
        standard_error = np.sqrt(2 / self.plan.predictive_draws)
        self.close_call |= abs(angle(share) - angle(threshold)) < SAFE_Z * standard_error
        return share >= threshold

    def succeeds(self, name):
        """Say whether a hypothesis meets every rule for success that it has at this analysis."""
        if self.plan.rules.interim_success is not None and not self.is_final:
            xi = self.threshold("interim_success", name)
            return xi is not None and name in self.ip and self.share_reaches(self.ip[name], xi)
        gamma, width = self.threshold("success", name), self.threshold("width", name)
        if gamma is None or not self.pp_reaches(name, gamma):
            return False
        hypothesis = self.plan.hypotheses[name]
        return width is None or np.ptp(credible_interval(hypothesis, self.posterior)) <= width

    def is_below_floor(self, name):
        floor = self.threshold("posterior_futility", name)
        return floor is not None and not self.pp_reaches(name, floor)

    def is_futile(self, name):
        kappa = self.threshold("futility", name)
        if kappa is not None and name in self.fp and not self.share_reaches(self.fp[name], kappa):
            return True
        return self.is_below_floor(name)


def of_kind(kind, plan, names):
    return [name for name in names if isinstance(plan.hypotheses[name], kind)]


def close_laggards(evidence, live, open_arms):
    """Compute PP, closing the arms that are unlikely to be best, and return those left open."""
    hypotheses, open_arms, laggards = evidence.plan.hypotheses, open_arms.copy(), []
    about_the_best = of_kind(Best, evidence.plan, live)
    while True:
        # A laggard keeps the probability that closed it.
        evidence.compute_pp(open_arms, but=laggards)
        below = [name for name in about_the_best if evidence.is_below_floor(name)]
        if below == laggards:
            return open_arms
        laggards = below
        open_arms[[hypotheses[name].arm for name in laggards]] = False


def decide(evidence, live):
    """Return the live hypotheses that are claimed, those dropped, and whether the trial ends."""
    require = evidence.plan.rules.require
    claimed = [name for name in live if evidence.succeeds(name)]
    if require == "all" and claimed != live:
        claimed = []
    # Unstated: equivalence gives way to a claim of the best arm, ends the trial if it is claimed,
    # and does not keep a trial going by itself.
    equivalences = set(of_kind(Equivalent, evidence.plan, live))
    if of_kind(Best, evidence.plan, claimed):
        claimed = [name for name in claimed if name not in equivalences]
    if evidence.is_final or (claimed and require != "each") or equivalences & set(claimed):
        return claimed, [], True
    dropped = [name for name in live if name not in claimed and evidence.is_futile(name)]
    none_left = set(live) - {*claimed, *dropped} <= equivalences
    return claimed, dropped, none_left or (require == "all" and bool(dropped))


def arms_still_needed(plan, live, open_arms):
    """Return the arms that stay open: the control, and any for which a claim is still possible."""
    needed = open_arms.copy()
    for arm in range(plan.groups):
        about_it = [name for name, hypothesis in plan.hypotheses.items() if hypothesis.arm == arm]
        if about_it and arm != plan.arms.control and not set(about_it) & set(live):
            needed[arm] = False
    return needed
