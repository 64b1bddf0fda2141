"""A design's log density on a data set, beside that of a model that was built on those data."""

import numpy as np
import pytensor

from pymc_gpdesign.posterior.model import INTERPRETED, named_point
from pymc_gpdesign.posterior.model.problem.evaluation import evaluator
from pymc_gpdesign.trial.design.design import problem_of


def log_densities(design, data, model, arrange=lambda name, value: value):
    """Return the two at one random point. `arrange` puts each value in the model's order."""
    problem = problem_of(design)
    graph, layout = problem.graph, problem.layout(data)
    offset = np.random.default_rng(0).normal(0, 0.3, layout.size)
    [found] = evaluator(problem, "logp", lambda: [graph.logp], data)(offset)
    point = named_point(graph.model, layout.start + offset, layout.shapes)
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    logp = pytensor.function(values, model.logp(), mode=INTERPRETED)
    expected = logp(*(arrange(name, value) for name, value in point.items()))
    assert np.isfinite(expected)
    return float(found), float(expected)
