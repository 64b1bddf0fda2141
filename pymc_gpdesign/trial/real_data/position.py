"""Which of a design's analyses a real data set is. What the data leave open is asked for."""

import math

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import listed, whole_number
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.trial.design import Design, problem_of, thresholds_of
from pymc_gpdesign.trial.protocol import Dates, Events, multiples, sample_sizes
from pymc_gpdesign.trial.real_data.reading import RealData
from pymc_gpdesign.trial.rules import Rules, Thresholds, differ_by_analysis

# The factor by which an analysis may miss its planned size without a word.
LARGEST_MISS = 1.2
ROWS = "rows"


def planned_sizes(design: Design, n_max: int) -> tuple[int, ...]:
    """Return each analysis's planned size, for a trial whose final one has `n_max`."""
    looks = multiples(design.looks)
    sizes = sample_sizes(max(1, math.floor(n_max / looks[-1] + 1e-9)), looks)
    return tuple(n_max if size == sizes[-1] else size for size in sizes)


def which_analysis(
    design: Design, rules: Rules, real: RealData, n_max: int | None, analysis: int | None
) -> tuple[int, Thresholds]:
    """Return this analysis's position (from 0), and the thresholds among which it has it."""
    count, (reached, planned, noun) = len(design.looks), _progress(design, real, n_max)
    per_analysis = differ_by_analysis(rules)
    # Without values per analysis, the same thresholds serve any interim one, planned or not.
    thresholds = thresholds_of(design, rules, count if per_analysis else max(count, 2))
    last = len(thresholds.success) - 1
    if analysis is not None:
        if (analysis := whole_number("analysis", analysis, most=limits.LOOKS)) > count:
            raise ValueError(f"analysis is {analysis}, but the design has {count}, from 1.")
        if planned and not real.doubt and not _is_near(reached, planned[analysis - 1]):
            warn(
                f"Analysis {analysis} is planned at {planned[analysis - 1]:g} {noun}, but data has "
                f"{reached:g}. Its thresholds hold the error rate near the plan only. Check "
                "`analysis`, n_max and the data, or use update_rules."
            )
        return last if analysis == count else analysis - 1, thresholds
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
        _check_progress(design, real, reached, planned, noun)
        if reached >= planned[-1] and not waiting:
            return last, thresholds
    if not per_analysis:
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
        return facts.get("calendar_time", 0), tuple(design.looks) * known, "units of time"
    planned = () if n_max is None else planned_sizes(design, n_max)
    if isinstance(design.looks, Events):
        noun = "events" if "events" in facts else "outcomes"
        return facts[noun], planned, noun
    return real.rows, planned, ROWS


def _check_progress(
    design: Design, real: RealData, reached: float, planned: tuple[float, ...], noun: str
) -> None:
    """Refuse or warn of data that do not make plain which analysis they are."""
    final, pending = planned[-1], real.snapshot.pending.sum() * (noun == ROWS)
    if reached > LARGEST_MISS * final:
        raise ValueError(
            f"data has {reached:g} {noun}, but the final analysis is planned at {final:g}. n_max "
            f"counts all {noun if noun != 'units of time' else ROWS} then, in both arms. If the "
            "trial did overrun, give `analysis`."
        )
    if reached >= final and pending and not real.pending_is_stated and final not in planned[:-1]:
        raise ValueError(
            f"All {final} subjects are enrolled, and {pending} outcomes are missing. If they are "
            "lost for good, add a boolean column 'pending' that is False for them. If they are "
            "pending, mark them True in it, or give `analysis`."
        )
    if any(_is_near(reached, size) for size in planned[:-1]) or reached >= final:
        return
    subject_rows = real.subject_rows
    if noun == ROWS and len(subject_rows.parts(problem_of(design), real.snapshot.enrolled)) > len(
        subject_rows.groups
    ):
        warn(
            f"n_max={final} is taken as the final length of each of {listed(subject_rows.names)}, "
            f"and their {reached} rows then match no planned size {planned}. If they hold "
            "different subjects, give n_max by name."
        )
    elif len(planned) > 1 and reached > planned[-2] and not pending:
        warn(
            f"{reached:g} {noun} lie between the last two planned sizes, {planned[-2:]}, and are "
            f"taken as an interim analysis. If the trial has ended, give analysis={len(planned)}."
        )


def _is_near(rows: float, planned: float) -> bool:
    return planned / LARGEST_MISS - 1 <= rows <= planned * LARGEST_MISS + 1
