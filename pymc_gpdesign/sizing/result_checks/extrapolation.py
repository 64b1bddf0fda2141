"""Whether the simulations reach as far as they are asked to: in n, and into the tails."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from pymc_gpdesign.common.tails import MIN_TAIL_DRAWS
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.result_checks.check import Check
from pymc_gpdesign.sizing.result_checks.size_dependence import levels_off
from pymc_gpdesign.trial.decisions import decide
from pymc_gpdesign.trial.protocol import by_enrolment
from pymc_gpdesign.trial.rules import Thresholds

# Within this factor of a simulated size, a result does not rest on the lines.
NEAR = 1.02
# How far lines may be extrapolated, as a factor beyond the simulated sizes.
FARTHEST_FOR_PP = 4
FARTHEST_FOR_PREDICTIVE = 2
FARTHEST_WHEN_LEVELLING = 1.1
# Lines need an analysis to have seen this share of its subjects' information.
LEAST_SEEN = 0.25
MOST_UNDECIDED = 0.05
FEWEST_EFFECTIVE_DRAWS = 5


def is_near(n: int, sizes: Iterable[int], factor: float = NEAR) -> bool:
    """Return whether n lies within this factor of one of the sizes."""
    return any(max(n / size, size / n) <= factor for size in sizes)


def extrapolation_checks(
    stored: StoredTrials, thresholds: Thresholds, sizes: Sequence[int]
) -> list[Check]:
    """Check how far the farthest of `sizes` lies beyond the simulated ones."""
    low, high = stored.sizes[0], stored.sizes[-1]
    factor, n = max((max(low / n, n / high, 1), n) for n in sizes)
    limit: float = FARTHEST_FOR_PREDICTIVE if thresholds.predictive_kinds else FARTHEST_FOR_PP
    limit = FARTHEST_WHEN_LEVELLING if levels_off(stored) else limit
    where = f"a factor of {factor:.1f} beyond" if factor > 1 else "within"
    return [
        Check.judged(
            "extrapolation",
            factor,
            limit,
            f"n={n} is {where} the simulated sizes, which run from {low} to {high}.",
            "Standard errors leave out the lines' own error, which grows with that distance. "
            f"Simulate a size near {n} too.",
        )
    ]


def information_checks(
    stored: StoredTrials, thresholds: Thresholds, sizes: Sequence[int]
) -> list[Check]:
    """Check that the first interim analysis has seen enough for lines through these sizes."""
    interims = np.flatnonzero(thresholds.used[:-1]).tolist()
    if "posterior_sd_complete" not in stored.sims or not (
        sizes and interims and by_enrolment(stored.looks)
    ):
        return []
    seen, n = min((stored.stage(n, interims[0]).share_seen, n) for n in sizes)
    return [
        Check.judged(
            "information seen",
            seen,
            LEAST_SEEN,
            f"At n={n}, analysis {interims[0] + 1} has seen {seen:.0%} of its subjects' "
            "information.",
            "No line through such a size is reliable: rely on directly simulated or confirmed "
            "figures, or draw the lines through larger sizes.",
            passed=seen >= LEAST_SEEN,
        )
    ]


def draw_checks(stored: StoredTrials, thresholds: Thresholds) -> list[Check]:
    """Check that enough predictive and posterior draws lie beyond the most extreme thresholds."""
    checks = []
    if thresholds.predictive_kinds:
        levels, draws = thresholds.on("ip", "fp"), stored.sims.attrs["predictive_draws"]
        checks += _tail_checks(
            "predictive draws", levels, draws, MIN_TAIL_DRAWS, "predictive_draws"
        )
    if "ess" in stored.sims and stored.sims["ess"].count() > stored.sims["failed"].size / 10:
        levels, draws = thresholds.on("pp"), float(stored.sims["ess"].median())
        checks += _tail_checks(
            "effective draws", levels, draws, FEWEST_EFFECTIVE_DRAWS, "the Design's draws"
        )
    return checks


def predictive_loop_checks(stored: StoredTrials, thresholds: Thresholds) -> list[Check]:
    """Check that predictive loops which ended early have enough draws to decide these rules.

    A search ends each loop once its own rules are decided. Other rules may need more draws.
    """
    if "ip_draws" not in stored.sims and "fp_draws" not in stored.sims:
        return []
    shares = []
    for recorded in map(stored.at, stored.sizes):
        reached, undecided = decide(recorded, thresholds).reached, np.zeros(recorded.trials, bool)
        for kind, t, h, gamma, level in thresholds.predictive_questions():
            draws = recorded.arrays[f"{kind}_draws"][:, t].clip(min=1)
            summaries = recorded.hypotheses[h]
            gap = summaries.predictive_probability(kind, t, gamma) - level
            is_close = gap**2 < level * (1 - level) / draws
            undecided |= reached[t] & (draws < summaries.ranks[-1]) & is_close
        shares.append(float(undecided.mean()))
    return [
        Check.judged(
            "predictive loops",
            max(shares),
            MOST_UNDECIDED,
            f"In {max(shares):.0%} of the trials, a predictive loop that a search ended early "
            "leaves these rules undecided.",
            "For rules so unlike the search's own, call simulate.",
        )
    ]


def _tail_checks(
    name: str, levels: np.ndarray, draws: float, fewest: int, setting: str
) -> list[Check]:
    """Check the number of draws beyond the most extreme level. `setting` controls the draws."""
    levels = levels[(levels > 0) & (levels < 1)]
    if not levels.size:
        return []
    level = levels[np.abs(levels - 0.5).argmax()]
    count = round(draws * min(level, 1 - level), 9)
    return [
        Check.judged(
            name,
            count,
            fewest,
            f"Of {draws:,.0f} {name}, {count:.3g} lie beyond the threshold {level:.10g}.",
            f"Noise then blurs the rule, and moves its error rate. Multiply {setting} by at least "
            f"{math.ceil(fewest / max(count, 1e-9)):,}.",
            passed=count >= fewest,
        )
    ]
