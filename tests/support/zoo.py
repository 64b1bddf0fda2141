"""Models as users write them. Each function returns a design, a null, an alternative and an n.

Keyword arguments go to `gpd.Design`, as in `ancova(method="laplace")`.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, logit

import pymc_gpdesign as gpd


def arms(n):
    return np.arange(n) % 2


def pack(design, generate, null, alternative, n):
    return design, gpd.Scenario(generate, null), gpd.Scenario(generate, alternative), n


def best(**kw):
    """Kruschke's BEST: two arrays of different length. n counts placebo; drug has 1.2 n."""
    with pm.Model() as model:
        drug, placebo = pm.Data("drug", np.full(47, 101.0)), pm.Data("placebo", np.full(42, 100.0))
        m1, m2 = pm.Normal("group1_mean", 101, 10), pm.Normal("group2_mean", 101, 10)
        s1, s2 = pm.Uniform("group1_std", 0.1, 10), pm.Uniform("group2_std", 0.1, 10)
        nu = pm.Deterministic("nu", pm.Exponential("nu_minus_one", 1 / 29) + 1)
        pm.StudentT("y_drug", nu=nu, mu=m1, lam=s1**-2, observed=drug)
        pm.StudentT("y_placebo", nu=nu, mu=m2, lam=s2**-2, observed=placebo)
        pm.Deterministic("difference of means", m1 - m2)

    def generate(rng, n, truth):
        return {
            "drug": 100 + truth + 2 * rng.standard_t(4, round(1.2 * n)),
            "placebo": 100 + 2 * rng.standard_t(4, n),
        }

    return pack(
        gpd.Design(model, target="difference of means", lower=0, **kw), generate, 0, 1.3, 45
    )


def ab_test(**kw):
    """Binomial totals, Beta priors, relative uplift. n is visitors per variant."""
    with pm.Model() as model:
        trials, successes = pm.Data("trials", [1000, 1000]), pm.Data("successes", [100, 100])
        p = pm.Beta("p", 2, 18, shape=2)
        pm.Binomial("y", n=trials, p=p, shape=2, observed=successes)
        pm.Deterministic("uplift", p[1] / p[0] - 1)

    def generate(rng, n, truth):
        return {"trials": [n, n], "successes": rng.binomial(n, [0.1, 0.1 * (1 + truth)])}

    return pack(gpd.Design(model, target="uplift", lower=0, **kw), generate, 0, 0.1, 15_000)


def risk_difference(**kw):
    """Two-arm Bernoulli with p[arm]."""
    with pm.Model() as model:
        arm, y = pm.Data("arm", np.array([0, 1, 0, 1])), pm.Data("y", np.array([0, 1, 1, 0]))
        p = pm.Beta("p", 1, 1, shape=2)
        pm.Bernoulli("obs", p[arm], observed=y)
        pm.Deterministic("rd", p[1] - p[0])

    def generate(rng, n, truth):
        return {"arm": arms(n), "y": rng.binomial(1, 0.3 + truth * arms(n))}

    return pack(gpd.Design(model, target="rd", lower=0, **kw), generate, 0, 0.15, 320)


def ancova(**kw):
    """ANCOVA with dims and coords, and the baseline centred inside the model."""
    with pm.Model(coords={"group": ["control", "treated"], "obs_id": np.arange(6)}) as model:
        arm = pm.Data("arm", arms(6), dims="obs_id")
        pre = pm.Data("pre", np.linspace(40, 60, 6), dims="obs_id")
        post = pm.Data("post", np.linspace(40, 60, 6), dims="obs_id")
        a = pm.Normal("a", 50, 20, dims="group")
        b, sigma = pm.Normal("b", 0, 2), pm.HalfNormal("sigma", 15)
        mu = pm.Deterministic("mu", a[arm] + b * (pre - pre.mean()), dims="obs_id")
        pm.Normal("y", mu, sigma, observed=post, dims="obs_id")
        pm.Deterministic("effect", a[1] - a[0])

    def generate(rng, n, truth):
        pre = rng.normal(50, 10, n)
        return {
            "arm": arms(n),
            "pre": pre,
            "post": 20 + 0.6 * pre + truth * arms(n) + rng.normal(0, 8, n),
        }

    return pack(gpd.Design(model, target="effect", lower=0, **kw), generate, 0, 4.0, 128)


