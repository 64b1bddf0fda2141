"""Size a study of a median: the HOMA-IR example of Hagar and McGree."""

import numpy as np
import pymc as pm

import pymc_gpdesign as gpd

from options import parser_for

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


def simulated_directly(rules, sizes, reps):
    errors, found = (
        gpd.operating_characteristics(
            gpd.simulate(design, scenario, sizes, reps=reps, random_seed=2), rules
        )
        for scenario in (null, alternative)
    )
    return found.assign(type_i_error=errors["power"], type_i_error_se=errors["power_se"])


def main(arguments=None):
    options = parser_for(__doc__, reps=10_000).parse_args(arguments)
    result = gpd.find_sample_size(
        design,
        null=null,
        alternative=alternative,
        alpha=0.05,
        power=0.9,
        n_start=180,
        reps=options.reps,
        random_seed=1,
    )
    print(result.summary())
    sizes = range(110, 211, 20)
    direct = simulated_directly(result.rules, sizes, options.reps) if options.check else None
    gpd.save(result, options.output / "median.nc")
    gpd.plot_power(result, simulated=direct).savefig(options.output / "median.png")
    gpd.report(result, options.output / "median.html")
    print(f"\nSaved median.png, median.html and median.nc in {options.output}")


if __name__ == "__main__":
    main()
