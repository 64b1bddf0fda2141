"""Reads the user's model: its graphs, its data and the shapes of its parameters.

Other folders import from here, and never from the subfolders.
"""

from pymc_gpdesign.posterior.model.data_checks.codings import (
    EVENT,
    TIME,
    check_coding,
    check_codings,
)
from pymc_gpdesign.posterior.model.data_checks.indices import check_indices
from pymc_gpdesign.posterior.model.data_checks.log_density import (
    check_evaluates,
    explaining_errors,
    has_finite_initial_logp,
)
from pymc_gpdesign.posterior.model.data_checks.new_levels import check_new_levels, refuse_new_labels
from pymc_gpdesign.posterior.model.data_checks.support import check_support
from pymc_gpdesign.posterior.model.distributions import (
    distribution_text,
    draw_jointly,
    draw_scalars,
)
from pymc_gpdesign.posterior.model.fingerprint import density_near_start, model_digests
from pymc_gpdesign.posterior.model.graph_tools.compiler_messages import (
    announce_stage,
    quiet_compilers,
)
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import C_COMPILER, INTERPRETED
from pymc_gpdesign.posterior.model.graph_tools.digests import digest
from pymc_gpdesign.posterior.model.graph_tools.lookups import (
    OUT_OF_RANGE,
    Lookup,
    has_inner_lookups,
    lookups_of,
)
from pymc_gpdesign.posterior.model.graph_tools.traversal import depends_on, read_by_value, rebuilt
from pymc_gpdesign.posterior.model.inspection.censoring import (
    Censoring,
    censored_names,
    censored_variables,
    censoring_of,
    marked_as_survival,
    survival_columns,
)
from pymc_gpdesign.posterior.model.inspection.formulas import formulas
from pymc_gpdesign.posterior.model.inspection.frozen_statistics import (
    frozen_constants,
    frozen_scalar_data,
    misscaled_priors,
)
from pymc_gpdesign.posterior.model.inspection.latent_variables import LatentField, latent_field
from pymc_gpdesign.posterior.model.inspection.likelihoods import (
    check_generates,
    final_outcomes,
    likelihoods,
    target_at,
    unset_variables,
)
from pymc_gpdesign.posterior.model.inspection.loss_sign import has_wrong_sign
from pymc_gpdesign.posterior.model.inspection.losses import (
    has_loss,
    names_read_by_potentials,
    rate_tempers_data,
)
from pymc_gpdesign.posterior.model.inspection.subject_rows import (
    has_identical_rows,
    independent_length_groups,
    missing_subject_arrays,
    more_rows_change_logp,
)
from pymc_gpdesign.posterior.model.problem.batch import Batch, Data, stack_by_shape
from pymc_gpdesign.posterior.model.problem.evaluation import data_logp_near_start
from pymc_gpdesign.posterior.model.problem.graph_cache import refresh_graph
from pymc_gpdesign.posterior.model.problem.layout import (
    GROWING_PREDICTIVE,
    Layout,
    Shapes,
    join_flat,
    layouts_of,
    split_flat,
    typed_inputs,
    typed_values,
)
from pymc_gpdesign.posterior.model.problem.model_graph import (
    ADJUSTMENT,
    LEARNING_RATE,
    ModelGraph,
    copy_model,
    mixing_weights,
    shared_inputs,
)
from pymc_gpdesign.posterior.model.problem.model_with_data import (
    model_with_data,
    named_point,
    set_inputs,
)
from pymc_gpdesign.posterior.model.problem.problem import Problem
from pymc_gpdesign.posterior.model.problem.questions import BELOW, INSIDE, JointEvent, Questions
from pymc_gpdesign.posterior.model.problem.targets import (
    Targets,
    element_of,
    has_kinked_target,
    labels_of,
)
from pymc_gpdesign.posterior.model.rebuilding.formula_models import rebuild_formula_model
from pymc_gpdesign.posterior.model.rebuilding.model_functions import AdaptedFunction, adapt_function
from pymc_gpdesign.posterior.model.rebuilding.plain_arrays import with_data

__all__ = [
    "ADJUSTMENT",
    "BELOW",
    "C_COMPILER",
    "EVENT",
    "GROWING_PREDICTIVE",
    "INSIDE",
    "INTERPRETED",
    "LEARNING_RATE",
    "OUT_OF_RANGE",
    "TIME",
    "AdaptedFunction",
    "Batch",
    "Censoring",
    "Data",
    "JointEvent",
    "LatentField",
    "Layout",
    "Lookup",
    "ModelGraph",
    "Problem",
    "Questions",
    "Shapes",
    "Targets",
    "adapt_function",
    "announce_stage",
    "censored_names",
    "censored_variables",
    "censoring_of",
    "check_coding",
    "check_codings",
    "check_evaluates",
    "check_generates",
    "check_indices",
    "check_new_levels",
    "check_support",
    "copy_model",
    "data_logp_near_start",
    "density_near_start",
    "depends_on",
    "digest",
    "distribution_text",
    "draw_jointly",
    "draw_scalars",
    "element_of",
    "explaining_errors",
    "final_outcomes",
    "formulas",
    "frozen_constants",
    "frozen_scalar_data",
    "has_finite_initial_logp",
    "has_identical_rows",
    "has_inner_lookups",
    "has_kinked_target",
    "has_loss",
    "has_wrong_sign",
    "independent_length_groups",
    "join_flat",
    "labels_of",
    "latent_field",
    "layouts_of",
    "likelihoods",
    "lookups_of",
    "marked_as_survival",
    "misscaled_priors",
    "missing_subject_arrays",
    "mixing_weights",
    "model_digests",
    "model_with_data",
    "more_rows_change_logp",
    "named_point",
    "names_read_by_potentials",
    "quiet_compilers",
    "rate_tempers_data",
    "read_by_value",
    "rebuild_formula_model",
    "rebuilt",
    "refresh_graph",
    "refuse_new_labels",
    "set_inputs",
    "shared_inputs",
    "split_flat",
    "stack_by_shape",
    "survival_columns",
    "target_at",
    "typed_inputs",
    "typed_values",
    "unset_variables",
    "with_data",
]
