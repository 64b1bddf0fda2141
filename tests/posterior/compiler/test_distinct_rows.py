"""Sums over the distinct rows equal PyMC's sums over all of them. Nothing here compiles a model."""

import functools
from collections import Counter

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.graph.traversal import toposort

from pymc_gpdesign.posterior.compiler import (
    count_rows,
    gradient_of,
    ignores_order,
    with_counted_rows,
)
from pymc_gpdesign.posterior.compiler.row_counts import Distinct
from pymc_gpdesign.posterior.model import Batch, layouts_of, typed_inputs
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import INTERPRETED, compiling
from pymc_gpdesign.trial.design.design import Design, problem_of

pytestmark = pytest.mark.lowest_versions


def draw(rng, n):
    return {
        "arm": rng.integers(2, size=n),
        "y": rng.integers(3, size=n),
        "x": 1.0 * rng.integers(2, size=(n, 2)),
        "other": 1.0 * rng.integers(3, size=n // 2 + 1),
    }


def cutpoints():
    return pm.Normal("cutpoints", [-1, 1], transform=pm.distributions.transforms.ordered)


def linear(theta, arm, x):
    return theta * arm + x @ pm.Normal("beta", shape=2)


def loss(terms):
    return pm.Potential("loss", -terms)


def pairs(first, second):
    return first[:, None] - second[None]


def logistic_loss(theta, arm, x, y, **_):
    eta = linear(theta, arm, x)
    loss(pt.logaddexp(0, eta).sum() - y @ eta)


def two_likelihoods(theta, arm, x, y, **_):
    pm.Poisson("count", pt.exp(theta * arm), observed=y)
    pm.Normal("level", theta * arm, observed=x[:, 0])


def standardized(theta, arm, x, y, **_):
    risk = pm.math.invlogit(linear(theta, arm, x))
    pm.Binomial("count", 2, risk, observed=y)
    pm.Deterministic("target", risk.mean())


def centred(theta, arm, y, **_):
    eta = pt.tanh(theta * arm)
    loss(((y - eta + eta.mean()) ** 2).sum() / eta.shape[0])


# Each model, with the number of tables of distinct rows that it should get.
MODELS = {
    "logistic": (
        1,
        lambda theta, arm, x, y, **_: pm.Bernoulli(
            "o", logit_p=linear(theta, arm, x), observed=y // 2
        ),
    ),
    "sites": (
        1,
        lambda theta, arm, y, **_: pm.Bernoulli(
            "o", logit_p=theta * pm.Normal("u", shape=3)[y], observed=arm
        ),
    ),
    "ordinal": (
        1,
        lambda theta, arm, y, **_: pm.OrderedLogistic("o", theta * arm, cutpoints(), observed=y),
    ),
    "probit": (
        1,
        lambda theta, arm, y, **_: pm.OrderedProbit("o", theta * arm, cutpoints(), observed=y),
    ),
    "softmax": (
        1,
        lambda theta, x, y, **_: pm.Categorical(
            "o", logit_p=theta * (x @ pm.Normal("beta", shape=(2, 3))), observed=y
        ),
    ),
    "simplex by arm": (
        1,
        lambda arm, y, **_: pm.Categorical(
            "o", pm.Dirichlet("p", np.ones((2, 3)))[arm], observed=y
        ),
    ),
    "zero-inflated": (
        1,
        lambda theta, arm, y, **_: pm.ZeroInflatedPoisson(
            "o", pm.Beta("psi", 2, 2), pt.exp(theta * arm), observed=y
        ),
    ),
    "hurdle": (
        1,
        lambda theta, arm, y, **_: pm.HurdlePoisson(
            "o", pm.Beta("psi", 2, 2), pt.exp(theta * arm), observed=y
        ),
    ),
    "censored": (
        1,
        lambda theta, arm, y, **_: pm.Censored(
            "o", pm.Poisson.dist(pt.exp(theta * arm)), 0, 2, observed=y
        ),
    ),
    "invalid parameters": (
        1,
        lambda theta, arm, y, **_: pm.Poisson("o", 0.3 + theta * arm, observed=y),
    ),
    "visits": (
        1,
        lambda theta, arm, x, **_: pm.Bernoulli(
            "o", logit_p=theta * arm[:, None] + pm.Normal("visit", shape=2), observed=x
        ),
    ),
    "two indices": (
        1,
        lambda theta, arm, y, **_: loss(
            pt.exp(theta * pm.Normal("u", shape=(4, 2, 3))[:, arm, y]).sum()
        ),
    ),
    "logistic loss": (1, logistic_loss),
    "two likelihoods": (1, two_likelihoods),
    "standardized": (1, standardized),
    "centred": (1, centred),
    "kinked": (1, lambda theta, arm, y, **_: loss(abs(y - theta * arm).sum())),
    "pairs": (
        1,
        lambda theta, y, other, **_: loss(pt.softplus(theta * pt.sign(pairs(y, other))).mean()),
    ),
    "pairs with covariates": (
        1,
        lambda theta, x, y, **_: loss(
            pt.softplus(theta * pairs(y, y) + pairs(x, x) @ pm.Normal("beta", shape=2)).sum()
        ),
    ),
    "pairs of residuals": (
        2,
        lambda theta, arm, y, other, **_: loss(
            pt.softplus(pairs(y - theta * arm, theta * other)).sum()
        ),
    ),
    "ranks": (
        2,
        lambda theta, arm, y, **_: loss(abs(pairs(y - theta * arm, y - theta * arm)).sum()),
    ),
    "neighbours": (0, lambda theta, arm, y, **_: loss((pt.diff(y - theta * arm) ** 2).sum())),
    "risk sets": (
        0,
        lambda theta, arm, y, **_: loss((y * pt.log(pt.exp(theta * arm).cumsum())).sum()),
    ),
    "softmax over rows": (
        0,
        lambda theta, arm, y, **_: loss((y * pt.special.log_softmax(theta * arm, axis=0)).sum()),
    ),
    "reversed": (1, lambda theta, arm, y, **_: loss((y * pt.exp(theta * arm)[::-1]).sum())),
    "mask": (0, lambda theta, arm, y, **_: loss(pt.exp(theta * y)[arm > 0].sum())),
    "continuous": (0, lambda theta, arm, x, **_: pm.Normal("o", theta * arm, observed=x[:, 0])),
}
# PyTensor reverses the data in place of the term, so that model's rows can be counted.
ORDER_MATTERS = ["neighbours", "risk sets", "reversed"]


@functools.cache
def built(name):
    with pm.Model() as model:
        data = {k: pm.Data(k, v) for k, v in draw(np.random.default_rng(0), 4).items()}
        theta = pm.Normal("theta")
        MODELS[name][1](theta=theta, **data)
        target = model["target"] if "target" in model else pm.Deterministic("target", theta)
    problem = problem_of(Design(model, target="target", lower=0))
    graph = problem.graph
    with compiling():
        logp, counted_target = with_counted_rows([graph.logp, graph.contrast], graph, False)
        nodes = [node for node in toposort([logp]) if isinstance(node.op, Distinct)]
        outputs = [logp, counted_target, *gradient_of(logp, graph.values)]
        ours = graph.interpreted([*outputs, *(node.outputs[1] for node in nodes)], graph.values)
        pymcs = model.compile_fn(
            [model.logp(), *model.replace_rvs_by_values([target]), model.dlogp(model.free_RVs)],
            inputs=model.value_vars,
            mode=INTERPRETED,
            on_unused_input="ignore",
        )
        start = model.initial_point()
    return model, problem, start, ours, pymcs


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), n=st.sampled_from([2, 7, 30]))
def test_the_density_the_target_and_the_gradient_are_pymcs(name, seed, n):
    model, problem, start, ours, pymcs = built(name)
    graph, rng = problem.graph, np.random.default_rng(seed)
    data = draw(rng, n)
    pm.set_data(data, model=model)
    point = {v.name: start[v.name] + rng.normal(0, 0.5, start[v.name].shape) for v in graph.values}
    with np.errstate(all="ignore"):
        inputs = typed_inputs(graph, problem.resolve(Batch.of(data))[0])
        logp, target, *rest = ours(*point.values(), *inputs)
        expected = pymcs(point)
    np.testing.assert_allclose([logp, target], expected[:2], rtol=1e-7)
    if np.isfinite(logp):
        gradient = np.concatenate([block.ravel() for block in rest[: len(point)]])
        np.testing.assert_allclose(gradient, expected[2], rtol=1e-7, atol=1e-9)
    counts = rest[len(point) :]
    assert len(counts) == MODELS[name][0]
    if n == 30:
        assert all(count.size < count.sum() for count in counts)


