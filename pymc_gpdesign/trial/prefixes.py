"""How a generated data set is cut down to what an earlier analysis sees."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_gpdesign.checks import listed, warn
from pymc_gpdesign.posterior.batch import Data

PROBES = 8


@dataclass(frozen=True)
class Prefixes:
    """Per analysis: the shapes of the arrays that grow, and values that n alone decides."""

    shapes: list[dict[str, tuple[int, ...]]]
    values: list[Data]

    def cut(self, data: Data, t: int) -> Data:
        cut = data | self.values[t]
        for name, shape in self.shapes[t].items():
            if data[name].shape != self.shapes[-1][name]:
                raise _varying_shape(name)
            cut[name] = data[name][tuple(map(slice, shape))]
        return cut


def find_prefixes(generate: Callable[[int, int], Data], sizes: tuple[int, ...]) -> Prefixes:
    """Learn the layout by calling `generate(seed, n)` at each size."""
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
                "analysis cannot see a part of it. Return one row per subject rather than a total. "
                "If it is a constant of the trial, draw it before anything whose size is n."
            )
    if not growing:
        raise ValueError("No array from generate grows with n. Return one row per subject.")
    if sizes[0] < sizes[-1]:
        _warn_if_sorted(growing, small, large)
    examples = [probes[n][0] if n in probes else generate(0, n) for n in sizes]
    return Prefixes(
        [{name: data[name].shape for name in growing} for data in examples],
        [{name: data[name] for name in decided} for data in examples],
    )


def _warn_if_sorted(names: list[str], small: list[Data], large: list[Data]) -> None:
    """Rows sorted by arm give the first analysis another mix than a trial of its own size."""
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
        "divided among analyses. Make each shape a function of n alone."
    )
