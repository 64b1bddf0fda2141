"""A model from a pilot, on larger data, against the model that a user would build on those data."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from densities import log_densities

import pymc_gpdesign as gpd
from pymc_gpdesign.posterior.model import model_digests
from pymc_gpdesign.simulation.preflight_checks.data import check_data
from pymc_gpdesign.trial.design.design import problem_of


def study(subjects, items=3, schools=2, seed=0):
    rng = np.random.default_rng(seed)
    subject, item = np.arange(subjects).repeat(items), np.tile(np.arange(items), subjects)
    return {
        "subject": subject,
        "item": item,
        "arm": (subject + item) % 3,
        "x": rng.normal(size=len(item)),
        "y": rng.normal(size=len(item)),
        "age": rng.normal(size=subjects),
        "school": np.arange(subjects)[::-1] % schools,
    }


class Writer:
    """The parts of a model, with sizes declared by `sizes`, and with or without pm.Data."""

    def __init__(self, data, sizes, plain):
        self.data, self.sizes, self.plain, self.used = data, sizes, plain, {}
        counts = {f"{k}s": data[k].max() + 1 for k in ("subject", "item", "school")}
        self.counts = counts | {"terms": 2, "arms": 3}

    def __getitem__(self, name):
        if name not in self.used:
            self.used[name] = self.data[name] if self.plain else pm.Data(name, self.data[name])
        return self.used[name]

    def over(self, *dims, core=0):
        if self.sizes == "dims":
            return {"dims": dims}
        lengths = tuple(int(self.counts[dim]) for dim in dims)
        return {"size": lengths[:-1]} if core and self.sizes == "size" else {self.sizes: lengths}

    def named(self, name, value, *dims):
        return pm.Deterministic(name, value, dims=dims if self.sizes == "dims" else None)

    def model(self, effects):
        with pm.Model(coords={dim: range(k) for dim, k in self.counts.items()}) as model:
            mean = pm.Normal("theta") * self["x"] + effects(self)
            pm.Normal("outcome", mean, 1, observed=self["y"])
        return model


def sd(name="tau", **size):
    return pm.HalfNormal(name, **size)


def chol():
    return pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=pm.Exponential.dist(1))[0]


def level_and_slope(w, u):
    return u[w["subject"], 0] + u[w["subject"], 1] * w["x"]


def centred(w):
    return pm.Normal("u", 0, sd(), **w.over("subjects"))[w["subject"]]


def scaled_after_lookup(w):
    return pm.Normal("z", **w.over("subjects"))[w["subject"]] * w["x"] * sd()


def cholesky_transposed(w):
    u = pm.math.dot(chol(), pm.Normal("z", **w.over("terms", "subjects"))).T
    return level_and_slope(w, w.named("u", u, "subjects", "terms"))


def cholesky_by_column(w):
    u = chol() @ pm.Normal("z", **w.over("terms", "subjects"))
    return u[0][w["subject"]] + u[:, w["subject"]][1] * w["x"]


def cholesky_on_the_right(w):
    u = (pm.Normal("z", **w.over("subjects", "terms")) @ chol().T)[w["subject"]]
    return u[:, 0] + u[:, 1] * w["x"]


def einsum(w):
    z = pm.Normal("z", **w.over("terms", "subjects"))
    return level_and_slope(w, pt.einsum("ij,jk->ki", chol(), z))


def multivariate(w):
    size = w.over("subjects", "terms", core=1)
    return level_and_slope(w, pm.MvNormal("u", np.zeros(2), chol=chol(), **size))


def multivariate_t(w):
    size = w.over("subjects", "terms", core=1)
    return level_and_slope(w, pm.MvStudentT("u", 4, mu=np.zeros(2), chol=chol(), **size))


def scale_by_term(w):
    z = pm.Normal("z", **w.over("subjects", "terms"))
    return level_and_slope(w, z * sd(**w.over("terms")))


def stacked(w):
    pair = [pm.StudentT(name, 4, sigma=sd(f"sd_{name}"), **w.over("subjects")) for name in "ab"]
    return level_and_slope(w, pt.stack(pair, axis=1))


def zero_sum(w):
    size = w.over("subjects")
    u = pm.ZeroSumNormal("u", sd(), **({"shape": size["size"]} if "size" in size else size))
    return u[w["subject"]]


def centred_by_hand(w):
    z = pm.Normal("z", np.zeros(w.counts["subjects"]), sd(), **w.over("subjects"))
    return ((z - z.mean()) / (1 + z.std()))[w["subject"]]


def own_spread(w):
    spread = pm.HalfStudentT("spread", 3, 1, **w.over("subjects"))
    return centred(w) + spread[w["subject"]] * w["x"]


def crossed(w):
    by_arm = pm.Normal("by_arm", 0, 5, **w.over("arms"))[w["arm"]]
    by_item = sd("sd_item") * pm.Normal("v", **w.over("items"))
    return by_arm + by_item[w["item"]] + cholesky_transposed(w)


def interaction(w):
    return pm.Normal("u", 0, sd(), **w.over("subjects", "items"))[w["subject"], w["item"]]


def nested(w):
    of_school = pm.Normal("v", 0, sd("sd_school"), **w.over("schools"))
    mean = of_school[w["school"]] + pm.Normal("slope") * w["age"]
    return pm.Normal("u", mean, sd(), **w.over("subjects"))[w["subject"]]


FORMS = [
    *(centred, scaled_after_lookup, cholesky_transposed, cholesky_by_column, einsum),
    *(cholesky_on_the_right, multivariate, multivariate_t, scale_by_term, stacked, zero_sum),
    *(centred_by_hand, own_spread, crossed, interaction, nested),
]
WAYS = list(itertools.product(["shape", "dims", "size"], [False, True]))


def design_on(pilot, effects, sizes="shape", plain=False, target="theta"):
    writer = Writer(pilot, sizes, plain)
    model = writer.model(effects)
    return gpd.Design(model, data=writer.used if plain else None, target=target, lower=0), writer


def assert_grows(effects, sizes, plain, pilot, large):
    design, writer = design_on(pilot, effects, sizes, plain)
    data = {name: large[name] for name in writer.used}
    check_data(design, data, "data")
    found, expected = log_densities(design, data, Writer(large, sizes, True).model(effects))
    assert found == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("effects", "sizes", "plain"),
    [
        # Each form is written in one way always, and in the others by the extended tests.
        pytest.param(form, *way, marks=[pytest.mark.extended] * (j != i % 4))
        for i, form in enumerate(FORMS)
        for j, way in enumerate(WAYS)
    ],
)
@pytest.mark.lowest_versions
def test_a_grown_model_is_the_model_of_the_larger_data(effects, sizes, plain):
    assert_grows(effects, sizes, plain, study(12, 4), study(40, 7, schools=5, seed=1))


@pytest.mark.parametrize(("subjects", "sizes"), [(2, "shape"), (3, "dims")])
def test_terms_and_arms_stay_though_the_pilot_has_as_many_groups(subjects, sizes):
    assert_grows(crossed, sizes, False, study(subjects, subjects), study(9, 5, seed=1))


def shifted_normal(sigma, size):
    return pm.Normal.dist(0, sigma, size=size) + 1


@pytest.mark.parametrize(
    ("sizes", "prior"),
    [
        ("shape", lambda **size: pm.CustomDist("u", sd(), dist=shifted_normal, **size)),
        ("shape", lambda **size: pt.logaddexp(pm.Normal("u", 0, sd(), **size), 0)),
        ("dims", lambda **size: pm.Truncated("u", pm.Gamma.dist(2, sd()), upper=3, **size)),
        ("dims", lambda **size: pt.special.softmax(pm.Normal("u", **size).reshape((-1,)), axis=0)),
    ],
)
def test_distributions_and_operations_with_inner_graphs_grow_too(sizes, prior):
    def effects(w):
        return prior(**w.over("subjects"))[w["subject"]]

    assert_grows(effects, sizes, False, study(12), study(30))


@pytest.mark.lowest_versions
def test_a_function_may_build_the_model():
    def build(data):
        return Writer(study(1) | data, "shape", True).model(
            lambda w: zero_sum(w) + pm.Normal("v", 0, sd("s"), **w.over("items"))[w["item"]]
        )

    names = ("subject", "item", "x", "y")
    pilot, large = ({k: data[k] for k in names} for data in (study(12, 4), study(40, 7, seed=1)))
    design = gpd.Design(build, data=pilot, target="theta", lower=0)
    found, expected = log_densities(design, large, build(large))
    assert found == pytest.approx(expected, rel=1e-10)


def through_diag(w):
    u = pm.Normal("u", 0, sd(), dims="subjects")
    return (pt.diag(pt.exp(u)) @ pt.ones_like(pt.diag(pt.diag(u))))[w["subject"]]


def through_kron(w):
    u = pm.Normal("u", 0, sd(), dims="subjects")
    return pt.linalg.kron(u[:, None], np.ones((1, 2))).sum(axis=1)[w["subject"]]


def column_of_fixed_effects(w):
    count = pm.modelcontext(None).dim_lengths["subjects"]
    return pm.Normal("u", 0, 5, shape=(count, 2))[:, 1][w["subject"]]


def trend_without_effects(w):
    return (pm.Normal("slope") * pt.arange(pm.modelcontext(None).dim_lengths["subjects"]))[
        w["subject"]
    ]


def with_unused_summary(w):
    u = pm.Normal("u", 0, sd(), dims="subjects")
    pm.Deterministic("weighted", u * np.resize([0.5, 1.0], w.counts["subjects"]))
    return u[w["subject"]]


@pytest.mark.lowest_versions
@pytest.mark.parametrize("effects", [through_diag, through_kron, trend_without_effects])
def test_a_dimension_that_cannot_be_followed_to_its_index_grows_with_a_warning(effects):
    with pytest.warns(gpd.DesignWarning, match="'subjects' grows .* could not be matched"):
        assert_grows(effects, "dims", False, study(12), study(30))


@pytest.mark.parametrize("effects", [column_of_fixed_effects, with_unused_summary])
def test_any_indexed_vector_of_one_dimension_grows(effects):
    assert_grows(effects, "dims", False, study(12), study(30))


def curve_from_a_basis(w):
    return (np.resize([0.5, 1.0, 0.0], (12, 2)) @ pm.Normal("u", dims="terms"))[w["subject"]]


def indexed_by_a_function(w):
    return pm.ZeroSumNormal("u", sd(), shape=4)[pt.sqrt(w["subject"]).astype(int)]


@pytest.mark.parametrize("effects", [curve_from_a_basis, indexed_by_a_function])
def test_an_axis_stays_if_the_data_do_not_number_its_levels(effects):
    assert_grows(effects, "dims", False, study(12), study(12, seed=1))


@pytest.mark.filterwarnings("ignore:The model seems to hold values")
def test_a_priors_rate_is_not_taken_for_the_number_of_groups():
    def effects(w):
        return pm.Normal("u", 0, pm.Gamma("tau", 2, 0.1), **w.over("subjects"))[w["subject"]]

    assert_grows(effects, "shape", False, study(10), study(30))


def test_an_index_may_count_from_one():
    def from_one(w):
        return pm.Normal("u", 0, sd(), shape=12)[w["subject"] - 1]

    pilot, large = (study(n) | {"subject": study(n)["subject"] + 1} for n in (12, 30))
    problem = problem_of(design_on(pilot, from_one)[0])
    assert (30,) in problem.layout(large).shapes


def test_a_smaller_study_keeps_the_pilots_groups_unless_data_have_a_row_for_each():
    for effects, length in ((centred, 12), (nested, 5)):
        assert (length,) in problem_of(design_on(study(12), effects)[0]).layout(study(5)).shapes


def looked_up(change=lambda u: u, **options):
    return lambda w: change(pm.Normal("u", 0, sd(), shape=12, **options))[w["subject"]]


def fixed_effects(w):
    return level_and_slope(w, pm.Normal("u", 0, 5, **w.over("subjects", "terms")))


@pytest.mark.parametrize(
    ("effects", "options", "cause"),
    [
        (fixed_effects, {"sizes": "dims"}, "'subjects' does not grow .* a fixed effect"),
        (centred, {"target": "u[3]"}, "a target, .* picks out particular levels"),
        (looked_up(lambda u: u - u[:6].mean()), {}, "picks out particular levels"),
        (looked_up(lambda u: u - u.sum() / 12), {}, "the number 12"),
        (looked_up(lambda u: u * np.linspace(1, 2, 12)), {}, "a constant array of 12 values"),
        (looked_up(initval=np.zeros(12)), {}, "'u' has an initial value for each level"),
        (looked_up(lambda u: pt.concatenate([[0], u])), {}, "give the array more"),
        (looked_up(lambda u: u + u.reshape((3, 4)).T.ravel()), {}, "fixes its length"),
    ],
)
@pytest.mark.filterwarnings("ignore:The model seems to hold values")
def test_what_cannot_grow_is_refused_with_the_cause_and_the_fix(effects, options, cause):
    design, writer = design_on(study(12), effects, **options)
    with pytest.raises(ValueError, match=rf"{cause}.*shape=subject.max\(\) \+ 1"):
        check_data(design, {name: study(30)[name] for name in writer.used}, "data")


def test_a_wrong_arm_is_refused_or_pointed_out_while_the_groups_grow():
    data = study(9) | {"arm": study(9)["subject"] % 4}
    design, writer = design_on(study(3), crossed)
    with pytest.raises(ValueError, match=r"'arm' has the value 3 .* a fixed effect"):
        check_data(design, {name: data[name] for name in writer.used}, "data")
    with pytest.warns(gpd.DesignWarning, match="'arms' grows beyond its 3 levels"):
        check_data(
            design_on(study(3), crossed, "dims")[0], {k: data[k] for k in writer.used}, "data"
        )


def test_an_identifier_is_not_taken_for_a_count_of_groups():
    data = study(12) | {"subject": study(12)["subject"] + 20_240_001}
    with pytest.raises(ValueError, match=r"the value 20240001 in row 0 .* pd\.factorize"):
        problem_of(design_on(study(12), centred)[0]).layout(data)


def test_a_checkpoint_knows_the_model_as_it_was_written():
    growing, fixed = (design_on(study(12), centred, target=k)[0] for k in ("theta", "u[0]"))
    assert model_digests(problem_of(growing), ()) == model_digests(problem_of(fixed), ())
