"""Whether the simulations reach as far as they are asked to: in n, and into the tails."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from pymc_gpdesign.common.tails import RESOLVED_COUNT
from pymc_gpdesign.sizing.evidence.stored import Stored
from pymc_gpdesign.sizing.result_checks.check import Check
from pymc_gpdesign.sizing.result_checks.movement import levels_off
from pymc_gpdesign.trial.decisions import decide
from pymc_gpdesign.trial.protocol import by_enrolment
from pymc_gpdesign.trial.rules import Thresholds

# As a factor beyond the simulated sizes.
NEAR = 1.02
FARTHEST_FOR_PP = 4
FARTHEST_FOR_PREDICTIVE = 2
FARTHEST_WHEN_LEVELLING = 1.1
LEAST_SEEN = 0.25
MOST_UNSETTLED = 0.05
FEWEST_EFFECTIVE_DRAWS = 5


def is_near(n: int, sizes: Iterable[int], factor: float = NEAR) -> bool:
    return any(max(n / size, size / n) <= factor for size in sizes)


def farthest(stored: Stored, thresholds: Thresholds) -> float:
    if levels_off(stored):
        return FARTHEST_WHEN_LEVELLING
    return FARTHEST_FOR_PREDICTIVE if thresholds.predictive_kinds else FARTHEST_FOR_PP


def extrapolation_checks(
    stored: Stored, thresholds: Thresholds, sizes: Sequence[int]
) -> list[Check]:
    low, high = stored.sizes[0], stored.sizes[-1]
    factor, n = max((max(low / n, n / high, 1), n) for n in sizes)
    limit = farthest(stored, thresholds)
    where = f"a factor of {factor:.1f} beyond" if factor > 1 else "within"
    return [
        Check.judged(
            "extrapolation",
            factor,
            limit,
            factor <= limit,
            f"n={n} is {where} the simulated sizes, which run from {low} to {high}.",
            "Standard errors leave out the lines' own error, which grows with that distance. "
            f"Simulate a size near {n} too.",
        )
    ]


def information_checks(stored: Stored, thresholds: Thresholds, sizes: Sequence[int]) -> list[Check]:
    """For lines through these simulated sizes."""
    interims = np.flatnonzero(thresholds.used[:-1]).tolist()
    if "posterior_sd_complete" not in stored.sims or not (
        sizes and interims and by_enrolment(stored.looks)
    ):
        return []
    seen, n, t = min((stored.stage(n, interims[0]).seen, n, interims[0]) for n in sizes)
    return [
        Check.judged(
            "information seen",
            seen,
            LEAST_SEEN,
            seen >= LEAST_SEEN,
            f"At n={n}, analysis {t + 1} has seen {seen:.0%} of its subjects' information.",
            "No line through such a size is reliable: rely on directly simulated or confirmed "
            "figures, or draw the lines through larger sizes.",
        )
    ]


def draw_checks(stored: Stored, thresholds: Thresholds) -> list[Check]:
    checks = []
    levels = thresholds.on("ip", "fp")
    if thresholds.predictive_kinds:
        draws = stored.sims.attrs["predictive_draws"]
        checks += _beyond("predictive draws", levels, draws, RESOLVED_COUNT, "predictive_draws")
    if "ess" in stored.sims and stored.sims["ess"].count() > stored.sims["failed"].size / 10:
        levels, ess = (
            thresholds.on("pp"),
            stored.sims["ess"].median(),
        )
        fix = "the Design's draws"
        checks += _beyond("effective draws", levels, float(ess), FEWEST_EFFECTIVE_DRAWS, fix)
    return checks


def settling_checks(stored: Stored, thresholds: Thresholds) -> list[Check]:
    """A search ends each predictive loop once its own rules are decided. Others may need more."""
    if "ip_draws" not in stored.sims and "fp_draws" not in stored.sims:
        return []
    shares = []
    for recorded in map(stored.at, stored.sizes):
        reached, unsettled = decide(recorded, thresholds).reached, np.zeros(recorded.trials, bool)
        for kind, t, h, gamma, level in thresholds.predictive_questions():
            summaries, draws = (
                recorded.hypotheses[h],
                recorded.arrays[f"{kind}_draws"][:, t].clip(min=1),
            )
            gap = summaries.predictive_probability(kind, t, gamma) - level
            is_close = gap**2 < level * (1 - level) / draws
            unsettled |= reached[t] & (draws < summaries.ranks[-1]) & is_close
        shares.append(float(unsettled.mean()))
    return [
        Check.judged(
            "predictive loops",
            max(shares),
            MOST_UNSETTLED,
            max(shares) <= MOST_UNSETTLED,
            f"In {max(shares):.0%} of the trials, a predictive loop that a search ended early "
            "leaves these rules undecided.",
            "For rules so unlike the search's own, call simulate.",
        )
    ]


def _beyond(name: str, levels: np.ndarray, draws: float, fewest: int, fix: str) -> list[Check]:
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
            count >= fewest,
            f"Of {draws:,.0f} {name}, {count:.3g} lie beyond the threshold {level:.10g}.",
            f"Noise then blurs the rule, and moves its error rate. Multiply {fix} by at least "
            f"{math.ceil(fewest / max(count, 1e-9)):,}.",
        )
    ]
