"""The arms of a real trial's subjects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.data_error import DataError, describe_value
from pymc_gpdesign.trial.inputs import ARM, Frame, as_array, is_empty
from pymc_gpdesign.trial.observers import Snapshot
from pymc_gpdesign.trial.protocol import StageAllocation, TrialProtocol, in_ratio
from pymc_gpdesign.trial.subjects import SubjectRows


def with_arm_positions(columns: Mapping[str, Any], protocol: TrialProtocol) -> Frame:
    """Return the columns with each arm's name replaced by its position. Blank cells stay blank."""
    if ARM not in columns:
        return Frame(columns)
    values = as_array(columns[ARM])
    known: dict[Any, int] = {name: k for k, name in enumerate(protocol.arms)}
    known |= {k: k for k in range(len(protocol.arms))}
    cells = [
        cell.strip() if isinstance(cell, str) and cell not in known else cell
        for cell in values.ravel().tolist()
    ]
    blank = is_empty(values).ravel()
    positions = np.array(
        [np.nan if empty else known.get(cell, -1) for cell, empty in zip(cells, blank, strict=True)]
    )
    if (positions < 0).any():
        raise DataError(
            f"{describe_value(ARM, values, np.argmax(positions < 0))}, which is an unknown arm. "
            f"Use the names {listed(protocol.arms)}, or their positions from 0."
        )
    return Frame({**columns, ARM: positions.reshape(values.shape)})


def place_in_arms(
    snapshot: Snapshot,
    protocol: TrialProtocol,
    subject_rows: SubjectRows,
    is_open: np.ndarray,
    predicts: bool,
) -> None:
    """Give the snapshot its subjects' arms, the open arms, and those of the subjects to come."""
    snapshot.open, arm = tuple(is_open.tolist()), snapshot.enrolled.get(ARM)
    if arm is None:
        if predicts or protocol.adaptive:
            raise ValueError(
                f"To predict or to allocate, data needs a column {ARM!r} with each subject's arm."
            )
        return
    snapshot.arm = arm.astype(int)
    if subject_rows.unit is not None and ARM in subject_rows.names:
        units = snapshot.enrolled[subject_rows.unit].astype(int)
        snapshot.arm = np.zeros(units.max() + 1, int)
        snapshot.arm[units] = arm
    if predicts:
        snapshot.future = in_ratio(
            StageAllocation(snapshot.open).ratio(protocol), subject_rows.rows[0] - len(snapshot.arm)
        )