@pytest.mark.parametrize("name", ["logistic", "kinked", "pairs", "ranks", *ORDER_MATTERS])
def test_only_a_loss_that_ignores_the_order_of_rows_is_said_to(name):
    graph = built(name)[1].graph
    arrays = [graph.inputs[k] for k in ("arm", "x", "y")]
    assert ignores_order(graph.logp, arrays) == (name not in ORDER_MATTERS)


def test_order_matters_if_only_some_arrays_of_a_row_are_shuffled():
    graph = built("kinked")[1].graph
    assert not ignores_order(graph.logp, [graph.inputs["y"]])


@pytest.mark.parametrize(
    ("name", "is_counted"), [("kinked", True), ("logistic loss", False), ("pairs", True)]
)
def test_continuous_data_are_counted_only_as_integers_or_signs(name, is_counted):
    graph = built(name)[1].graph
    assert (with_counted_rows([graph.logp], graph, True) != [graph.logp]) == is_counted


def test_each_data_set_alone_decides_whether_it_is_continuous():
    problem = built("pairs")[1]
    other = np.tile(np.arange(20) / 2, (4, 1))
    other[1, 0] = other[2, 14] = other[3, 15] = 0.1  # the last is in the padding
    columns = {"y": np.ones((1, 3), int), "other": other}
    batch = problem.resolve(Batch(columns, 4, {"other": np.full(4, 15)}))
    parts = layouts_of(problem.graph).split(batch)
    found = {layout.continuous_data: list(rows) for rows, _, layout in parts}
    assert found == {False: [0, 3], True: [1, 2]}


@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([0, 1, 40, 1000]),
    width=st.integers(1, 4),
    levels=st.sampled_from([(0.0, 1.0), (np.nan, np.inf, -1.0), tuple(range(7)), (1, 1 + 2e-16)]),
)
def test_rows_are_counted_or_all_kept(seed, n, width, levels):
    table = np.random.default_rng(seed).choice(np.array(levels, float), (width, n))
    first_rows, counts = count_rows(table)
    rows = [row.tobytes() for row in table.T]
    expected = [(rows.index(row), count) for row, count in Counter(rows).items()]
    if len(expected) > 32 + n / 4:
        expected = [(i, 1) for i in range(n)]
    assert list(zip(first_rows, counts, strict=True)) == expected
