"""Models with a latent field, in the form of those in `zoo`. There is one for each structure."""

import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.interpolate import BSpline
from scipy.special import expit

import pymc_gpdesign as gpd

from zoo import pack

ITEMS = 16


def columns(*names, whole=""):
    """Return placeholders for the data. Those that `whole` lists hold whole numbers."""
    return [pm.Data(k, np.arange(4) % 2 if k in whole.split() else np.zeros(4)) for k in names]


def effects(name, index, scale=1.0, *, centred=False):
    """Return the random effect of each row's group."""
    sd, shape = pm.HalfNormal(f"sd_{name}", scale), index.max() + 1
    by_group = pm.Normal(name, 0, sd, shape=shape) if centred else sd * pm.Normal(name, shape=shape)
    return by_group[index]


def designed(model, generate, alternative, n, **options):
    design = gpd.Design(model, **{"target": "theta", "lower": 0} | options)
    return pack(design, generate, 0, alternative, n)


def subjects_by_items(n, items=ITEMS):
    subject, item = np.arange(n).repeat(items), np.tile(np.arange(items), n)
    return {"subject": subject, "item": item, "x": (subject + item) % 2 - 0.5}


def crossed(items=ITEMS, **options):
    """Reaction times of n subjects on 16 items, each with its own intercept and slope."""
    with pm.Model() as model:
        subject, item, x, y = columns("subject", "item", "x", "y", whole="subject item")
        mean = pm.Normal("a", 0, 5) + pm.Normal("theta", 0, 5) * x
        for name, index in [("subject", subject), ("item", item)]:
            mean += effects(f"{name}_level", index, 0.5) + effects(f"{name}_slope", index, 0.5) * x
        pm.Normal("time", mean, pm.HalfNormal("sigma", 2), observed=y)

    def generate(rng, n, truth):
        rows = subjects_by_items(n, items)
        subject, item, x = rows.values()
        level = rng.normal(0, 0.5, n)[subject] + rng.normal(0, 0.3, items)[item]
        slope = truth + rng.normal(0, 0.3, n)[subject] + rng.normal(0, 0.3, items)[item]
        return rows | {"y": rng.normal(level + slope * x, 1)}

    return designed(model, generate, 0.42, 24, **options)


def crossed_table(rng, n, truth):
    subject, item, x = subjects_by_items(n).values()
    slopes = rng.normal(truth, 0.2, n)[subject]
    y = rng.normal(rng.normal(0, 0.5, n)[subject] + rng.normal(0, 0.4, ITEMS)[item] + slopes * x, 1)
    return pd.DataFrame({"subject": [f"s{k}" for k in subject], "item": item, "x": x, "y": y})


def crossed_by_bambi(pilot=12, **options):
    import bambi

    table = crossed_table(np.random.default_rng(0), pilot, 0.25)
    formula = bambi.Model("y ~ x + (1 + x | subject) + (1 | item)", table)
    formula.build()
    model, encode = gpd.from_bambi(formula)

    def generate(rng, n, truth):
        return encode(crossed_table(rng, n, truth))

    return designed(model, generate, 0.25, 30, target="x", **options)


def crossed_binary(**options):
    """Right or wrong answers of n subjects to 16 items."""
    with pm.Model() as model:
        subject, item, x, y = columns("subject", "item", "x", "y", whole="subject item y")
        logit = pm.Normal("a", 0, 2.5) + pm.Normal("theta", 0, 2.5) * x
        logit += effects("ability", subject) + effects("ease", item)
        pm.Bernoulli("right", logit_p=logit, observed=y)

    def generate(rng, n, truth):
        rows = subjects_by_items(n)
        subject, item, x = rows.values()
        logit = 1 + rng.normal(0, 0.8, n)[subject] + rng.normal(0, 0.6, ITEMS)[item] + truth * x
        return rows | {"y": rng.binomial(1, expit(logit))}

    return designed(model, generate, 0.5, 30, **options)


