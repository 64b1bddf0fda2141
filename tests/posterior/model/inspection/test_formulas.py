import numpy as np
import pymc as pm

from pymc_gpdesign import survival
from pymc_gpdesign.posterior.model import formulas

import zoo
from models import survival_data


def test_a_model_reads_as_it_was_written():
    with pm.Model() as model:
        time, event, arm = survival_data()
        site, omega = pm.Data("site", np.zeros(3, int)), pm.Data("omega", 1.0)
        theta, u = pm.Normal("theta", 0, 10), pm.Exponential("u", 4, shape=2)
        eta = pm.Deterministic("eta", theta * (arm - 0.5) - (u[site] + 1))
        pm.Poisson("count", pm.math.exp(eta) / (2 * time), observed=event)
        pm.Potential(
            "loss", -omega * (survival.cox_loss(eta, time, event) + abs(u[1:] - theta).sum())
        )
    assert formulas(model).splitlines() == [
        "theta ~ Normal(mu=0, sigma=10)",
        "u ~ Exponential(mu=0.25)",
        "eta = theta * (arm - 0.5) - (u[site] + 1)",
        "event ~ Poisson(mu=exp(eta) / (2 * time))",
        "loss: the log density gains -omega * (cox_loss(eta, time, event) + sum(abs(u[1:] - "
        "theta)))",
    ]


def test_every_variable_of_the_zoo_has_its_line():
    for make in zoo.ORDINARY + zoo.HARD:
        model = make()[0].model
        lines = formulas(model).splitlines()
        assert len(lines) == len(model.basic_RVs + model.deterministics + model.potentials)
        assert all(any(line.startswith(f"{rv.name} ~ ") for line in lines) for rv in model.free_RVs)


def test_a_design_matrix_reads_as_its_columns():
    with pm.Model() as model:
        arm, age, y = (pm.Data(name, np.zeros(3)) for name in ("arm", "age", "y"))
        matrix = pm.math.stack([pm.math.ones_like(age), arm, age], axis=1)
        pm.Normal("seen", matrix @ pm.Normal("beta", shape=3), 2, observed=y)
    assert formulas(model).endswith("y ~ Normal(mu=columns(1, arm, age) @ beta, sigma=2)")