def logistic(**kw):
    """Logistic regression on treatment and 8 covariates."""
    with pm.Model(coords={"covariate": [f"x{j}" for j in range(8)]}) as model:
        X = pm.Data("X", np.zeros((10, 8)), dims=("obs", "covariate"))
        arm, y = pm.Data("arm", arms(10), dims="obs"), pm.Data("y", arms(10), dims="obs")
        a, theta = pm.Normal("a", 0, 2.5), pm.Normal("theta", 0, 2.5)
        beta = pm.Normal("beta", 0, 1, dims="covariate")
        p = pm.Deterministic("p", pm.math.invlogit(a + theta * arm + X @ beta), dims="obs")
        pm.Bernoulli("outcome", p, observed=y, dims="obs")

    def generate(rng, n, truth):
        X = rng.normal(size=(n, 8))
        eta = -0.8 + truth * arms(n) + X @ np.linspace(-0.4, 0.4, 8)
        return {"X": X, "arm": arms(n), "y": rng.binomial(1, expit(eta))}

    return pack(gpd.Design(model, target="theta", lower=0, **kw), generate, 0, 0.6, 420)


ORDINAL = np.array([0.12, 0.08, 0.10, 0.15, 0.15, 0.15, 0.25])


def proportional_odds(**kw):
    """A 7-point ordinal scale, as in the COVID trials."""
    with pm.Model() as model:
        arm, y = pm.Data("arm", arms(7)), pm.Data("y", np.arange(7))
        cutpoints = pm.Normal(
            "cutpoints",
            0,
            3,
            shape=6,
            transform=pm.distributions.transforms.ordered,
            initval=np.linspace(-2, 2, 6),
        )
        log_or = pm.Normal("log_or", 0, 2)
        pm.OrderedLogistic("status", eta=log_or * arm, cutpoints=cutpoints, observed=y)

    def generate(rng, n, truth):
        latent = truth * arms(n) + rng.logistic(size=n)
        return {"arm": arms(n), "y": np.searchsorted(logit(ORDINAL.cumsum()[:-1]), latent)}

    return pack(gpd.Design(model, target="log_or", lower=0, **kw), generate, 0, 0.5, 390)


def zinb(**kw):
    """Zero-inflated negative binomial exacerbations, with log exposure as offset."""
    with pm.Model() as model:
        arm, y, years = (
            pm.Data("arm", arms(4)),
            pm.Data("y", np.arange(4)),
            pm.Data("years", np.ones(4)),
        )
        a, log_rr = pm.Normal("a", 0, 2), pm.Normal("log_rr", 0, 2)
        alpha, psi = pm.Gamma("alpha", 2, 0.5), pm.Beta("psi", 4, 2)
        mu = pm.math.exp(a + log_rr * arm + pm.math.log(years))
        pm.ZeroInflatedNegativeBinomial("count", psi=psi, mu=mu, alpha=alpha, observed=y)

    def generate(rng, n, truth):
        years = rng.uniform(0.5, 1.5, n)
        mu = 2.5 * np.exp(truth * arms(n)) * years
        y = rng.negative_binomial(2, 2 / (2 + mu)) * (rng.random(n) < 0.8)
        return {"arm": arms(n), "years": years, "y": y}

    return pack(gpd.Design(model, target="log_rr", upper=0, **kw), generate, 0, -0.35, 350)


def site_effects(tau, centred):
    if centred:
        return pm.Normal("u", 0, tau, dims="site")
    return pm.Deterministic("u", tau * pm.Normal("z", dims="site"), dims="site")


def cluster(centred=False, **kw):
    """Parallel cluster trial with random intercepts. n counts clusters of 20; the ICC is 0.05."""
    with pm.Model(coords={"site": np.arange(4)}) as model:
        site = pm.Data("site_idx", np.repeat(np.arange(4), 2), dims="obs")
        arm, y = (
            pm.Data("arm", np.repeat(arms(4), 2), dims="obs"),
            pm.Data("y", np.zeros(8), dims="obs"),
        )
        a, theta = pm.Normal("a", 0, 5), pm.Normal("theta", 0, 5)
        tau, sigma = pm.HalfNormal("tau", 0.5), pm.HalfNormal("sigma", 2)
        u = site_effects(tau, centred)
        pm.Normal("outcome", a + theta * arm + u[site], sigma, observed=y, dims="obs")

    def generate(rng, n, truth):
        site = np.repeat(np.arange(n), 20)
        y = (
            truth * (site % 2)
            + rng.normal(0, 0.05**0.5, n)[site]
            + rng.normal(0, 0.95**0.5, 20 * n)
        )
        return {"site_idx": site, "arm": site % 2, "y": y}

    return pack(gpd.Design(model, target="theta", lower=0, **kw), generate, 0, 0.35, 28)


