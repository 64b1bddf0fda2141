"""Redesign the ORVAC vaccine trial, as Hagar and McGree do: 16 analyses, IP and FP, Cox's loss."""

from pathlib import Path

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

from options import parser_for

with pm.Model() as model:
    time, event, arm = (pm.Data(name, np.ones(3)) for name in ("time", "event", "arm"))
    theta = pm.Normal("theta", 0, 10)
    pm.Potential("loss", -survival.cox_loss(theta * arm, time, event))

# The control arm's hazard in each month, from the authors' five-knot spline.
months, rates = np.loadtxt(
    Path(__file__).with_name("orvac_hazard.csv"), delimiter=",", skiprows=1
).T
PREDICTIVES = {"breslow": survival.Breslow(), "spline": survival.Spline()}


def design(predictive):
    return gpd.Design(
        model,
        target="theta",
        upper=0,
        looks=np.linspace(1, 4, 16),
        predictive=PREDICTIVES[predictive],
        method="laplace",
    )


def trial(log_hazard_ratio):
    return survival.Trial(
        hazard=survival.Piecewise(months[:-1], rates),
        log_hazard_ratio=log_hazard_ratio,
        accrual_rate=50 / 3,
        follow_up=30,
    )


def rules(gamma=0.975):
    return gpd.Rules(
        success=gamma, interim_success=np.linspace(0.97, 0.9, 15).round(3), futility=0.05
    )


def main(arguments=None):
    parser = parser_for(__doc__, reps=1000, draws=500)
    parser.add_argument("predictive", nargs="?", choices=PREDICTIVES, default="breslow")
    parser.add_argument("--seed", type=int, default=1, help="of the search")
    options = parser.parse_args(arguments)
    analysis, name = design(options.predictive), f"orvac_{options.predictive}"
    effort = {"reps": options.reps, "predictive_draws": options.draws}
    result = gpd.find_sample_size(
        analysis,
        null=trial(0),
        alternative=trial(-0.2),
        alpha=0.05,
        power=0.8,
        n_start=115,
        rules=rules(),
        random_seed=options.seed,
        **effort,
    )
    print(result.summary())
    direct = None
    if options.check:
        sims = gpd.simulate(
            analysis, trial(-0.2), [135, 165, 195], stop_under=result.rules, random_seed=2, **effort
        )
        direct = gpd.operating_characteristics(sims, result.rules)
    gpd.save(result, options.output / f"{name}.nc")
    gpd.plot_stopping(
        result,
        simulated=direct,
        against="sample_size",
        var_names="success",
        target=0.8,
        cols=["analysis"],
    ).savefig(options.output / f"{name}.png")
    gpd.report(result, options.output / f"{name}.html", title="Redesign of the ORVAC trial")
    print(f"\nSaved {name}.png, {name}.html and {name}.nc in {options.output}")


if __name__ == "__main__":
    main()
