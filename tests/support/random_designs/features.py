"""This module lists the features of a design, and draws designs that cover every pair of them.

A design is given by its levels: a frozenset with one level of each feature.
"""

import functools
import itertools

import numpy as np

FEATURES = {
    "outcome": ["normal", "survival"],
    "looks": ["enrolment", "events", "capped_events", "dates"],
    "accrual": ["no_calendar", "steady_rate", "rising_rate", "accrual_time"],
    "delay": ["no_delay", "fixed_delay", "random_delay"],
    "losses": ["no_losses", "losses"],
    "unit": ["one_row", "two_rows", "clusters"],
    "hypotheses": [
        *("one_bound", "two_bounds", "two_sides", "each_dose", "dose_on_dose", "joint"),
        *("best", "best_or_same"),
    ],
    "require": ["all", "any", "each"],
    "arms": ["no_arms", "fixed_arms", "reuse", "adaptive", "adaptive_reuse"],
    "success": ["pp", "final_pp", "width", "ip", "ip_follow_up"],
    "futility": ["no_futility", "floor", "fp"],
    "thresholds": ["given", "binding", "nonbinding"],
    "truth": ["fixed_truth", "design_prior"],
}

PREDICTIVE = "ip|ip_follow_up|fp"
# The package refuses a design with a level from each group, with an error that has these words.
REFUSED = [
    ("survival no_calendar", "without a calendar"),
    ("dates no_calendar", "need a calendar"),
    ("fixed_delay|random_delay no_calendar", "need both accrual_rate and delay"),
    ("events accrual_time losses|survival", "accrual_time needs `subjects`"),
    ("best|best_or_same no_arms", "is about arms"),
    ("two_sides|best|best_or_same all", "can never succeed"),
    ("joint|best_or_same width", "no width"),
    ("width fp", "cannot be joined with `width`"),
    ("ip_follow_up each", "stops all enrolment"),
    (f"{PREDICTIVE} normal events|capped_events|dates two_rows|clusters", "one row per subject"),
    (f"{PREDICTIVE} survival two_rows|clusters", "cannot serve `unit`"),
    (f"{PREDICTIVE} survival no_arms each_dose|dose_on_dose|joint", "needs 'arm' to be 0"),
]
# The manual does not say what these mean, so they are not drawn.
UNDEFINED = ["survival fixed_delay|random_delay"]


@functools.cache
def parsed(groups):
    return [frozenset(group.split("|")) for group in groups.split()]


def matches(levels, groups):
    """Say whether the levels include one from each group, as in "events|dates losses"."""
    return not any(map(levels.isdisjoint, parsed(groups)))


def refusals(levels):
    return [(groups, words) for groups, words in REFUSED if matches(levels, groups)]


def is_undefined(levels):
    return any(matches(levels, groups) for groups in UNDEFINED)


def is_accepted(levels):
    return not refusals(levels) and not is_undefined(levels)


def pairs_in(levels):
    return {frozenset(pair) for pair in itertools.combinations(levels, 2)}


def all_pairs():
    return [
        frozenset(pair)
        for first, second in itertools.combinations(FEATURES.values(), 2)
        for pair in itertools.product(first, second)
    ]


def completed(levels, rng, wanted=frozenset(), allowed=is_accepted):
    """Return an allowed design with these levels and many wanted pairs, or None if none exists."""
    if not allowed(levels):
        return None
    missing = [options for options in FEATURES.values() if levels.isdisjoint(options)]
    if not missing:
        return levels
    # Taking first the feature with the fewest choices finds a dead end early.
    choices = [[new for new in options if allowed(levels | {new})] for options in missing]
    fewest = min(rng.permutation(len(choices)), key=lambda at: min(len(choices[at]), 2))

    def gain(new):
        return sum(frozenset((new, old)) in wanted for old in levels) + rng.random()

    for new in sorted(choices[fewest], key=gain, reverse=True):
        if design := completed(levels | {new}, rng, wanted, allowed):
            return design
    return None


def covering_designs(seed, tries=10):
    """Return designs that between them have every pair that an accepted design can have."""
    rng, designs = np.random.default_rng(seed), []
    wanted = dict.fromkeys(all_pairs())  # a dict, since a set's order differs between processes
    for pair in list(wanted):
        if pair in wanted and completed(pair, rng, allowed=is_accepted):
            tried = [completed(pair, rng, wanted, is_accepted) for _ in range(tries)]
            designs.append(max(tried, key=lambda new: len(pairs_in(new) & wanted.keys())))
            wanted = dict.fromkeys(pairs for pairs in wanted if not pairs <= designs[-1])
    return designs


def name_of(levels):
    return "-".join(level for options in FEATURES.values() for level in options if level in levels)
