"""How often the 95% intervals of whole searches cover the truth, for a normal mean."""

import logging
import warnings

import numpy as np

import pymc_gpdesign as gpd

import closed_form
from models import normal, normal_design
from scorecard import finish, record

SEEDS = 200

logging.getLogger("pymc_gpdesign").setLevel(logging.WARNING)
with warnings.catch_warnings(record=True) as caught:
    results = [
        gpd.find_sample_size(
            normal_design(),
            null=normal(0),
            alternative=normal(closed_form.EFFECT),
            alpha=closed_form.ALPHA,
            power=closed_form.POWER,
            n_start=closed_form.N_START,
            reps=closed_form.REPS,
            mcmc_check=False,
            random_seed=seed,
            cores=1,
            progressbar=False,
        )
        for seed in range(SEEDS)
    ]
shares = np.mean([closed_form.covers(result, None) for result in results], axis=0)
for name, share in zip(("power", "n"), shares, strict=True):
    record(
        f"the interval for {name}", 0.9 <= share <= 0.99, f"covers in {share:.1%} of {SEEDS} seeds"
    )
print(
    f"     {sum(bool(result.notes) for result in results)} searches warned: "
    f"{[str(w.message) for w in caught]}"
)
finish()
