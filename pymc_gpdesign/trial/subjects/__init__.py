"""How the arrays of a data set belong to subjects, so that they can be cut and joined."""

from pymc_gpdesign.trial.subjects.combined import COMBINATIONS, Combine, CombinedLayout
from pymc_gpdesign.trial.subjects.layout import RowLayout, SubjectLayout
from pymc_gpdesign.trial.subjects.prefixes import PROBES
from pymc_gpdesign.trial.subjects.rows import (
    Names,
    SubjectRows,
    mask_name,
    masked_in,
    probed,
    without_gaps,
)

__all__ = [
    "COMBINATIONS",
    "PROBES",
    "Combine",
    "CombinedLayout",
    "Names",
    "RowLayout",
    "SubjectLayout",
    "SubjectRows",
    "mask_name",
    "masked_in",
    "probed",
    "without_gaps",
]
