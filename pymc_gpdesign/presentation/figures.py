"""A result's figures, each set joined to the names of the trials that it comes from.

Sentences and tables read a figure and its label from one `Figures`, so that the two cannot part.
"""

import json
from dataclasses import dataclass

import xarray as xr

from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.possible_events import left_open_by_rules, left_open_by_truth
from pymc_gpdesign.sizing.recommendation import Recommendation, nulls_in, worst_null
from pymc_gpdesign.trial.rules import Thresholds

ESTIMATED, CONFIRMED = "estimated", "confirmed"


@dataclass(frozen=True)
class Figures:
    """The operating characteristics at the recommended size, from one set of simulations.

    Attributes
    ----------
    source : {"estimated", "confirmed"}
        The search, or the fresh trials.
    alternative_truth, null_truth : str
        The true values in words and in brackets, or nothing if they were not stored. The null is
        the worst in these simulations, and is the one that all their figures under H0 are of.
    null_number : int or None
        That null's place in the user's list, from 1, if there are several.
    """

    source: str
    values: xr.Dataset
    alternative_truth: str
    null_truth: str
    null_number: int | None

    @classmethod
    def of(cls, result: Recommendation, source: str, values: xr.Dataset) -> "Figures":
        nulls, worst = nulls_in(result), worst_null(values)
        return cls(
            source,
            _exact_where_impossible(result, values),
            _truth_in_brackets(result.alternative_sims),
            _truth_in_brackets(nulls[worst]) if nulls else "",
            worst + 1 if len(nulls) > 1 else None,
        )

    def probability(self, name: str) -> str:
        """Return a probability as a percentage, with its Monte Carlo error and its scenario."""
        value, error = float(self.values[name]), float(self.values[f"{name}_se"])
        return f"{value:.2%} (Monte Carlo standard error {error:.2%}) {self.scenario_of(name)}"

    def scenario_of(self, name: str) -> str:
        """Return a phrase such as "under the null (true value 0)", for the figure of this name."""
        if not is_under_null(name):
            return f"under the alternative{self.alternative_truth}"
        if self.null_number is None:
            return f"under the null{self.null_truth}"
        return (
            f"under the null{self.null_truth}, which is null {self.null_number} and was the worst "
            f"of the {self.values.sizes['null']}"
        )


def all_figures(result: Recommendation) -> list[Figures]:
    """Return the estimated figures and then, if there are any, the confirmed ones."""
    sources = {ESTIMATED: result.estimated, CONFIRMED: result.confirmed}
    return [
        Figures.of(result, name, values) for name, values in sources.items() if values is not None
    ]


def quoted_figures(result: Recommendation) -> Figures:
    """Return the figures to quote: the confirmed ones if there are any."""
    return all_figures(result)[-1]


def is_under_null(name: str) -> bool:
    return name.startswith(("null_", "type_i_error"))


def _exact_where_impossible(result: Recommendation, values: xr.Dataset) -> xr.Dataset:
    """Return the figures without the errors that formats 1 to 4 stored for impossible events."""
    stored = StoredTrials(result.alternative_sims)
    by_rules = left_open_by_rules(Thresholds.of(result.rules, stored.protocol))
    left_open = by_rules | {f"null_{name}": is_open for name, is_open in by_rules.items()}
    left_open |= left_open_by_truth(stored)
    names = [name for name in left_open if f"{name}_se" in values]
    return values.assign({f"{name}_se": values[f"{name}_se"] * left_open[name] for name in names})


def _truth_in_brackets(sims: xr.Dataset) -> str:
    facts = json.loads(sims.attrs.get("scenario", "{}"))
    labels = {"truth": "true value", "log hazard ratio": "log hazard ratio"}
    return next((f" ({label} {facts[key]})" for key, label in labels.items() if key in facts), "")
