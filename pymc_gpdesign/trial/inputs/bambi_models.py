"""Models from Bambi, which builds its data into the graph."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_gpdesign.common.argument_checks import listed
from pymc_gpdesign.posterior.model import Data, rebuild_formula_model
from pymc_gpdesign.trial.inputs.bambi_groups import GroupNumbers
from pymc_gpdesign.trial.inputs.cells import as_array
from pymc_gpdesign.trial.inputs.columns import columns_of
from pymc_gpdesign.trial.inputs.headers import with_headers
from pymc_gpdesign.trial.inputs.spreadsheets import IS_SUBJECT, blank_rows, subject_columns

ROW_DIM = "__obs__"
# With fewer, a vector of that length could be anything.
FEWEST_ROWS = 10

Reader = Callable[[Any], np.ndarray]


def from_bambi(model: Any) -> tuple[pm.Model, Callable[[Any], Data]]:
    """Return a PyMC model for a `Design`, and the function that turns a table into its data.

    The model keeps Bambi's priors, and the levels, centring and transformations that Bambi took
    from its own data. New groups, as in `(1 | subject)`, get new effects. A categorical term's
    coefficients are named as in "arm[treated]".

    Examples
    --------
    >>> import bambi
    >>> import pandas as pd
    >>> def make_table(rng, n, truth):
    ...     arm = np.resize(["control", "treated"], n)
    ...     return pd.DataFrame({"arm": arm, "y": rng.normal(truth * (arm == "treated"), 1)})
    >>> formula = bambi.Model("y ~ arm", make_table(np.random.default_rng(1), 40, 0.3))
    >>> formula.build()
    >>> arm_model, encode = gpd.from_bambi(formula)
    >>> by_arm = gpd.Design(arm_model, target="arm[treated]", lower=0)
    >>> scenario = gpd.Scenario(lambda rng, n, truth: encode(make_table(rng, n, truth)), 0.3)
    """
    if not (hasattr(model, "formula") and hasattr(model, "build")):
        raise TypeError(f"Expected a bambi.Model, not a {type(model).__name__}.")
    if not model.built:
        raise ValueError("The Bambi model has no graph yet. Call its build() first.")
    readers, sources = {}, {}
    for name, variables, reader in _readers(model):
        key = f"data:{name}".replace("/", "_")
        readers[key], sources[key] = reader, frozenset(variables & set(model.data.columns))
    variables = set().union(*sources.values())
    subject_columns(model.data, "the Bambi model's data", only_warn=True)  # its priors use them
    pilot = model.data.dropna(subset=sorted(variables))
    if len(pilot) < FEWEST_ROWS:
        raise ValueError(f"Build the Bambi model on at least {FEWEST_ROWS} rows of varied data.")
    refusal = f"from_bambi cannot adapt {str(model.formula.main)!r}."
    columns = _Encoder(readers, sorted(variables))(pilot)
    groups = [name for name, reader in readers.items() if isinstance(reader, GroupNumbers)]
    try:
        lifted = rebuild_formula_model(model.backend.model, ROW_DIM, columns, sources, groups)
    except (ValueError, NotImplementedError) as error:
        raise ValueError(f"{refusal} {error} Or write the model in PyMC with pm.Data.") from error
    used = {name: reader for name, reader in readers.items() if name in lifted.named_vars}
    if unread := variables.difference(*(sources[name] for name in used)):
        raise ValueError(
            f"{refusal} Its graph does not hold {listed(sorted(unread))} as a column, so new "
            "values would be ignored. Write the model in PyMC with pm.Data."
        )
    return lifted, _Encoder(used, sorted(variables))


@dataclass(frozen=True)
class _Encoder:
    """Turns a table with the formula's `variables` into the model's data."""

    readers: dict[str, Reader]
    variables: list[str]

    def __call__(self, table: Any) -> Data:
        source = "the table given to encode"
        given = with_headers(columns_of(table, source), self.variables, source)
        if IS_SUBJECT in given:
            given = subject_columns(given, source, self.variables)
        if missing := [name for name in self.variables if name not in given]:
            subject_columns(table, source, self.variables)  # names a cause such as a title
            raise ValueError(f"The formula needs {listed(missing)}, which the table lacks.")
        columns = {name: as_array(given[name]) for name in self.variables}
        if all(pd.isna(column).any() for column in columns.values()):
            kept = ~blank_rows(columns)[0]
            columns = {name: as_array(column[kept]) for name, column in columns.items()}
        try:
            return {name: reader(columns) for name, reader in self.readers.items()}
        except (TypeError, ValueError):
            # Simulated tables pass through here too, so the rows are examined only after a fault.
            subject_columns(table, source, self.variables)
            raise


def _readers(model: Any) -> Iterator[tuple[str, set[str], Reader]]:
    """Yield every column that the graph may hold: its name, its variables and how to compute it."""
    newer = getattr(model, "conditional_parameters", None)
    for component in (newer or model.distributional_components).values():
        design = component.design
        terms = list(design.common.terms.values()) if design.common else []
        for name in design.response.term.term.var_names if design.response else ():
            if name in model.data:  # a number in the response, as in p(k, 10), has no column
                yield from _variable(model.data, name)
        for term in design.group.terms.values() if design.group else ():
            terms.append(term.expr)
            name = term.factor.name + " index" * (term.factor.name in model.data)
            yield name, term.factor.var_names, GroupNumbers.of(term.factor)
        for term in terms:
            if term.kind == "numeric" and term.name in model.data:
                yield from _variable(model.data, term.name)
            elif term.kind == "intercept":
                yield "ones", set(), lambda columns: np.ones(len(next(iter(columns.values()))), int)
            else:
                for i, label in enumerate(term.labels):
                    yield label, term.var_names, _term_reader(model.data, term, i)


def _variable(pilot: pd.DataFrame, name: str) -> Iterator[tuple[str, set[str], Reader]]:
    """Yield the columns of one plain variable: its numbers, or its index and its indicators."""
    if pd.api.types.is_numeric_dtype(pilot[name]):
        yield name, {name}, lambda columns: columns[name]
        return
    levels = _levels(pilot, name)
    yield f"{name} index", {name}, functools.partial(_level_index, name, levels)
    for level in levels:
        yield f"{name}[{level}]", {name}, _indicator(name, levels, level)


def _term_reader(pilot: pd.DataFrame, term: Any, i: int) -> Reader:
    """Return the function that computes column `i` of a term's design matrix."""
    # Bambi's own evaluation takes a millisecond, which is more than the fit.
    if term.kind == "categoric" and term.name in pilot:
        levels = _levels(pilot, term.name)
        for level in levels:
            if term.labels[i] == f"{term.name}[{level}]":
                return _indicator(term.name, levels, level)
    return lambda columns: _evaluated(term, columns)[:, i]


def _levels(pilot: pd.DataFrame, name: str) -> pd.Index:
    return pd.Categorical(pilot[name]).remove_unused_categories().categories


def _indicator(name: str, levels: pd.Index, level: Any) -> Reader:
    position = levels.get_loc(level)
    return lambda columns: (_level_index(name, levels, columns) == position).astype(int)


def _level_index(name: str, levels: pd.Index, columns: Data) -> np.ndarray:
    values, positions = np.unique(columns[name], return_inverse=True)
    if unknown := [value for value in values.tolist() if value not in levels]:
        raise ValueError(
            f"{name!r} has {listed(unknown[:3])}, but the Bambi model knows only "
            f"{listed(list(levels))}. Build it on data with every level."
        )
    return np.array([levels.get_loc(value) for value in values.tolist()], int)[positions]


def _evaluated(term: Any, columns: Data) -> np.ndarray:
    frame = pd.DataFrame({name: columns[name] for name in term.var_names if name in columns})
    return np.asarray(term.eval_new_data(frame), float).reshape(len(frame), -1)
