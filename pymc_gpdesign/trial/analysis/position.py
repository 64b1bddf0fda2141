"""Which of a design's analyses a real data set is. What the data leave open is asked for."""

import math

from pymc_gpdesign.common.argument_checks import listed, whole_number
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.model import has_separate_groups
from pymc_gpdesign.trial.analysis.real_data import RealData
from pymc_gpdesign.trial.analysis.subject_arrays import without_gaps
from pymc_gpdesign.trial.design import Design, problem_of
from pymc_gpdesign.trial.rules import RULE_NAMES, Rules, Thresholds
from pymc_gpdesign.trial.timeline.looks import sample_sizes

# The factor by which an analysis may miss its planned size without a word.
LARGEST_MISS = 1.2


def planned_sizes(design: Design, n_max: int) -> tuple[int, ...]:
    looks = tuple(design.looks)
    sizes = sample_sizes(max(1, math.floor(n_max / looks[-1] + 1e-9)), looks)
    return tuple(n_max if size == sizes[-1] else size for size in sizes)


def position(
    design: Design, rules: Rules, real: RealData, n_max: int | None, analysis: int | None
) -> tuple[int, Thresholds]:
    """This analysis's index among thresholds for the whole trial."""
    count, enrolled, pending = len(design.looks), real.rows, real.snapshot.pending.any()
    per_analysis = any(isinstance(getattr(rules, name), tuple) for name in RULE_NAMES)
    # Without values per analysis, the same thresholds serve any interim one, planned or not.
    thresholds = Thresholds.of(rules, count if per_analysis else max(count, 2))
    last = len(thresholds.success) - 1
    planned = () if n_max is None else planned_sizes(design, n_max)
    if analysis is not None:
        if (analysis := whole_number("analysis", analysis)) > count:
            raise ValueError(f"analysis is {analysis}, but the design has {count}, from 1.")
        if planned and not real.doubt and not _is_near(enrolled, planned[analysis - 1]):
            warn(
                f"Analysis {analysis} is planned at {planned[analysis - 1]} rows for "
                f"n_max={n_max}, but data has {enrolled}. Its thresholds hold the error rate near "
                "the planned size only. Check `analysis`, n_max and the data."
            )
        return last if analysis == count else analysis - 1, thresholds
    if (n_max is None and count == 1) or (enrolled == n_max and not pending):
        return last, thresholds
    if real.doubt or (n_max is None and not pending):
        raise ValueError(
            "Say which analysis this is: give `analysis` or, with a row per subject, n_max. "
            + (real.doubt or "")
        )
    if n_max is not None:
        _check_rows(design, real, planned)
        if enrolled >= n_max and not pending:
            return last, thresholds
    if not per_analysis:
        return 0, thresholds
    if enrolled not in planned[:-1]:
        raise ValueError(
            f"The rules differ between analyses, and {enrolled} rows match no planned interim size "
            f"{planned[:-1] or '(n_max is not given)'}. Give `analysis`, from 1 to {count}."
        )
    return planned.index(enrolled), thresholds


def _check_rows(design: Design, real: RealData, planned: tuple[int, ...]) -> None:
    """Where the analysis is to follow from the rows."""
    enrolled, n_max, pending = real.rows, planned[-1], real.snapshot.pending.sum()
    if enrolled > LARGEST_MISS * n_max:
        raise ValueError(
            f"data has {enrolled} rows, but n_max={n_max}. It counts all rows at the final "
            "analysis, in both arms. If the trial did overrun, give `analysis`."
        )
    if enrolled >= n_max and pending and not real.pending_is_stated and n_max not in planned[:-1]:
        raise ValueError(
            f"All {n_max} subjects are enrolled, and {pending} outcomes are missing. If they are "
            "pending, give `analysis` or a boolean column 'pending'. If they are lost for good, "
            f"leave those rows out and give analysis={len(planned)}."
        )
    if any(_is_near(enrolled, size) for size in planned[:-1]) or enrolled >= n_max:
        return
    if has_separate_groups(
        problem_of(design), without_gaps(real.snapshot.enrolled), real.subject_names
    ):
        warn(
            f"n_max={n_max} is taken as the final length of each of {listed(real.subject_names)}, "
            f"and their {enrolled} rows then match no planned size {planned}. If they hold "
            "different subjects, n_max counts those of one array."
        )
    elif len(planned) > 1 and enrolled > planned[-2] and not pending:
        warn(
            f"{enrolled} rows lie between the last two planned sizes, {planned[-2:]}, and are "
            f"taken as an interim analysis. If the trial has ended, give analysis={len(planned)}."
        )


def _is_near(rows: int, planned: int) -> bool:
    return planned / LARGEST_MISS - 1 <= rows <= planned * LARGEST_MISS + 1
