"""The six survival designs of Hagar and McGree's Table 1, from three simulations."""

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd
from pymc_gpdesign import survival


def survival_data():
    return [pm.Data(name, np.ones(3)) for name in ("time", "event", "arm")]


with pm.Model() as exponential_model:
    time, event, arm = survival_data()
    theta = pm.Normal("theta", 0, np.sqrt(10))
    log_rate = pm.Normal("log_rate", 0, np.sqrt(10))
    pm.Potential("loss", -survival.exponential_loss(log_rate + theta * arm, time, event))

with pm.Model() as cox_model:
    time, event, arm = survival_data()
    theta = pm.Normal("theta", 0, np.sqrt(10))
    pm.Potential("loss", -survival.cox_loss(theta * arm, time, event))


def design(model, predictive):
    # An interim analysis at the last enrolment, and a final one after follow-up.
    return gpd.Design(
        model, target="theta", upper=0, looks=(1, 1), predictive=predictive, method="laplace"
    )


def trial(hazard, log_hazard_ratio):
    return survival.Trial(
        hazard=hazard, log_hazard_ratio=log_hazard_ratio, accrual_rate=10, follow_up=5
    )


exponential = design(exponential_model, survival.Exponential())
cox = design(cox_model, survival.Breslow())
weibull = survival.Weibull(0.08, 2.25)

# Each simulation serves two designs: one decides on PP at the end, the other on IP at the interim.
SIMULATIONS = {
    (1, 2): (exponential, trial(survival.Exponential(0.4), -0.8)),
    (3, 4): (exponential, trial(weibull, -1.145)),
    (5, 6): (cox, trial(weibull, -0.8)),
}
RULES = dict.fromkeys((1, 3, 5), gpd.Rules(success=(None, 0.99)))
RULES |= dict.fromkeys((2, 4), gpd.Rules(success=(0.99, None), interim_success=0.95))
RULES[6] = gpd.Rules(success=(0.95, None), interim_success=0.8)

if __name__ == "__main__":
    for numbers, (analysis, scenario) in SIMULATIONS.items():
        sims = gpd.simulate(analysis, scenario, [45, 95], reps=2000, random_seed=1)
        for number in numbers:
            found = gpd.operating_characteristics(sims, RULES[number], range(40, 101, 20))
            print(f"Design {number}: power at n = 40, 60, 80, 100 is", found["power"].values)
