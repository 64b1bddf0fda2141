"""Designs from `optimize_design`, judged by their exact characteristics."""

import time

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from event_trials import cox_design
from models import QUIET, beta_binomial, binary
from scorecard import finish, record
from two_arms import best_two_stage, difference, exact_binomial, exact_normal, two_means

# By the number of analyses and the most subjects per arm, from numerical optimization.
OPTIMA = {(2, None): 190.38, (3, None): 168.66, (3, 144): 174.77}

for (analyses, n_max), optimum in OPTIMA.items():
    start = time.perf_counter()
    result = gpd.optimize_design(
        gpd.Design(two_means(True), target="d", lower=0),
        null=difference(0),
        alternative=difference(0.4),
        alpha=0.025,
        power=0.9,
        n_start=100,
        analyses=analyses,
        n_max=n_max,
        **QUIET,
    )
    seconds, sizes = time.perf_counter() - start, result.sample_sizes
    (error, null), (power, other) = (exact_normal(sizes, result.rules, d) for d in (0, 0.4))
    record(
        f"{analyses} analyses, n_max {n_max}",
        null + other <= 1.02 * optimum and error <= 0.0265 and power >= 0.893 and seconds < 120,
        f"{sizes}, mean size {null + other:.2f} against {optimum}, error {error:.4f}, "
        f"power {power:.4f}, {seconds:.0f} s",
    )

for rate, power in ((0.4, 0.8), (0.4, 0.9), (0.45, 0.8)):
    start = time.perf_counter()
    result = gpd.optimize_design(
        gpd.Design(beta_binomial(), target="p", lower=0.2),
        null=binary(0.2),
        alternative=binary(rate),
        alpha=0.05,
        power=power,
        n_start=30,
        analyses=2,
        minimize="null",
        **QUIET,
    )
    seconds, sizes = time.perf_counter() - start, result.sample_sizes
    (error, size), (reached, _) = (exact_binomial(sizes, result.rules, p) for p in (0.2, rate))
    best = best_two_stage(0.2, rate, 0.05, power, 70)
    record(
        f"a rate of {rate} against 0.2, power {power}",
        size <= 1.04 * best and error <= 0.051 and reached >= power - 0.002,
        f"{sizes}, mean size {size:.2f} against {best:.2f}, error {error:.4f}, "
        f"power {reached:.4f}, {seconds:.0f} s",
    )

null, alternative = (
    survival.Trial(
        hazard=survival.Exponential(0.5), log_hazard_ratio=own, accrual_rate=10, follow_up=3
    )
    for own in (0, -0.5)
)
wish = QUIET | {"null": null, "alternative": alternative, "alpha": 0.025, "power": 0.8}
design = cox_design(looks=(1, 2, 3))
best = gpd.optimize_design(design, n_start=150, analyses=3, minimize="alternative", **wish)
usual = gpd.find_sample_size(design, n_start=55, spending="obrien-fleming", **wish)
sizes = [own.confirmed["expected_n"].item() for own in (best, usual)]
record(
    "Cox's loss",
    bool(best.confirmed["met"]) and sizes[0] < sizes[1],
    f"{best.sample_sizes}, mean size {sizes[0]:.1f} against O'Brien-Fleming's {sizes[1]:.1f}",
)
finish()
