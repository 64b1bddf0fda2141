"""Redesign the ORVAC vaccine trial, as Hagar and McGree do: 16 analyses, IP and FP, Cox's loss."""

import argparse
from pathlib import Path

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd
from pymc_gpdesign import survival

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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("predictive", nargs="?", choices=PREDICTIVES, default="breslow")
    predictive = parser.parse_args().predictive
    result = gpd.find_sample_size(
        design(predictive),
        null=trial(0),
        alternative=trial(-0.2),
        alpha=0.05,
        power=0.8,
        n_start=115,
        rules=rules(),
        reps=1000,
        predictive_draws=500,
        random_seed=1,
    )
    print(result.summary())
    Path("output").mkdir(exist_ok=True)
    gpd.save(result, f"output/orvac_{predictive}.nc")
    gpd.plot_stopping(result).savefig(f"output/orvac_{predictive}_stopping.png")
    print(f"\nSaved output/orvac_{predictive}.nc and output/orvac_{predictive}_stopping.png")
