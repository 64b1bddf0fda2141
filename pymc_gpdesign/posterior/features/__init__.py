"""A few numbers for each data set, from which its posterior summaries can be predicted."""

from pymc_gpdesign.posterior.features.anchor import Anchor, anchor_of

__all__ = ["Anchor", "anchor_of"]