VISITS = np.outer([1, 1.1, 1.2, 1.3], [1, 1.1, 1.2, 1.3]) * 0.7 ** abs(
    np.subtract.outer(range(4), range(4))
)


def mmrm(**kw):
    """Four visits, unstructured covariance, no dropout. The target is the last visit's contrast."""
    with pm.Model(coords={"visit": [4, 8, 12, 16]}) as model:
        arm, y = (
            pm.Data("arm", arms(6), dims="subject"),
            pm.Data("y", np.zeros((6, 4)), dims=("subject", "visit")),
        )
        mean, delta = pm.Normal("mean", 0, 5, dims="visit"), pm.Normal("delta", 0, 5, dims="visit")
        chol, _, _ = pm.LKJCholeskyCov("chol", n=4, eta=2, sd_dist=pm.Exponential.dist(1, shape=4))
        pm.MvNormal(
            "change", mean + arm[:, None] * delta, chol=chol, observed=y, dims=("subject", "visit")
        )
        pm.Deterministic("week16", delta[-1])

    def generate(rng, n, truth):
        noise = rng.normal(size=(n, 4)) @ np.linalg.cholesky(VISITS).T
        return {"arm": arms(n), "y": truth * np.outer(arms(n), [0.25, 0.5, 0.75, 1]) + noise}

    return pack(gpd.Design(model, target="week16", lower=0, **kw), generate, 0, 0.65, 128)


def robust_map(**kw):
    """A robust MAP prior on the control log odds; 2:1 allocation; totals. n counts controls."""
    with pm.Model() as model:
        size, r = pm.Data("size", [30, 60]), pm.Data("r", [8, 25])
        control = pm.NormalMixture("control", w=[0.8, 0.2], mu=[-1.1, -1.1], sigma=[0.3, 2.0])
        treated = pm.Normal("treated", -1.1, 2)
        p = pm.math.invlogit(pt.stack([control, treated]))
        pm.Binomial("responders", size, p, observed=r)
        pm.Deterministic("rd", p[1] - p[0])

    def generate(rng, n, truth):
        return {"size": [n, 2 * n], "r": rng.binomial([n, 2 * n], [0.25, 0.25 + truth])}

    return pack(gpd.Design(model, target="rd", lower=0, **kw), generate, 0, 0.25, 30)


def quantile(**kw):
    """Regression on the 75th percentile by the check loss, with omega at its ideal value."""
    with pm.Model() as model:
        arm, x, y = pm.Data("arm", arms(4)), pm.Data("x", np.zeros(4)), pm.Data("y", np.zeros(4))
        omega = pm.Data("omega", 0.3178 / (0.75 * 0.25))  # density at the quantile / q(1 - q)
        a, theta, b = pm.Normal("a", 0, 10), pm.Normal("theta", 0, 10), pm.Normal("b", 0, 10)
        r = y - (a + theta * arm + b * x)
        pm.Potential("loss", -omega * pt.maximum(0.75 * r, -0.25 * r).sum())

    def generate(rng, n, truth):
        x = rng.normal(size=n)
        return {"arm": arms(n), "x": x, "y": truth * arms(n) + 0.5 * x + rng.normal(size=n)}

    return pack(gpd.Design(model, target="theta", lower=0, **kw), generate, 0, 0.5, 230)


def binary_cluster(centred=False, **kw):
    """A binary outcome in few clusters. n counts clusters of 15."""
    with pm.Model(coords={"site": np.arange(4)}) as model:
        site = pm.Data("site_idx", np.repeat(np.arange(4), 2), dims="obs")
        arm, y = (
            pm.Data("arm", np.repeat(arms(4), 2), dims="obs"),
            pm.Data("y", np.zeros(8, int), dims="obs"),
        )
        a, theta, tau = pm.Normal("a", 0, 5), pm.Normal("theta", 0, 5), pm.HalfNormal("tau", 1)
        pm.Bernoulli(
            "outcome",
            logit_p=a + theta * arm + site_effects(tau, centred)[site],
            observed=y,
            dims="obs",
        )

    def generate(rng, n, truth):
        site = np.repeat(np.arange(n), 15)
        return {
            "site_idx": site,
            "arm": site % 2,
            "y": rng.binomial(1, expit(-1 + truth * (site % 2) + rng.normal(0, 0.5, n)[site])),
        }

    return pack(gpd.Design(model, target="theta", lower=0, **kw), generate, 0, 0.8, 14)


