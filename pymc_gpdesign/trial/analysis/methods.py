"""The methods of a run, and their record in its Dataset."""

import json
import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.netcdf import FORMAT_KEY, FORMAT_VERSION
from pymc_gpdesign.posterior.methods import AUTO, METHOD_CODES, Comparison, Failure
from pymc_gpdesign.trial.design import Design

log = logging.getLogger("pymc_gpdesign")

KEYS = ("method", "inner_method")
# The attribute of a run that went on from an older checkpoint, whose "auto" it kept.
CHOICE_KEY = "auto_as_in_format"


@dataclass(frozen=True)
class Methods:
    """The methods for posteriors (`outer`) and for any refits of completed data (`inner`).

    `as_in_format_4` makes "auto" choose as it did for the trials in files up to that format.
    """

    outer: str
    inner: str | None = None
    reason: str = "as requested"
    as_in_format_4: bool = False

    @classmethod
    def of(cls, design: Design, *, predicts: bool) -> "Methods":
        """Return the design's methods. A sampler is too slow to be the default for refits."""
        sampled = design.method in ("mcmc", "importance")
        inner = design.inner_method or (AUTO if sampled else design.method)
        return cls(design.method, inner if predicts else None)

    @classmethod
    def stored_in(cls, attributes: Mapping[str, Any]) -> "Methods":
        """Read the methods that were asked for from a Dataset's attributes."""
        outer, inner = (AUTO if f"{k}_shares" in attributes else attributes.get(k) for k in KEYS)
        version = attributes.get(CHOICE_KEY, attributes.get(FORMAT_KEY, FORMAT_VERSION))
        return cls(str(outer), inner, as_in_format_4=version <= 4)

    def attributes(self) -> dict[str, Any]:
        """Return the attributes that record these methods in a Dataset."""
        named = {k: v for k, v in zip(KEYS, (self.outer, self.inner), strict=True) if v}
        choice = {CHOICE_KEY: 4} if self.as_in_format_4 and AUTO in named.values() else {}
        return named | {f"{key}_reason": self.reason for key in named} | choice


def refit_count_name(method: str) -> str:
    """Return the name of the variable that counts the refits by this method."""
    return f"refits_by_{method}"


def failed_refits_name(failure: Failure) -> str:
    """Return the name of the variable that counts the refits that failed for this reason."""
    return f"failed_refits_{failure.name.lower()}"


def method_counts(arrays: Mapping[Any, Any]) -> Counter[tuple[str, str]]:
    """Return how many fits and refits "auto" gave to each method."""
    counts: Counter[tuple[str, str]] = Counter()
    for name, code in METHOD_CODES.items():
        counts["method", name] = int(np.sum(np.asarray(arrays.get("fit_method", 0)) == code))
        counts["inner_method", name] = int(np.nansum(arrays.get(refit_count_name(name), 0)))
    return +counts


def share_attributes(*counts: Counter[tuple[str, str]]) -> dict[str, str]:
    """Return attributes that name the method of the most fits, and give each one's share."""
    attributes, ranked = dict[str, str](), sum(counts, Counter[tuple[str, str]]()).most_common()
    for key in KEYS:
        if by_method := {name: count for (of, name), count in ranked if of == key}:
            shares = {name: count / sum(by_method.values()) for name, count in by_method.items()}
            listing = ", ".join(f"{100 * share:.3g}% {name}" for name, share in shares.items())
            attributes |= {
                key: next(iter(by_method)),
                f"{key}_shares": json.dumps(shares),
                f"{key}_reason": f"chosen automatically{f' ({listing})' * (len(by_method) > 1)}",
            }
    return attributes


def announce_methods(attributes: Mapping[str, Any]) -> None:
    """Log the methods that "auto" chose."""
    for key, purpose in zip(KEYS, ("Posteriors", "Predictive refits"), strict=True):
        if f"{key}_shares" in attributes:
            log.info("%s by %s: %s.", purpose, attributes[key], attributes[f"{key}_reason"])


def comparison_record(key: str, n: int, t: int, comparison: Comparison) -> dict[str, Any]:
    """Return a comparison for storing. `key` is "method" or "inner_method"; real data have n=0."""
    return {"of": key, "n": n, "analysis": t + 1} | comparison._asdict()


def comparisons_in(sims: xr.Dataset) -> list[dict[str, Any]]:
    """Return the stored comparisons with exact posteriors, for the Dataset's sizes."""
    records = json.loads(sims.attrs.get("method_comparisons", "[]"))
    return [record for record in records if "n" not in sims or record["n"] in sims["n"].values]


def with_comparisons(sims: xr.Dataset, records: list[dict[str, Any]]) -> xr.Dataset:
    """Return the Dataset with these comparisons among its attributes."""
    return sims.assign_attrs(method_comparisons=json.dumps(records)) if records else sims
