"""Arms that are dropped, against MAMS; and allocation that follows the results, against adaptr."""

import dataclasses

import numpy as np
from scipy import special

import pymc_gpdesign as gpd

from models import QUIET
from scorecard import compare, finish
from several import ADAPTIVE, DOSE_FIGURES, DOSE_RULES, ONE_WORKS, adaptive, doses, gains, rates

REPS, ADAPTIVE_REPS = 40_000, 10_000
NAMES = ["power", "claimed", "leading", "false_claim", "expected_n"]


def dose_figures(truth, sizes, at=None):
    sims = gpd.simulate(doses(), gains(*truth), sizes, reps=REPS, **QUIET)
    return gpd.operating_characteristics(sims, DOSE_RULES, at).sel(hypothesis="a")


for truth, exact in DOSE_FIGURES.items():
    found = dose_figures(truth, 220).isel(n=0)
    errors = np.array([found[f"{name}_se"] for name in NAMES])
    compare(f"doses {truth}", [found[name] for name in NAMES], exact, 3 * errors)

between = [150, 190, 230]
lines, direct = dose_figures(ONE_WORKS, [120, 280], between), dose_figures(ONE_WORKS, between)
compare("lines", *(own[NAMES[:3]].to_dataarray() for own in (lines, direct)), 0.01)

# Calibration keeps the gap between the probits, so the template has that gap at a wrong level.
shape = dataclasses.replace(DOSE_RULES, success=special.ndtr([2.6, 1.7]))
for looks, rules, n_start, z, n in (
    ((1, 2), shape, 180, [3.0681, 2.1694], 44),
    ((1,), gpd.Rules(require="any"), 350, 2.1603, 84),
):
    result = gpd.find_sample_size(
        doses(looks=looks),
        null=gains(0, 0, 0, 0),
        alternative=gains(*ONE_WORKS),
        alpha=0.05,
        power=0.9,
        n_start=n_start,
        rules=rules,
        power_of="a",
        leading=True,
        reps=REPS,
        **QUIET,
    )
    compare(f"looks {looks}, searched z", special.ndtri(result.rules.success), z, 0.03)
    compare(f"looks {looks}, searched n per arm", result.n / 5, n, 0.03 * n)

for (full, truth), exact in ADAPTIVE.items():
    design, rules = adaptive(full)
    sims = gpd.simulate(
        design, rates(*truth, full=full), 300, reps=ADAPTIVE_REPS, stop_under=rules, **QUIET
    )
    trials = gpd.trial_outcomes(sims, rules).isel(n=0)
    claimed, subjects = trials["claimed"].values, trials["arm_subjects"].values
    each = np.column_stack(
        [
            claimed[:, :3].any(axis=1),
            claimed[:, 1],
            claimed[:, 3:].any(axis=1),
            subjects.sum(axis=1),
            subjects,
            subjects @ truth,
        ]
    )
    errors = each.std(axis=0) * np.sqrt(1 / ADAPTIVE_REPS + 1 / 200_000)
    compare(f"adaptive {truth}{', with a lag' * full}", each.mean(axis=0), exact, 3 * errors)
finish()