def nested(**options):
    """Pupils in three classes in each of n schools, which are randomized."""
    with pm.Model() as model:
        school, group, arm, y = columns("school", "group", "arm", "y", whole="school group")
        mean = pm.Normal("a", 0, 5) + pm.Normal("theta", 0, 5) * arm
        mean += effects("schools", school) + effects("classes", group)
        pm.Normal("score", mean, pm.HalfNormal("sigma", 2), observed=y)

    def generate(rng, n, truth):
        group = np.arange(3 * n).repeat(8)
        school = group // 3
        mean = (
            truth * (school % 2) + rng.normal(0, 0.3, n)[school] + rng.normal(0, 0.3, 3 * n)[group]
        )
        return {"school": school, "group": group, "arm": school % 2, "y": rng.normal(mean, 1)}

    return designed(model, generate, 0.4, 20, **options)


def correlated_slopes(**options):
    """Growth over five visits, with an LKJ prior for each subject's level and slope."""
    with pm.Model() as model:
        subject, visit, arm, y = columns("subject", "visit", "arm", "y", whole="subject")
        chol, _, _ = pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=pm.Exponential.dist(1))
        by_subject = pm.math.dot(chol, pm.Normal("z", shape=(2, subject.max() + 1))).T
        beta = pm.Normal("beta", 0, 5, shape=3)
        level = beta[0] + beta[2] * arm + by_subject[subject, 0]
        slope = beta[1] + pm.Normal("theta", 0, 5) * arm + by_subject[subject, 1]
        pm.Normal("outcome", level + slope * visit, pm.HalfNormal("sigma", 2), observed=y)

    def generate(rng, n, truth):
        subject, visit = np.arange(n).repeat(5), np.tile(np.arange(5.0), n)
        level, slope = rng.multivariate_normal([0, 0], [[1, 0.09], [0.09, 0.09]], n)[subject].T
        y = rng.normal(level + (0.2 + truth * (subject % 2) + slope) * visit, 1)
        return {"subject": subject, "visit": visit, "arm": subject % 2, "y": y}

    return designed(model, generate, 0.25, 60, **options)


def stepped_wedge(centred=True, **options):
    """Four sequences and five periods, with 12 subjects in each of n clusters and periods."""
    with pm.Model() as model:
        cluster, period, on, y = columns("cluster", "period", "on", "y", whole="cluster period")
        mean = pm.Normal("trend", 0, 5, shape=5)[period] + pm.Normal("theta", 0, 5) * on
        mean += effects("sites", cluster, centred=centred)
        pm.Normal("outcome", mean, pm.HalfNormal("sigma", 2), observed=y)

    def generate(rng, n, truth):
        cluster, period = np.arange(n).repeat(60), np.tile(np.arange(5).repeat(12), n)
        on = (period > cluster % 4).astype(float)
        y = rng.normal(0.1 * period + truth * on + rng.normal(0, 0.3, n)[cluster], 1)
        return {"cluster": cluster, "period": period, "on": on, "y": y}

    return designed(model, generate, 0.3, 16, **options)


def zero_sum(**options):
    """Three arms and eight sites, whose effects each sum to zero."""
    with pm.Model() as model:
        arm, site, y = columns("arm", "site", "y", whole="arm site")
        arms = pm.ZeroSumNormal("arms", 5, shape=3)
        sites = pm.ZeroSumNormal("sites", pm.HalfNormal("tau", 1), shape=8)
        mean = pm.Normal("base", 0, 5) + arms[arm] + sites[site]
        pm.Normal("outcome", mean, pm.HalfNormal("sigma", 2), observed=y)
        pm.Deterministic("theta", arms[2] - arms[0])

    def generate(rng, n, truth):
        arm, site = np.arange(n) % 3, rng.integers(8, size=n)
        return {
            "arm": arm,
            "site": site,
            "y": rng.normal(truth * arm / 2 + rng.normal(0, 0.4, 8)[site], 1),
        }

    return designed(model, generate, 0.4, 180, **options)


