"""Size a study of a median: the HOMA-IR example of Hagar and McGree."""

from pathlib import Path

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd

with pm.Model() as model:
    x = pm.Data("x", np.ones(3))
    omega = pm.Data("omega", 1.0)
    theta = pm.Uniform("theta", 0, 10)
    pm.Potential("loss", -omega * abs(x - theta).sum())


def generate(rng, n, truth):
    """A mixture of three gamma distributions, each with median `truth`."""
    rate = np.array([10, 10, 15, 20])[rng.integers(4, size=n)]
    return {"x": rng.gamma(rate * truth + 0.332, 1 / rate)}


design = gpd.Design(model, target="theta", lower=1.1, learning_rate=gpd.MedianRate("x"))
null = gpd.Scenario(generate, truth=1.1)
alternative = gpd.Scenario(
    generate, truth=pm.TruncatedNormal.dist(1.2, 0.075, lower=1.15, upper=1.25)
)

if __name__ == "__main__":
    result = gpd.find_sample_size(
        design,
        null=null,
        alternative=alternative,
        alpha=0.05,
        power=0.9,
        n_start=180,
        reps=10_000,
        random_seed=1,
    )
    print(result.summary())
    Path("output").mkdir(exist_ok=True)
    gpd.save(result, "output/median.nc")
    gpd.plot_power(result).savefig("output/median_power.png")
    print("\nSaved output/median_power.png and output/median.nc")
