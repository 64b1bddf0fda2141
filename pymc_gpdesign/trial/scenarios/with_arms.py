"""Any scenario as a trial whose arms the package assigns."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.trial.design import Design, family_of
from pymc_gpdesign.trial.scenarios.truth import typical
from pymc_gpdesign.trial.scenarios.with_stages import COMPARED_TRIALS, difference
from pymc_gpdesign.trial.timeline.assignment import in_ratio
from pymc_gpdesign.trial.timeline.looks import by_enrolment
from pymc_gpdesign.trial.timeline.roster import Roster
from pymc_gpdesign.trial.timeline.staged import StagedTrial, Staging
from pymc_gpdesign.trial.timeline.timeline import Recruitment

COMPARED_STAGES = 6


def with_arms(
    recruitment: Recruitment, design: Design, sizes: tuple[int, ...], truth: Any
) -> Recruitment:
    family, roster, parts = family_of(design), recruitment.roster, recruitment.stagewise
    assert family is not None
    most = sizes[-1] if by_enrolment(design.looks) else roster.rows[0]
    has_rows = parts.join is None and (len(sizes) > 1 or recruitment.plan.accrual is not None)
    if has_rows and roster.rows != (most,):
        raise ValueError(
            f"With arms, generate must return a row for each of the n subjects, but at n={most} "
            f"{listed([group[0] for group in roster.groups])} has {roster.rows} rows. For clusters "
            "or visits give `unit`; for an array per arm or totals, combine='stack' or 'sum'."
        )
    parts = replace(parts, join=parts.join or functools.partial(_joined, roster))
    staging = Staging(family, design.looks, sizes, most, parts, design.predictive is not None)

    def vet() -> None:
        recruitment.vet()
        if has_rows and len(sizes) > 1:
            _check_stages(staging, typical(truth))

    return replace(
        recruitment, draw=functools.partial(StagedTrial, staging), stagewise=parts, vet=vet
    )


def _joined(roster: Roster, data: Data, kept: int, new: Data) -> Data:
    rows = slice(kept) if roster.unit is None else data[roster.unit] < kept
    if roster.unit is not None:
        new = new | {roster.unit: new[roster.unit] + kept}
    return (
        data
        | {name: np.concatenate([data[name][rows], new[name]]) for name in roster.names}
        | {name: np.concatenate([data[name][:kept], new[name]]) for name in roster.per_unit}
    )


def _check_stages(staging: Staging, truth: Any) -> None:
    """What is random for a whole trial, such as a site's effect, would be drawn anew each time."""
    rng, parts, block = np.random.default_rng(0), staging.parts, staging.family.block()
    assert parts.join is not None
    each = block * max(min(staging.most, 600) // (COMPARED_STAGES * block), 2)
    arm, staged, whole = in_ratio(staging.family.ratio, COMPARED_STAGES * each), [], []
    for _ in range(COMPARED_TRIALS):
        data = parts.subjects(rng, truth, arm[:each])
        for kept in range(each, len(arm), each):
            data = parts.join(data, kept, parts.subjects(rng, truth, arm[kept : kept + each]))
        staged.append(data)
        whole.append(parts.subjects(rng, truth, arm))
    staged, whole = (
        [{k: np.nan_to_num(v, posinf=0) for k, v in own.items()} for own in kind]
        for kind in (staged, whole)
    )
    if fault := difference(staged, whole, [len(arm)]):
        raise ValueError(
            f"With arms, generate is called for each stage, and then {fault} Put whatever is "
            "random for the whole trial, such as the sites' effects, in the scenario's truth."
        )