def random_walk(**options):
    """An interrupted series of n weeks, with ten measurements in each and a level that wanders."""
    with pm.Model() as model:
        week, on, y = columns("week", "on", "y", whole="week")
        level = pm.GaussianRandomWalk(
            "level",
            sigma=pm.HalfNormal("drift", 0.5),
            init_dist=pm.Normal.dist(0, 5),
            shape=week.max() + 1,
        )
        mean = level[week] + pm.Normal("theta", 0, 5) * on
        pm.Normal("outcome", mean, pm.HalfNormal("sigma", 2), observed=y)

    def generate(rng, n, truth):
        week = np.arange(n).repeat(10)
        on = (week // 5 % 2).astype(float)
        return {
            "week": week,
            "on": on,
            "y": rng.normal(rng.normal(0, 0.3, n).cumsum()[week] + truth * on, 1),
        }

    return designed(model, generate, 0.4, 40, **options)


def autoregression(**options):
    """Counts on n days, whose log rate is autoregressive."""
    with pm.Model() as model:
        on, y = columns("on", "y", whole="y")
        rho, sd = pm.Beta("rho", 3, 2), pm.HalfNormal("sd", 0.5)
        first = pm.Normal.dist(0, 0.5)
        noise = pm.AR(
            "noise", rho=rho[None], sigma=sd, init_dist=first, ar_order=1, shape=(y.shape[0],)
        )
        log_rate = pm.Normal("a", 0, 5) + pm.Normal("theta", 0, 2) * on + noise
        pm.Poisson("count", pt.exp(log_rate), observed=y)

    def generate(rng, n, truth):
        on, noise = (np.arange(n) // 7 % 2).astype(float), rng.normal(0, 0.3, n)
        for day in range(1, n):
            noise[day] += 0.6 * noise[day - 1]
        return {"on": on, "y": rng.poisson(np.exp(2.5 + truth * on + noise))}

    return designed(model, generate, 0.22, 84, **options)


def curved_data(rng, n, truth):
    """The arms differ in age, whose effect is curved."""
    age = rng.uniform(-1, 1, n)
    arm = (rng.random(n) < expit(2 * age)).astype(float)
    return {"age": age, "arm": arm, "y": rng.normal(np.sin(3 * age) + truth * arm, 1)}


def spline(**options):
    """A penalized spline in age: the coefficients of 12 B-splines follow a random walk."""
    with pm.Model() as model:
        basis, (arm, y) = pm.Data("basis", np.zeros((4, 12))), columns("arm", "y")
        weights = pm.HalfNormal("roughness", 1) * pm.Normal("steps", shape=12).cumsum()
        mean = pm.Normal("a", 0, 5) + pm.Normal("theta", 0, 5) * arm + basis @ weights
        pm.Normal("outcome", mean, pm.HalfNormal("sigma", 2), observed=y)

    def generate(rng, n, truth):
        data, knots = curved_data(rng, n, truth), np.arange(-3, 13) / 4.5 - 1
        return {"basis": BSpline.design_matrix(data.pop("age"), knots, 3).toarray()} | data

    return designed(model, generate, 0.35, 200, **options)


def gaussian_process(**options):
    """The same curve as a Gaussian process, in 20 basis functions."""
    with pm.Model() as model:
        age, arm, y = columns("age", "arm", "y")
        scale, length = pm.HalfNormal("scale", 1), pm.InverseGamma("length", 5, 2.5)
        kernel = scale**2 * pm.gp.cov.Matern52(1, ls=length)
        curve = pm.gp.HSGP(m=[20], L=[2.0], cov_func=kernel).prior("curve", X=age[:, None])
        mean = pm.Normal("a", 0, 5) + pm.Normal("theta", 0, 5) * arm + curve
        pm.Normal("outcome", mean, pm.HalfNormal("sigma", 2), observed=y)
    return designed(model, curved_data, 0.35, 200, **options)


def repeated_counts(**options):
    """Overdispersed counts at four visits of n subjects. The target is the rate ratio."""
    with pm.Model() as model:
        subject, arm, y = columns("subject", "arm", "y", whole="subject y")
        ratio = pm.Deterministic("ratio", pt.exp(log_ratio := pm.Normal("log_ratio", 0, 2)))
        log_rate = pm.Normal("a", 0, 5) + log_ratio * arm + effects("frailty", subject)
        pm.NegativeBinomial("count", pt.exp(log_rate), pm.Gamma("shape", 2, 0.2), observed=y)

    def generate(rng, n, truth):
        subject = np.arange(n).repeat(4)
        rate = np.exp(1 + truth * (subject % 2) + rng.normal(0, 0.6, n)[subject])
        y = rng.negative_binomial(5, 5 / (5 + rate))
        return {"subject": subject, "arm": subject % 2, "y": y}

    return designed(model, generate, 0.45, 50, target=ratio.name, lower=1, **options)


def ratings(**options):
    """Ratings of 16 items on a five-point scale, by n subjects in two arms."""
    with pm.Model() as model:
        subject, item, arm, y = columns("subject", "item", "arm", "y", whole="subject item y")
        ordered = {"transform": pm.distributions.transforms.ordered}
        cuts = pm.Normal("cuts", [-1.5, -0.5, 0.5, 1.5], 2, **ordered)
        eta = pm.Normal("theta", 0, 2.5) * arm + effects("raters", subject) + effects("items", item)
        pm.OrderedLogistic("rating", eta, cuts, observed=y, compute_p=False)

    def generate(rng, n, truth):
        subject, item, _ = subjects_by_items(n).values()
        eta = (
            truth * (subject % 2) + rng.normal(0, 0.7, n)[subject] + rng.normal(0, 0.5, ITEMS)[item]
        )
        y = np.digitize(rng.logistic(eta), [-1.5, -0.5, 0.5, 1.5])
        return {"subject": subject, "item": item, "arm": subject % 2, "y": y}

    return designed(model, generate, 0.8, 24, **options)


def marginal_risk(**options):
    """The answers of `crossed_binary`, with the difference in the mean risk as the target."""
    design, null, alternative, n = crossed_binary()
    with design.model.copy() as model:
        logit = model["a"] + model["sd_ability"] * model["ability"]
        risks = [pt.sigmoid(logit + x * model["theta"]).mean() for x in (-0.5, 0.5)]
        pm.Deterministic("difference", risks[1] - risks[0])
    return gpd.Design(model, target="difference", lower=0, **options), null, alternative, n


def clusters_with(prior=None, outcome=None, target=None, sd=0.3, n=12, **options):
    """A cluster trial, in which the intercept's prior, the likelihood or the target may be odd."""
    with pm.Model() as model:
        site, arm, y = columns("site", "arm", "y", whole="site")
        a = prior("a") if prior else pm.Normal("a", 0, 5)
        mean = a + pm.Normal("effect", 0, 5) * arm + effects("sites", site)
        sigma = pm.HalfNormal("sigma", 2)
        (outcome or pm.Normal)("outcome", mu=mean, sigma=sigma, observed=y)
        pm.Deterministic("theta", target(model) if target else model["effect"])

    def generate(rng, n, truth):
        site = np.arange(n).repeat(10)
        y = rng.normal(truth * (site % 2) + rng.normal(0, sd, n)[site], 1)
        return {"site": site, "arm": site % 2, "y": y}

    return designed(model, generate, 0.55, n, **options)


def mixture_prior(**options):
    def prior(name):
        return pm.NormalMixture(name, [0.8, 0.2], [0.2, 0.2], [0.08, 2])

    return clusters_with(prior=prior, **options)


def heavy_tailed(**options):
    return clusters_with(outcome=functools.partial(pm.StudentT, nu=3), **options)


def median_regression(**options):
    def outcome(name, mu, sigma, observed):
        pm.Laplace(name, mu, sigma, observed=observed)

    return clusters_with(outcome=outcome, **options)


def standardized_effect(**options):
    def target(model):
        return model["effect"] / pt.sqrt(model["sd_sites"] ** 2 + model["sigma"] ** 2)

    return clusters_with(target=target, **options)


def intraclass_correlation(**options):
    def target(model):
        return model["sd_sites"] ** 2 / (model["sd_sites"] ** 2 + model["sigma"] ** 2)

    return clusters_with(target=target, sd=0.6, lower=0.1, **options)


def few_binary(visits=3, sd=1.5, **options):
    """Three binary outcomes of each of n subjects, where Laplace's method is known to be poor."""
    with pm.Model() as model:
        subject, arm, y = columns("subject", "arm", "y", whole="subject y")
        logit = (
            pm.Normal("a", 0, 2.5) + pm.Normal("theta", 0, 2.5) * arm + effects("u", subject, 2.5)
        )
        pm.Bernoulli("outcome", logit_p=logit, observed=y)

    def generate(rng, n, truth):
        subject = np.arange(n).repeat(visits)
        logit = -1 + truth * (subject % 2) + rng.normal(0, sd, n)[subject]
        return {"subject": subject, "arm": subject % 2, "y": rng.binomial(1, expit(logit))}

    return designed(model, generate, 1.1, 80, **options)


MULTILEVEL = [
    *(
        crossed,
        crossed_by_bambi,
        crossed_binary,
        nested,
        correlated_slopes,
        stepped_wedge,
        zero_sum,
    ),
    *(random_walk, autoregression, spline, gaussian_process, repeated_counts, ratings),
]
