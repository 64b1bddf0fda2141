"""The six survival designs of Hagar and McGree's Table 1, from three simulations."""

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from options import parser_for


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


def main(arguments=None):
    options = parser_for(__doc__, reps=10_000, draws=1000).parse_args(arguments)
    effort = {"reps": options.reps, "predictive_draws": options.draws}
    estimated, direct = {}, {}
    for numbers, job in SIMULATIONS.items():
        sims = gpd.simulate(*job, [45, 95], random_seed=1, **effort)
        checks = (
            gpd.simulate(*job, [40, 70, 120], random_seed=2, **effort) if options.check else None
        )
        for number in numbers:
            label, rules = f"Design {number}", RULES[number]
            found = estimated[label] = gpd.operating_characteristics(sims, rules, range(30, 141))
            print(
                f"{label}: power at n = 40, 70, 100 is",
                found["power"].sel(n=[40, 70, 100]).values.round(3),
            )
            if checks is not None:
                direct[label] = gpd.operating_characteristics(checks, rules)
    plot = gpd.plot_power(estimated, simulated=direct or None, cols=["design"], col_wrap=2)
    plot.savefig(options.output / "survival_designs.png")
    print(f"\nSaved survival_designs.png in {options.output}")


if __name__ == "__main__":
    main()