def rare(**kw):
    """Rare events under vague priors: the treated arm often has none."""
    with pm.Model() as model:
        arm, y = pm.Data("arm", arms(4)), pm.Data("y", arms(4))
        pm.Bernoulli(
            "o", logit_p=pm.Normal("a", 0, 10) + pm.Normal("theta", 0, 10) * arm, observed=y
        )

    def generate(rng, n, truth):
        return {"arm": arms(n), "y": rng.binomial(1, expit(-3 + truth * arms(n)))}

    return pack(gpd.Design(model, target="theta", upper=0, **kw), generate, 0, -2.5, 300)


def conflict(**kw):
    """The robust MAP prior, when the controls disagree with history."""
    design = robust_map(**kw)[0]

    def generate(rng, n, truth):
        return {"size": [n, 2 * n], "r": rng.binomial([n, 2 * n], [0.5, 0.5 + truth])}

    return pack(design, generate, 0, 0.2, 30)


DOSES = np.array([0, 10, 25, 50, 100.0])


def emax(**kw):
    """An Emax dose-response curve, whose ED50 the data barely identify. n counts all five doses."""
    with pm.Model() as model:
        dose, y = pm.Data("dose", np.zeros(4)), pm.Data("y", np.zeros(4))
        placebo, most = pm.Normal("e0", 0, 10), pm.Normal("emax", 0, 10)
        ed50, sigma = pm.HalfNormal("ed50", 100), pm.HalfNormal("sigma", 2)
        pm.Normal("response", placebo + most * dose / (ed50 + dose), sigma, observed=y)
        pm.Deterministic("top_dose", most * DOSES[-1] / (ed50 + DOSES[-1]))

    def generate(rng, n, truth):
        dose = np.resize(DOSES, n)
        return {"dose": dose, "y": rng.normal(truth * 1.2 * dose / (20 + dose), 1)}

    return pack(gpd.Design(model, target="top_dose", lower=0, **kw), generate, 0, 0.6, 160)


def verdicts(treated, control, xp=np):
    """For each pair, 1 if the treated subject wins on the first column that differs, or -1 or 0."""
    gap = xp.sign(treated[:, None, :] - control[None, :, :])
    return xp.sign(4 * gap[..., 0] + 2 * gap[..., 1] + gap[..., 2])


def win_ratio(**kw):
    """A logistic loss on all pairs, whose minimum is the log win ratio. n counts one arm."""
    with pm.Model() as model:
        treated, control = (pm.Data(name, np.zeros((3, 3))) for name in ("treated", "control"))
        won, log_ratio = verdicts(treated, control, pt), pm.Normal("log_ratio", 0, 5)
        loss = abs(won) * pt.softplus(-won * log_ratio)
        pm.Potential("loss", -pm.Data("omega", 1.0) * loss.sum())

    def one_arm(rng, n, gain):
        """Survival, admissions and a rounded score. Higher is better in each column."""
        alive, admitted = rng.random(n) > 0.15 * np.exp(-gain), rng.poisson(0.8 * np.exp(-gain), n)
        return np.column_stack([alive, -admitted, np.round(rng.normal(gain, 1, n))])

    def generate(rng, n, truth):
        return {"treated": one_arm(rng, n, 0.7 * truth), "control": one_arm(rng, n, 0)}

    options = {"learning_rate": "sandwich"} | kw
    return pack(gpd.Design(model, target="log_ratio", lower=0, **options), generate, 0, 0.4, 150)


def centred_cluster(**kw):
    return cluster(centred=True, **kw)


ORDINARY = [
    best,
    ab_test,
    risk_difference,
    ancova,
    logistic,
    proportional_odds,
    zinb,
    cluster,
    mmrm,
    robust_map,
]
HARD = [binary_cluster, rare, conflict, quantile, centred_cluster, win_ratio, emax]
