"""Sample sizes and decision thresholds for trials analysed with PyMC models.

Examples
--------
The examples of every function and class go on from this one, and use the names that it defines.

A trial asks whether a normal mean is above 0. It has an interim analysis after n subjects, and a
final one after 2n.

>>> import numpy as np
>>> import pymc as pm
>>> import pymc_gpdesign as gpd
>>> with pm.Model() as model:
...     y = pm.Data("y", np.zeros(3))  # each simulated trial replaces these values
...     mu = pm.Normal("mu", 0, 1e4)
...     obs = pm.Normal("obs", mu, 1, observed=y)
>>> design = gpd.Design(model, target="mu", lower=0, looks=(1, 2))

A scenario says how the data arise, and the rules say when a trial stops.

>>> def generate(rng, n, truth):
...     return {"y": rng.normal(truth, 1, n)}
>>> null = gpd.Scenario(generate, truth=0)
>>> alternative = gpd.Scenario(generate, truth=0.3)
>>> rules = gpd.Rules(success=0.98, posterior_futility=0.2)

Simulate trials at two sizes. Any rules can be applied to them afterwards.

>>> sims = gpd.simulate(
...     design, alternative, n=[30, 60], reps=2000, random_seed=1, progressbar=False
... )
>>> null_sims = gpd.simulate(design, null, n=[30, 60], reps=2000, random_seed=1, progressbar=False)

Or search for the least n with 80% power, under thresholds that are tuned to a type I error rate
of 5%.

>>> result = gpd.find_sample_size(
...     design,
...     null=null,
...     alternative=alternative,
...     alpha=0.05,
...     power=0.8,
...     n_start=30,
...     rules=gpd.Rules(posterior_futility=0.2),
...     reps=2000,
...     random_seed=1,
...     progressbar=False,
... )
"""

from pymc_gpdesign import survival
from pymc_gpdesign.common import messages as _messages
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

_messages.show_by_default()
