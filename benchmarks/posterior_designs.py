"""The median example and rpact's group sequential designs, at full size."""

import dataclasses

import numpy as np
from scipy import special

import pymc_gpdesign as gpd

import median
import reference
from models import QUIET, normal, normal_design
from reference import binomial_se
from scorecard import compare, finish, record

rules = gpd.Rules(success=reference.MEDIAN_GAMMA)
sims = gpd.simulate(median.design, median.alternative, [80, 180], **QUIET)
for lines in ("probit", "logit"):
    found = gpd.operating_characteristics(sims, rules, reference.MEDIAN_N, lines=lines)
    compare(f"median, {lines} lines", found["power"], reference.MEDIAN_POWER, 0.012)

exact, sampled = (
    gpd.simulate(
        dataclasses.replace(median.design, method=method), median.null, 80, reps=1000, **QUIET
    )
    for method in ("quadrature", "mcmc")
)
pp = special.expit(exact["logit_pp"])
z = ((special.expit(sampled["logit_pp"]) - pp) / np.sqrt(pp * (1 - pp) / sampled["ess"])).values
detail = f"mean {z.mean():.3f}, sd {z.std():.2f}, largest {abs(z).max():.1f} standard errors"
record("median, MCMC against quadrature", abs(z.mean()) < 0.1 and z.std() < 1.1, detail)

REPS = 200_000
for spending, expected in reference.RPACT.items():
    result = gpd.find_sample_size(
        normal_design(looks=(1, 2, 3)),
        null=normal(0),
        alternative=normal(0.2),
        alpha=0.025,
        power=0.8,
        n_start=50,
        spending=spending,
        reps=REPS,
        **QUIET,
    )
    label, z = f"rpact, {spending or 'constant'}", np.array(expected["z"])
    noise = binomial_se(special.ndtr(-z), REPS) * np.sqrt(2 * np.pi) * np.exp(z**2 / 2)
    compare(f"{label}, z", special.ndtri(np.broadcast_to(result.rules.success, 3)), z, 3 * noise)
    for name, found in (
        ("maximum_n", result.sample_sizes[-1]),
        ("mean_n", result.confirmed["expected_n"]),
    ):
        compare(f"{label}, {name}", found, expected[name], 0.03 * expected[name])
    # rpact's sizes are not whole numbers, and the thresholds have their own error.
    compare(
        f"{label}, stopping",
        np.diff(result.confirmed["success"], prepend=0),
        expected["success"],
        0.01,
    )
finish()
