"""Detects a loss that was added to the log density, where it should have been subtracted."""

import itertools

import numpy as np

from pymc_gpdesign.posterior.model.problem.batch import Data
from pymc_gpdesign.posterior.model.problem.evaluation import data_logp_at, data_logp_near_start
from pymc_gpdesign.posterior.model.problem.model_graph import LEARNING_RATE
from pymc_gpdesign.posterior.model.problem.problem import Problem

MAX_PROFILED_PARAMETERS = 6
MAX_ROWS = 500
# Offsets of one parameter from the initial point. They span outcomes on any usual scale.
_MAGNITUDES = 4.0 ** np.arange(-7, 15)
PROFILE_OFFSETS = np.r_[-_MAGNITUDES[::-1], 0, _MAGNITUDES]


def has_wrong_sign(problem: Problem, data: Data) -> bool:
    """Return whether a model with Potentials has a minimum near the data, in place of a maximum.

    The log density without the priors is profiled along each of the first few parameters. The sign
    is wrong if some profile falls and then rises, and none turns in any other way.
    """
    graph = problem.graph
    if not (graph.model.potentials and graph.continuous):
        return False
    data = data | {LEARNING_RATE: np.ones(())}
    shortened = {name: value[:MAX_ROWS] if value.ndim else value for name, value in data.items()}
    if data_logp_near_start(problem, shortened) is not None:
        data = shortened

    size = problem.layout(data).size
    has_minimum = False
    for direction in np.eye(min(MAX_PROFILED_PARAMETERS, size), size):
        signs = _slope_signs(data_logp_at(problem, data, PROFILE_OFFSETS[:, None] * direction))
        if signs == [-1, 1]:
            has_minimum = True
        elif len(signs) > 1:
            return False
    return has_minimum


def _slope_signs(profile: np.ndarray) -> list[float]:
    """Return 1 for each rising stretch of the profile, and -1 for each falling one, in order."""
    profile = profile[np.isfinite(profile)]
    changes = np.diff(profile)
    rounding_error = 1e-9 * np.maximum(np.abs(profile[1:]), np.abs(profile[:-1]))
    signs = np.sign(changes[np.abs(changes) > rounding_error])
    return [sign for sign, _ in itertools.groupby(signs)]
