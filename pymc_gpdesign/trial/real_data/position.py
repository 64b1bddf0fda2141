"""Which of a design's analyses a real data set is. What the data leave open is asked for."""

import math
from collections.abc import Mapping

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import listed, whole_number
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.trial.design import Design, problem_of, thresholds_of
from pymc_gpdesign.trial.protocol import Dates, Events, multiples, sample_sizes
from pymc_gpdesign.trial.real_data.reading import RealData
from pymc_gpdesign.trial.rules import Rules, Thresholds, differ_by_analysis

# The factor by which an analysis may miss its planned size without a word.
LARGEST_MISS = 1.2
ROWS, TIME = "rows", "units of time"


def planned_sizes(design: Design, n_max: int) -> tuple[int, ...]:
    """Return each analysis's planned size, for a trial whose final one has `n_max`."""
    looks = multiples(design.looks)
    sizes = sample_sizes(max(1, math.floor(n_max / looks[-1] + 1e-9)), looks)
    return tuple(n_max if size == sizes[-1] else size for size in sizes)


def which_analysis(
    design: Design,
    rules: Rules,
    real: RealData,
    n_max: int | None,
    analysis: int | None,
    least_share: float = 1.0,
) -> tuple[int, Thresholds]:
    """Return this analysis's position (from 0), and the thresholds among which it has it.

    If arms have closed, the stages after the first may have only the `least_share` of their size.
    """
    count, (reached, planned, noun) = len(design.looks), _progress(design, real, n_max)
    per_analysis = differ_by_analysis(rules)
    # Without values per analysis, the same thresholds serve any interim one, planned or not.
    thresholds = thresholds_of(design, rules, count if per_analysis else max(count, 2))
    last = len(thresholds.success) - 1
    if analysis is not None:
        if (analysis := whole_number("analysis", analysis, most=limits.LOOKS)) > count:
            raise ValueError(f"analysis is {analysis}, but the design has {count}, from 1.")
        if planned and not real.doubt:
            size = planned[analysis - 1]
            least = planned[0] + least_share * (size - planned[0])
            if not _is_near(reached, min(max(reached, least), size), noun):
                warn(
                    f"Analysis {analysis} is planned at {size:g} {noun}, but data has {reached:g}. "
                    "Its thresholds hold the error rate near the plan only. Check `analysis`, "
                    "n_max and the data, or use update_rules."
                )
        return last if analysis == count else analysis - 1, thresholds
    if least_share < 1:  # the size no longer tells the analyses apart
        planned = ()
    # A final look by enrolment waits for every outcome.
    waiting = noun == ROWS and real.snapshot.pending.any()
    if not planned and count == 1:
        return last, thresholds
    if (real.doubt and reached != n_max) or not (planned or waiting):
        known_by = "`date`" if isinstance(design.looks, Dates) else "with a row per subject, n_max"
        raise ValueError(
            f"Say which analysis this is: give `analysis` or, {known_by}. " + (real.doubt or "")
        )
    if planned:
        _check_progress(real, reached, planned, noun)
        if reached >= planned[-1] and not waiting:
            return last, thresholds
    if not per_analysis:
        if planned:
            _warn_if_unplanned(design, real, reached, planned, noun)
        return 0, thresholds
    if reached not in planned[:-1]:
        raise ValueError(
            f"The rules differ between analyses, and {reached:g} {noun} match no planned interim "
            f"size {planned[:-1] or '(n_max is not given)'}. Give `analysis`, from 1 to {count}."
        )
    return planned.index(reached), thresholds


def _progress(
    design: Design, real: RealData, n_max: int | None
) -> tuple[float, tuple[float, ...], str]:
    """Return how far the trial is, how far each look is planned if that is known, and the unit."""
    facts = real.snapshot.facts
    if isinstance(design.looks, Dates):
        known = "calendar_time" in facts
        return facts.get("calendar_time", 0), tuple(design.looks) * known, TIME
    planned = () if n_max is None else planned_sizes(design, n_max)
    if isinstance(design.looks, Events):
        noun = "events" if "events" in facts else "outcomes"
        return facts[noun], planned, noun
    return real.rows, planned, ROWS


def _check_progress(real: RealData, reached: float, planned: tuple[float, ...], noun: str) -> None:
    """Refuse data that go beyond the final analysis, or that may or may not have reached it."""
    final, pending = planned[-1], real.snapshot.pending.sum() * (noun == ROWS)
    if reached > LARGEST_MISS * final:
        raise ValueError(
            f"data has {reached:g} {noun}, but the final analysis is planned at {final:g}. n_max "
            f"counts all {noun if noun != TIME else ROWS} then, in both arms. If the "
            "trial did overrun, give `analysis`."
        )
    if reached >= final and pending and not real.pending_is_stated and final not in planned[:-1]:
        raise ValueError(
            f"All {final} subjects are enrolled, and {pending} outcomes are missing. If they are "
            "lost for good, add a boolean column 'pending' that is False for them. If they are "
            "pending, mark them True in it, or give `analysis`."
        )


def _warn_if_unplanned(
    design: Design, real: RealData, reached: float, planned: tuple[float, ...], noun: str
) -> None:
    """Warn if data that are taken as an interim analysis are far from every planned one."""
    final, subject_rows = planned[-1], real.subject_rows
    # With everyone enrolled, outcomes that are still pending make it an interim analysis.
    if reached >= final or any(_is_near(reached, size, noun) for size in planned[:-1]):
        return
    if noun == ROWS and len(subject_rows.parts(problem_of(design), real.snapshot.enrolled)) > len(
        subject_rows.groups
    ):
        warn(
            f"n_max={final} is taken as the final length of each of {listed(subject_rows.names)}, "
            f"and their {reached} rows then match no planned size {planned}. If they hold "
            "different subjects, give n_max by name."
        )
        return
    sizes = ", ".join(f"{size:g}" for size in planned)
    warn(
        f"data has {reached:g} {noun}, but the design is analysed at {sizes} only. This is taken "
        "as an unplanned interim analysis, whose decision the error rates do not cover. Check "
        f"n_max and that the table is whole. If the trial has ended, give analysis={len(planned)}."
    )


def check_enrolment(
    design: Design, real: RealData, n_max: int | Mapping[str, int] | None, is_final: bool
) -> None:
    """Warn of rows that are far from n_max, where they do not decide which analysis this is.

    That is so on `Dates`, and for each array that n_max names.
    """
    planned: dict[str, tuple[int, int]] = {}
    if isinstance(n_max, Mapping) and len(n_max) > 1:
        planned = {repr(k): (len(real.snapshot.enrolled[k]), rows) for k, rows in n_max.items()}
    elif isinstance(n_max, int) and isinstance(design.looks, Dates) and not real.doubt:
        planned = {"data": (real.rows, n_max)}
    for name, (rows, final) in planned.items():
        if (is_final or rows > final) and not _is_near(rows, final, ROWS):
            warn(
                f"{name} has {rows} rows, but n_max plans {final} at the final analysis. The "
                "design's error rates and power hold near the plan only. Check n_max and the data."
            )


def _is_near(reached: float, planned: float, noun: str) -> bool:
    rounding = 0 if noun == TIME else 1
    return planned / LARGEST_MISS - rounding <= reached <= planned * LARGEST_MISS + rounding
