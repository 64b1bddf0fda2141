"""What the features of all data sets at one analysis share, from a few of their posteriors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_gpdesign.posterior.compiler import is_differentiable
from pymc_gpdesign.posterior.features.newton_steps import NewtonFeatures
from pymc_gpdesign.posterior.methods import (
    BootstrapRate,
    FitRequest,
    Fitter,
    SandwichRate,
    logp_kernel,
)
from pymc_gpdesign.posterior.model import (
    Batch,
    Data,
    Layout,
    Problem,
    Shapes,
    check_codings,
    explaining_errors,
    layouts_of,
    stack_by_shape,
)

# With more parameters, a dense curvature costs as much as an exact fit.
MOST_STEPPED_PARAMETERS = 1500


@dataclass(frozen=True)
class DensityFeatures:
    """The log density at a few fixed `points`, which serves where Newton's steps cannot."""

    points: np.ndarray

    def of(self, problem: Problem, batch: Batch, layout: Layout) -> np.ndarray:
        """Return, for each data set, the log density at each point less its mean over them."""
        kernel = logp_kernel(problem, batch, layout)
        logp = np.array([kernel.at(self.points, batch[row])[:, 0] for row in range(batch.size)])
        with np.errstate(invalid="ignore"):
            return logp - logp.mean(axis=1, keepdims=True)


@dataclass(frozen=True)
class Anchor:
    """Gives features to the data sets whose parameters have these `shapes`.

    Attributes
    ----------
    rate : ndarray or None
        The row that stands in for the fitter's `rate`, where that needs fits of its own.
    width : int
        The number of features.
    """

    shapes: Shapes
    kind: NewtonFeatures | DensityFeatures
    rate: np.ndarray | None
    width: int

    def features(self, fitter: Fitter, datasets: Sequence[Data]) -> np.ndarray:
        """Return a row for each data set, which is NaN if its parameters have other shapes."""
        features = np.full((len(datasets), self.width), np.nan)
        for rows, batch, layout in _by_layout(_with_rate(fitter, self.rate), datasets):
            if layout.shapes == self.shapes:
                with explaining_errors(fitter.problem, batch):
                    features[rows] = self.kind.of(fitter.problem, batch, layout)
        return features


def anchor_of(fitter: Fitter, datasets: Sequence[Data], seeds: np.ndarray) -> Anchor:
    """Return the anchor for data sets like these, none of whose fits may fail."""
    problem, fit, rate = fitter.problem, fitter.fit_each(datasets, FitRequest(seeds)), None
    layouts = [problem.layout(data) for data in datasets]
    layout = max(layouts, key=lambda one: sum(one.shapes == other.shapes for other in layouts))
    if isinstance(fitter.rate, SandwichRate | BootstrapRate):
        rate = np.median(fit.extras["learning_rate"], keepdims=True)
        if problem.graph.adjusted:  # by the identity, around any centre
            rate = np.r_[rate, np.zeros(layout.size), np.eye(layout.size).ravel()]
    alike = [row for row, other in enumerate(layouts) if other.shapes == layout.shapes]
    points = np.array([fit.typical_point(row, np.random.default_rng(seeds[row])) for row in alike])
    parts = _by_layout(_with_rate(fitter, rate), [datasets[row] for row in alike])
    _, batch, layout = max(parts, key=lambda part: part[1].size)
    kind: NewtonFeatures | DensityFeatures = DensityFeatures(points)
    if layout.size <= MOST_STEPPED_PARAMETERS and is_differentiable(problem.graph):
        kind = NewtonFeatures.from_pilots(problem, batch, layout, points)
    return Anchor(layout.shapes, kind, rate, kind.of(problem, batch, layout).shape[1])


def _with_rate(fitter: Fitter, rate: np.ndarray | None) -> Fitter:
    return fitter if rate is None else replace(fitter, rate=lambda batch: rate[None])


def _by_layout(
    fitter: Fitter, datasets: Sequence[Data]
) -> Iterator[tuple[np.ndarray, Batch, Layout]]:
    """Yield the positions of data sets that share a layout, their checked batch, and the layout."""
    graph = fitter.problem.graph
    for positions, batch in stack_by_shape(datasets):
        check_codings(graph, batch)
        with explaining_errors(fitter.problem, batch):
            parts = list(layouts_of(graph).split(fitter.resolve(batch)[0]))
        for rows, part, layout in parts:
            yield np.array(positions)[rows], part, layout
