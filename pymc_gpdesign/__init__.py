"""Sample sizes and decision thresholds for trials analysed with PyMC models."""

import logging as _logging

from pymc_gpdesign import survival
from pymc_gpdesign.common.warning import DesignWarning
from pymc_gpdesign.presentation.plots.arms_plot import plot_arms
from pymc_gpdesign.presentation.plots.boundaries_plot import plot_boundaries
from pymc_gpdesign.presentation.plots.claims_plot import plot_claims
from pymc_gpdesign.presentation.plots.diagnostics_plot import plot_diagnostics
from pymc_gpdesign.presentation.plots.lines_plot import plot_lines
from pymc_gpdesign.presentation.plots.power_plot import plot_power
from pymc_gpdesign.presentation.plots.stopping_plot import plot_stopping
from pymc_gpdesign.presentation.report import report
from pymc_gpdesign.sizing.calibration.updating import update_rules
from pymc_gpdesign.sizing.characteristics import operating_characteristics
from pymc_gpdesign.sizing.outcomes import trial_outcomes
from pymc_gpdesign.sizing.precision import required_reps
from pymc_gpdesign.sizing.predictive import predictive_probabilities
from pymc_gpdesign.trial.design import Design, MedianRate
from pymc_gpdesign.trial.inputs import from_bambi
from pymc_gpdesign.trial.protocol import Arms, Dates, Events, Hypothesis
from pymc_gpdesign.trial.rules import Rules
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.version import __version__
from pymc_gpdesign.workflow.analyze import analyze
from pymc_gpdesign.workflow.calibrate import calibrate
from pymc_gpdesign.workflow.diagnose import diagnose
from pymc_gpdesign.workflow.find_sample_size import find_sample_size
from pymc_gpdesign.workflow.operating_grid import operating_grid
from pymc_gpdesign.workflow.optimize_design import optimize_design
from pymc_gpdesign.workflow.replay import replay
from pymc_gpdesign.workflow.result import SampleSize
from pymc_gpdesign.workflow.save_and_load import load, save
from pymc_gpdesign.workflow.simulate import simulate

__all__ = [
    "Arms",
    "Dates",
    "Design",
    "DesignWarning",
    "Events",
    "Hypothesis",
    "MedianRate",
    "Rules",
    "SampleSize",
    "Scenario",
    "__version__",
    "analyze",
    "calibrate",
    "diagnose",
    "find_sample_size",
    "from_bambi",
    "load",
    "operating_characteristics",
    "operating_grid",
    "optimize_design",
    "plot_arms",
    "plot_boundaries",
    "plot_claims",
    "plot_diagnostics",
    "plot_lines",
    "plot_power",
    "plot_stopping",
    "predictive_probabilities",
    "replay",
    "report",
    "required_reps",
    "save",
    "simulate",
    "survival",
    "trial_outcomes",
    "update_rules",
]

# As in PyMC, messages show unless the application has set up logging itself.
_log = _logging.getLogger(__name__)
if not _logging.root.handlers and not _log.handlers:
    _log.setLevel(_logging.INFO)
    _log.addHandler(_logging.StreamHandler())
