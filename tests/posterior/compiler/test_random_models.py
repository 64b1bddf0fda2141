"""Small random models: the compiled density, gradient and Hessian are PyMC's, at any size."""

import numpy as np
import pymc as pm
import pytensor
import pytest

from pymc_gpdesign.posterior.compiler import prepared_row
from pymc_gpdesign.posterior.methods.parts.log_density import logp_derivatives
from pymc_gpdesign.posterior.methods.parts.modes.newton import Objective, with_hessian
from pymc_gpdesign.posterior.model import Batch
from pymc_gpdesign.trial.design.design import Design, problem_of

transforms = pm.distributions.transforms
REAL = [
    lambda name, **shape: pm.Normal(name, 0.3, 2, **shape),
    lambda name, **shape: pm.StudentT(name, 4, **shape),
    lambda name, **shape: pm.Uniform(name, -2, 3, **shape),
    lambda name, **shape: pm.TruncatedNormal(name, 0, 1, lower=-1, **shape),
    lambda name, **shape: pm.Beta(name, 2, 3, **shape),
    lambda name, **shape: pm.Logistic(name, transform=transforms.Interval(-4, 5), **shape),
]
POSITIVE = [
    lambda name: pm.HalfNormal(name, 2),
    lambda name: pm.Gamma(name, 3, 2),
    lambda name: pm.InverseGamma(name, 3, 2),
    lambda name: pm.LogNormal(name, default_transform=transforms.log_exp_m1),
]
# Each is a family, from a linear predictor and a positive parameter, and its outcomes.
FAMILIES = [
    (lambda eta, s: (pm.Normal, {"mu": eta, "sigma": s}), lambda rng, n: rng.normal(size=n)),
    (lambda eta, s: (pm.StudentT, {"nu": 2 + s, "mu": eta}), lambda rng, n: rng.normal(size=n)),
    (lambda eta, s: (pm.Bernoulli, {"logit_p": s * eta}), lambda rng, n: rng.integers(2, size=n)),
    (
        lambda eta, s: (pm.NegativeBinomial, {"mu": pm.math.exp(eta), "alpha": s}),
        lambda rng, n: rng.poisson(2, n),
    ),
    (
        lambda eta, s: (pm.Gamma, {"alpha": s, "beta": pm.math.exp(-eta)}),
        lambda rng, n: rng.exponential(size=n),
    ),
]


def random_model(seed):
    """The model, and a function that draws its data. Odd seeds have an exact Hessian."""
    rng = np.random.default_rng(seed)

    def any_of(choices):
        return choices[rng.integers(len(choices))]

    family, outcomes = any_of(FAMILIES)

    def draw(n, groups):
        group = np.r_[np.arange(groups), rng.integers(groups, size=n - groups)]
        pair = rng.integers(2, size=(n, 2))
        return {"y": outcomes(rng, n), "x": rng.normal(size=(n, 2)), "group": group, "pair": pair}

    with pm.Model() as model:
        y, x, group, pair = (pm.Data(name, value) for name, value in draw(5, 2).items())
        theta, scale = any_of(REAL)("theta"), any_of(POSITIVE)("scale")
        small = [
            lambda: any_of(REAL)("a") * x[:, 1],
            lambda: pm.math.stack([any_of(REAL)("a"), theta])[pair[:, 0]],
            lambda: any_of(REAL)("a") * x[pair[:, 1], 0],
        ]
        large = [
            lambda: x @ any_of(REAL)("b", shape=2),
            lambda: scale * any_of(REAL)("u", shape=group.max() + 1)[group],
            lambda: any_of(REAL)("m", shape=(2, 2))[pair[:, 0], 1 - pair[:, 1]],
            lambda: pm.Dirichlet("w", np.ones(3))[pair.sum(axis=1)],
            lambda: pm.Normal("o", [-1, 1], transform=transforms.ordered)[pair[:, 0]],
        ]
        chosen = [any_of(small)] if seed % 2 else [large[i] for i in rng.permutation(5)[:2]]
        eta = theta * x[:, 0] + sum(term() for term in chosen)
        kind, parameters = family(eta, scale)
        if rng.random() < 0.5:
            kind("outcome", **parameters, observed=y)
        else:
            pm.Potential("outcome", 0.7 * pm.logp(kind.dist(**parameters), y).sum())
        if rng.random() < 0.5:
            pm.Potential("penalty", -pm.math.log1pexp(eta[pm.math.eq(pair[:, 0], 1)]).sum())
    return model, draw


@pytest.mark.parametrize(
    "seed",
    [
        1,
        *(
            pytest.param(k, marks=[pytest.mark.slow, pytest.mark.extended])
            for k in (0, *range(2, 8))
        ),
    ],
)
def test_the_compiled_derivatives_are_pymcs(seed):
    model, draw = random_model(seed)
    problem, rng = problem_of(Design(model, target="theta", lower=0)), np.random.default_rng(seed)
    with pytensor.config.change_flags(cxx=""):
        logp, gradient = (f(mode="FAST_COMPILE") for f in (model.compile_logp, model.compile_dlogp))
    for n, groups in ((7, 2), (40, 5), (3, 3)):
        data = draw(n, groups)
        pm.set_data(data, model=model)
        batch, layout = problem.resolve(Batch.of(data)), problem.layout(data)
        x = layout.start + rng.normal(0, 0.3, layout.size)

        def point(x, shapes=layout.shapes):
            pieces = np.split(x, np.cumsum([np.prod(shape, dtype=int) for shape in shapes]))
            named = zip(model.value_vars, pieces[:-1], shapes, strict=True)
            return {value.name: piece.reshape(shape) for value, piece, shape in named}

        derivatives = logp_derivatives(problem, batch, layout, hessian=True)
        kernel, p = derivatives.kernel, layout.size
        [found] = kernel.at(x[None], batch[0])
        assert derivatives.has_hessian == seed % 2
        if not derivatives.has_hessian:
            prepared = prepared_row(kernel.prepare, kernel.rows(batch)[0])
            found = with_hessian(Objective.exact(derivatives), prepared, x, found, np.ones(p), 0.0)
        steps = 1e-5 * np.eye(p)
        hessian = [(gradient(point(x + h)) - gradient(point(x - h))) / 2e-5 for h in steps]
        assert found[0] == pytest.approx(logp(point(x)), rel=1e-10)
        np.testing.assert_allclose(found[1 : p + 1], gradient(point(x)), rtol=1e-7, atol=1e-8)
        np.testing.assert_allclose(found[2 * p + 2 :], np.ravel(hessian), rtol=1e-5, atol=1e-6)
