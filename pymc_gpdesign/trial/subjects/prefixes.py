"""How a generated data set is cut down to what an earlier analysis sees."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.common.warning import warn
from pymc_gpdesign.posterior.model import Data

PROBES = 8


@dataclass(frozen=True)
class Prefix:
    """The shapes of the arrays that grow, and the `values` that n alone sets, at one size."""

    shapes: dict[str, tuple[int, ...]]
    values: Data

    def of(self, data: Data) -> Data:
        """Return the part of a larger data set that has this size."""
        cut = {name: data[name][tuple(map(slice, shape))] for name, shape in self.shapes.items()}
        return data | self.values | cut

    def check_shapes(self, data: Data) -> None:
        """Refuse a data set of this size whose arrays have other shapes."""
        for name, shape in self.shapes.items():
            if data[name].shape != shape:
                raise _varying_shape(name)


def find_prefixes(generate: Callable[[int, int], Data], sizes: tuple[int, ...]) -> list[Prefix]:
    """Return the shapes of the data at each size, by calling ``generate(seed, n)`` at several.

    That function must return no NaN.
    """
    probes = {n: [generate(seed, n) for seed in range(PROBES)] for n in (sizes[0], sizes[-1])}
    if sizes[0] == sizes[-1]:
        probes[2 * sizes[0]] = [generate(seed, 2 * sizes[0]) for seed in range(PROBES)]
    small, large = probes[sizes[0]], probes[max(probes)]
    growing, decided = [], []
    for name, example in large[0].items():
        if any(len({data[name].shape for data in group}) > 1 for group in (small, large)):
            raise _varying_shape(name)
        if small[0][name].shape != example.shape:
            growing.append(name)
        elif all(np.array_equal(a[name], b[name]) for a, b in zip(small, large, strict=True)):
            continue
        elif all(np.array_equal(d[name], g[0][name]) for g in (small, large) for d in g):
            decided.append(name)
        else:
            raise ValueError(
                f"{name!r} is random and changes with n, but has no row per subject, so an earlier "
                "analysis cannot see a part of it. Return one row per subject rather than a total, "
                "or say how stages join, as in Scenario(..., combine='sum'). If it is a constant "
                "of the trial, draw it before anything whose size is n."
            )
    if not growing:
        raise ValueError("No array from generate grows with n. Return one row per subject.")
    if sizes[0] < sizes[-1]:
        _warn_if_sorted(growing, small, large)
    examples = [probes[n][0] if n in probes else generate(0, n) for n in sizes]
    return [
        Prefix({name: data[name].shape for name in growing}, {name: data[name] for name in decided})
        for data in examples
    ]


def _warn_if_sorted(names: list[str], small: list[Data], large: list[Data]) -> None:
    """Warn if large data sets start unlike small ones, as they do when sorted by arm."""
    suspects = []
    for name in names:
        alone = np.array([data[name] for data in small], float)
        prefix = np.array([data[name][tuple(map(slice, alone.shape[1:]))] for data in large], float)
        if alone.size and alone.shape == prefix.shape:
            means = [rows.reshape(PROBES, -1).mean(axis=1) for rows in (alone, prefix)]
            noise = np.sqrt(sum(mean.var(ddof=1) for mean in means) / PROBES)
            if abs(means[0].mean() - means[1].mean()) > 8 * noise + 0.2 * alone.std() + 1e-12:
                suspects.append(name)
    if suspects:
        warn(
            f"The first rows of {listed(suspects)} differ from a data set generated at that size. "
            "Interim analyses see the first rows, so generate must return subjects in order of "
            "enrolment, not sorted by arm."
        )


def _varying_shape(name: str) -> ValueError:
    return ValueError(
        f"The shape of {name!r} varies between data sets of one size, so its rows cannot be "
        "divided among analyses. Give lost outcomes as NaN, name the column that numbers clusters "
        "in Scenario(..., unit=...), or have each stage drawn apart with combine='stack'."
    )
