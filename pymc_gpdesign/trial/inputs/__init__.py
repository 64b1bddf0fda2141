"""What users hand over: tables, functions and Bambi models."""

from pymc_gpdesign.trial.inputs.bambi_models import from_bambi
from pymc_gpdesign.trial.inputs.cells import as_array, as_numbers, is_empty, is_numbers_as_text
from pymc_gpdesign.trial.inputs.columns import (
    ARM,
    STRATUM,
    Frame,
    as_data,
    columns_of,
    names_with_gaps,
    numeric_names,
    refuse_gaps,
)
from pymc_gpdesign.trial.inputs.headers import check_separator, with_headers
from pymc_gpdesign.trial.inputs.source_text import assignments, source_of, sources_of
from pymc_gpdesign.trial.inputs.spreadsheets import blank_rows, subject_columns, without_rows
from pymc_gpdesign.trial.inputs.user_code import ONE_AT_A_TIME, call, copied, draw_columns

__all__ = [
    "ARM",
    "ONE_AT_A_TIME",
    "STRATUM",
    "Frame",
    "as_array",
    "as_data",
    "as_numbers",
    "assignments",
    "blank_rows",
    "call",
    "check_separator",
    "columns_of",
    "copied",
    "draw_columns",
    "from_bambi",
    "is_empty",
    "is_numbers_as_text",
    "names_with_gaps",
    "numeric_names",
    "refuse_gaps",
    "source_of",
    "sources_of",
    "subject_columns",
    "with_headers",
    "without_rows",
]
