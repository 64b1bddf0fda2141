"""A normal mean with a flat prior, simulated without the package, for tests over many seeds."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from pymc_gpdesign.sizing.calibration.calibration import Calibration
from pymc_gpdesign.sizing.evidence.lines import LineOptions
from pymc_gpdesign.sizing.search.algorithm import search
from pymc_gpdesign.sizing.search.goal import SearchGoal
from pymc_gpdesign.trial.protocol.hypothesis import Interval
from pymc_gpdesign.trial.protocol.protocol import TrialProtocol

EFFECT, ALPHA, POWER, N_START, REPS = 0.2, 0.05, 0.8, 100, 2000


def simulations(truth, sizes, looks, reps, seed):
    """What `simulate` returns for this model."""
    subjects = np.outer(sizes, looks).astype(int)[:, None]
    added = np.diff(subjects, prepend=0)
    noise = np.random.default_rng(seed).normal(size=(len(sizes), reps, len(looks)))
    estimate = (truth * added + noise * np.sqrt(added)).cumsum(axis=2) / subjects
    sd = np.broadcast_to(subjects**-0.5, estimate.shape)
    arrays = {
        "logit_pp": special.log_ndtr(estimate / sd) - special.log_ndtr(-estimate / sd),
        "estimate": estimate,
        "posterior_sd": sd,
        "ci_lower": estimate - 1.96 * sd,
        "ci_upper": estimate + 1.96 * sd,
        "failed": np.zeros(estimate.shape, bool),
    }
    return xr.Dataset(
        {name: (("n", "rep", "analysis"), values) for name, values in arrays.items()}
        | {
            "truth": (("n", "rep"), np.full(estimate.shape[:2], float(truth))),
            "sample_size": (("n", "analysis"), subjects[:, 0]),
        },
        {"n": list(sizes), "rep": np.arange(reps), "analysis": np.arange(len(looks)) + 1},
        {"looks": json.dumps(list(looks)), "lower": 0.0, "upper": np.inf, "random_seed": str(seed)},
    )


@dataclass
class TrialSource:
    seed: int
    uses_predictive = is_steered = False
    nulls, reps = ("null",), REPS
    protocol = TrialProtocol.of_target((1,), Interval("mu", 0, np.inf))

    def expect(self, n, trials):
        pass

    def shortfall(self, n):
        return None

    def __call__(self, hypothesis, n, round=0, reps=None, **_):
        is_null = hypothesis == "null"
        return simulations(
            0 if is_null else EFFECT, [n], (1,), reps or REPS, [self.seed, is_null, n, round]
        )


def goal(rules, confirm=False, **options):
    calibration = Calibration(rules, ALPHA, None, True, "success")
    return SearchGoal(calibration, POWER, N_START, None, LineOptions(), confirm, 0.95, 2, **options)


def covered(seed, rules):
    return covers(search(TrialSource(seed), goal(rules)), rules)


def covers(result, rules):
    """Whether a result's intervals hold the true power of its rules, and the true n."""
    power = special.ndtr(EFFECT * result.n**0.5 - special.ndtri(result.rules.success))
    z = special.ndtri(1 - ALPHA if rules is None else rules.success)
    n = np.ceil(((z + special.ndtri(POWER)) / EFFECT) ** 2)
    found, (lower, upper) = result.estimated, result.n_interval
    return found["power_lower"] <= power <= found["power_upper"], lower <= n <= upper
