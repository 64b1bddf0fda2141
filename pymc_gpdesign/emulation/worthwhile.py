"""Whether a model's exact fits are too quick for an emulator to save anything.

That is judged from the model and its data, never from a clock, so a seed gives the same numbers
on any machine.
"""

from pymc_gpdesign.posterior.methods import BootstrapRate, SandwichRate
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.trial.analysis import method_counts

QUICK_METHODS = ("quadrature", "third_order")
# A quick fit has at most so many parameters, and so many of those times the numbers in its data.
MOST_PARAMETERS, MOST_WORK = 3, 3000
# A slower method may take up to this share of the fits.
MOST_SLOW_SHARE = 0.03


def fits_are_quick(job: Job, n: int, fitted: Data) -> bool:
    """Return whether this job's trials are quick to fit, given the arrays of some that were."""
    repetitions, counts = Repetitions(job, n), method_counts(fitted)
    quick = sum(counts["method", name] for name in QUICK_METHODS)
    if quick < (1 - MOST_SLOW_SHARE) * counts.total():
        return False
    if isinstance(repetitions.analyst.fitter.rate, SandwichRate | BootstrapRate):
        return False
    data = repetitions.example_data()
    parameters = repetitions.analyst.problem.layout(data).size
    work = parameters * sum(values.size for values in data.values())
    return parameters <= MOST_PARAMETERS and work <= MOST_WORK
