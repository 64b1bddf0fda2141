"""Two endpoints, against exact values that agree with Sozu, Sugimoto, Hamasaki and Evans."""

import numpy as np

import pymc_gpdesign as gpd

from models import QUIET
from reference import binomial_se
from scorecard import compare, finish
from several import BOTH, EITHER, ENDPOINTS, JOINT, effects, endpoints

REPS, EFFECTS = 40_000, (0.47, 0.48)
KINDS = {"both": (ENDPOINTS, BOTH), "either": (ENDPOINTS, EITHER), "joint": (JOINT, BOTH)}
# By correlation: the least n for power 0.8, and the power there.
LEAST = {
    0.0: {"both": (92, 0.8034), "either": (50, 0.8004), "joint": (94, 0.8018)},
    0.3: {"both": (90, 0.8049), "either": (56, 0.8004), "joint": (93, 0.8051)},
    0.5: {"both": (87, 0.8010), "either": (61, 0.8027), "joint": (91, 0.8048)},
    0.8: {"both": (82, 0.8040), "either": (70, 0.8021), "joint": (85, 0.8030)},
}
# Errors of "both" at (0, 0) and (0, 0.48), and of "either"; and its threshold for 0.025.
ERRORS = {
    0.0: (0.0006, 0.0226, 0.0248, 0.98742),
    0.3: (0.0024, 0.0245, 0.0242, 0.98708),
    0.5: (0.0046, 0.0249, 0.0232, 0.98652),
    0.8: (0.0110, 0.0250, 0.0201, 0.98432),
}
# An early stop, both at one look, both at any looks, and the mean number of subjects.
TWO_LOOKS = {
    EFFECTS: (0.2160, 0.8035, 0.8049, 160.56),
    (0, 0): (0.0005, 0.0042, 0.0044, 179.96),
    (0, 3): (0.0050, 0.0244, 0.0244, 179.55),
}


def simulated(truth, n, rho=0.5, kind="both", **options):
    design = endpoints(rho, KINDS[kind][0], **options)
    return gpd.simulate(design, effects(*truth, rho), n, reps=REPS, **QUIET)


def shares(label, found, expected):
    compare(label, found, expected, 3 * binomial_se(expected, REPS))


def power(sims, rules, n=None):
    return gpd.operating_characteristics(sims, rules, n)["power"].values


for rho, least in LEAST.items():
    for kind, (n, exact) in least.items():
        hypotheses, rules = KINDS[kind]
        shares(f"{kind}, rho {rho}", power(simulated(EFFECTS, n, rho, kind), rules), exact)
        nulls = [(0, 0)] if kind == "either" else [(0, 3), (3, 0)]
        result = gpd.find_sample_size(
            endpoints(rho, hypotheses),
            null=[effects(*own, rho) for own in nulls],
            alternative=effects(*EFFECTS, rho),
            alpha=0.025,
            power=0.8,
            n_start=75,
            rules=rules,
            **QUIET,
        )
        compare(f"{kind}, rho {rho}, searched n", result.n, n, 0.03 * n)
    *errors, threshold = ERRORS[rho]
    both = [power(simulated(own, least["both"][0], rho), BOTH) for own in ((0, 0), (0, 0.48))]
    null = simulated((0, 0), least["either"][0], rho)
    shares(f"errors, rho {rho}", np.concatenate([*both, power(null, EITHER)]), errors)
    tuned = gpd.calibrate(null, gpd.Rules(require="any"), alpha=0.025).success
    slack = 3 * binomial_se(0.025, REPS) * (1 - threshold) / 0.025
    compare(f"threshold for either, rho {rho}", tuned, threshold, slack)

for truth, (*exact, subjects) in TWO_LOOKS.items():
    sims, levels = simulated(truth, 45, looks=(1, 2)), (0.995, 0.978)
    found = gpd.operating_characteristics(sims, gpd.Rules(success=levels)).isel(n=0)
    kept = gpd.trial_outcomes(sims, gpd.Rules(success=levels, require="each"))["claimed"]
    figures = [found["success"][0], found["power"], kept.all("hypothesis").mean()]
    shares(f"two looks at {truth}", figures, exact)
    slack = 6 * found["expected_n_se"].item() + 0.005
    compare(f"two looks at {truth}, subjects", 2 * found["expected_n"], subjects, slack)

between = [60, 75, 90, 110]
for kind, (_, rules) in KINDS.items():
    ends, direct = (simulated(EFFECTS, sizes, kind=kind) for sizes in ([45, 130], between))
    compare(f"{kind}, lines", power(ends, rules, between), power(direct, rules), 0.01)
finish()
