"""Which arrays of real data have a row per subject. The model is asked, by adding rows."""

from collections import defaultdict
from collections.abc import Mapping

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import Data, more_rows_change_logp
from pymc_gpdesign.trial.design import Design, problem_of
from pymc_gpdesign.trial.subjects import Names, SubjectRows, masked_in, probed


def subject_arrays(design: Design, data: Data) -> tuple[SubjectRows, str | None]:
    """Return the arrays that have a row per subject, and any reason why one n cannot count them."""
    by_length = defaultdict(list)
    for name, value in data.items():
        if value.ndim:
            by_length[len(value)].append(name)
    groups = [tuple(by_length[length]) for length in sorted(by_length, reverse=True)]
    groups = [names for names in groups if not set(names) <= set(design.fixed_data)]
    problem = problem_of(design)
    masked = masked_in(problem, data)
    everything = SubjectRows((), (), masked=masked)
    filled = probed(data, masked)
    effects = [
        (names, more_rows_change_logp(problem, filled, everything.with_its_masks(names)))
        for names in groups
    ]

    def subject_rows(chosen: list[Names]) -> SubjectRows:
        return SubjectRows(
            tuple(chosen), tuple(len(data[names[0]]) for names in chosen), masked=masked
        )

    counted = [names for names, effect in effects if effect]
    if len(counted) > 1:
        lengths = ", ".join(f"{listed(names)} {len(data[names[0]])}" for names in counted)
        by_name = ", ".join(f"{names[0]!r}: ..." for names in counted)
        return subject_rows(counted), (
            f"The data have several groups of subjects, in arrays of different lengths "
            f"({lengths}). Give each one's final rows, as in n_max={{{by_name}}}; or name any "
            "that will not grow in Design(fixed_data=...)."
        )
    # More rows change nothing where the data say nothing yet, as before the first event.
    if possible := counted or [names for names, effect in effects if effect is not None]:
        return subject_rows(possible[:1]), None
    return subject_rows(groups[:1]), (
        "The model cannot take more rows of these data, so they are totals. Give a row per subject."
    )


def with_final_rows(
    design: Design, data: Data, subject_rows: SubjectRows, n_max: Mapping[str, int]
) -> SubjectRows:
    """Return the rows that n_max names. Other arrays follow those that they line up with."""
    if not n_max or not set(n_max) <= set(subject_rows.names):
        raise ValueError(
            f"n_max names {listed(n_max)}, but the data with a row per subject are "
            f"{listed(subject_rows.names)}."
        )
    groups: list[Names] = []
    unnamed: list[Names] = []
    for part in subject_rows.parts(problem_of(design), data):
        (groups if n_max.keys() & set(part) else unnamed).append(part)
    for part in unnamed:
        peers = [
            i for i, members in enumerate(groups) if len(data[members[0]]) == len(data[part[0]])
        ]
        if len(peers) != 1:
            raise ValueError(
                f"n_max does not give the final rows of {listed(part)}. Add one of them."
            )
        groups[peers[0]] += part
    rows = []
    for group in groups:
        if len(members := {n_max[name] for name in group if name in n_max}) > 1:
            raise ValueError(f"{listed(group)} line up in the model, so n_max must agree for them.")
        rows.append(members.pop())
    return SubjectRows(tuple(groups), tuple(rows), masked=subject_rows.masked)
