"""Reading the user's model: its graphs, its data and the shapes of its parameters."""

from pymc_gpdesign.posterior.model.batch import Batch, Data, stack_by_shape
from pymc_gpdesign.posterior.model.distributions import distribution_text, draw_scalars
from pymc_gpdesign.posterior.model.fingerprint import digest, model_parts
from pymc_gpdesign.posterior.model.generative import (
    final_outcomes,
    likelihoods,
    target_at,
    unset_variables,
)
from pymc_gpdesign.posterior.model.graph import (
    C_COMPILER,
    INTERPRETED,
    LEARNING_RATE,
    ModelGraph,
    copy_model,
    depends_on,
    shared_inputs,
)
from pymc_gpdesign.posterior.model.layout import (
    Layout,
    Shapes,
    join_flat,
    layouts_of,
    split_flat,
    typed_inputs,
)
from pymc_gpdesign.posterior.model.lifting import lift_data
from pymc_gpdesign.posterior.model.notices import announce_stage, quiet_compilers
from pymc_gpdesign.posterior.model.probes import forgotten_rows, has_wrong_sign, is_blank
from pymc_gpdesign.posterior.model.problem import Problem

__all__ = [
    "C_COMPILER",
    "INTERPRETED",
    "LEARNING_RATE",
    "Batch",
    "Data",
    "Layout",
    "ModelGraph",
    "Problem",
    "Shapes",
    "announce_stage",
    "copy_model",
    "depends_on",
    "digest",
    "distribution_text",
    "draw_scalars",
    "final_outcomes",
    "forgotten_rows",
    "has_wrong_sign",
    "is_blank",
    "join_flat",
    "layouts_of",
    "lift_data",
    "likelihoods",
    "model_parts",
    "quiet_compilers",
    "shared_inputs",
    "split_flat",
    "stack_by_shape",
    "target_at",
    "typed_inputs",
    "unset_variables",
]
