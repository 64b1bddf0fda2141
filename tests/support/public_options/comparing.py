"""Making a call with and without one change, and saying what the change did."""

import contextlib
import functools
import inspect
import io
import os
import re
import tempfile
import traceback
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import pymc_gpdesign as gpd
from pymc_gpdesign.simulation.failures import FailedFitsError

CHANGED, REFUSED, WARNED, IGNORED = "changed", "refused", "warned", "ignored"
PACKAGE = Path(gpd.__file__).parent


@functools.cache
def public_callables():
    """Return every public function, class and method, by the name that its options go under."""
    found = {}
    for prefix, module in (("", gpd), ("survival.", gpd.survival)):
        for name in module.__all__:
            value = getattr(module, name)
            if not callable(value) or value is gpd.DesignWarning:
                continue
            if value is not gpd.SampleSize:  # which only the package makes
                found[prefix + name] = value
            for key, member in (
                inspect.getmembers(value, callable) if inspect.isclass(value) else ()
            ):
                # A method counts under the public class that has it first.
                inherited = value is gpd.survival.Trial and hasattr(gpd.Scenario, key)
                is_own = str(getattr(member, "__module__", "")).startswith("pymc_gpdesign")
                if is_own and not (key.startswith("_") or inherited):
                    found[f"{prefix}{name}.{key}"] = member
    return found


def public_parameters():
    """Return every parameter of those, as in "simulate.reps"."""
    return {
        f"{owner}.{name}": parameter
        for owner, function in public_callables().items()
        for name, parameter in inspect.signature(function).parameters.items()
    }


def public_options():
    """Return all parameters but the required positional ones, which a call cannot do without."""
    return {
        name
        for name, parameter in public_parameters().items()
        if parameter.default is not parameter.empty
        or parameter.kind is not parameter.POSITIONAL_OR_KEYWORD
    }


class Made(NamedTuple):
    """A value that ``make(arguments)`` gives when the call is made."""

    make: Callable


def of(arguments, owner):
    """Return the keyword arguments of one owner, from a dict with keys like "Design.looks"."""
    return {
        key.rpartition(".")[2]: value.make(arguments) if isinstance(value, Made) else value
        for key, value in arguments.items()
        if key.rpartition(".")[0] == owner
    }


@dataclass(frozen=True, eq=False)
class Setting:
    """A call, ``run(arguments)``, in which the options of these `owners` can be changed."""

    name: str
    owners: tuple[str, ...]
    run: Callable
    arguments: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Change:
    """Another value for an option.

    Attributes
    ----------
    given : dict
        Further arguments that it needs, which both calls get.
    works_in : str
        A pattern for a setting's name. In the first that matches, the change must have an effect.
    effect : str
        What must change: the "numbers", or another field of `Outcome`.
    has_side_effect : bool
        Whether the value moves random draws or changes a result's form, even where it is moot.
    only_in : str
        A pattern for the names of the settings that it is tried in.
    """

    option: str
    value: Any
    given: Mapping[str, Any] = field(default_factory=dict)
    works_in: str = ""
    effect: str = "numbers"
    has_side_effect: bool = False
    only_in: str = ""

    @property
    def owner(self):
        return self.option.rpartition(".")[0]


class Outcome(NamedTuple):
    """All that a call did."""

    refusal: str | None
    warnings: list[str]
    numbers: Any
    threads: list[int]
    has_output: bool
    files: list[str]
    uses_executor: bool


class NotingExecutor(ThreadPoolExecutor):
    """An executor that notes whether it was given any work."""

    was_used = False

    def submit(self, *arguments):
        self.was_used = True
        return super().submit(*arguments)


def outcome_of(run, arguments):
    """Make the call in an empty folder. An error that is not a refusal is raised."""
    threads, output, refusal, numbers = [], io.StringIO(), None, None

    def start_pool(pool, count, *others, start=ThreadPoolExecutor.__init__):
        threads.append(count)
        start(pool, count, *others)

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
        warnings.catch_warnings(record=True) as caught,
        NotingExecutor(1) as executor,
        mock.patch.object(ThreadPoolExecutor, "__init__", start_pool),
    ):
        warnings.simplefilter("always", gpd.DesignWarning)
        try:
            numbers = plain(run({**arguments, "executor": executor}))
        except (ValueError, TypeError, FailedFitsError) as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            if not (Path(last.filename).is_relative_to(PACKAGE) and last.line.startswith("raise")):
                raise
            refusal = str(error)
        files = os.listdir()
    messages = [str(each.message) for each in caught if each.category is gpd.DesignWarning]
    has_bar = "━" in output.getvalue()
    return Outcome(refusal, messages, numbers, threads, has_bar, files, executor.was_used)


def plain(result):
    """Return a result's numbers in a form that == compares. Attributes only echo the arguments."""
    if isinstance(result, gpd.SampleSize):
        checked = result.alternative_sims.attrs.get("method_error")
        parts = result.curve, result.confirmations, result.alternative_sims, result.null_sims
        return plain([result.n, result.rules, *parts, checked])
    if isinstance(result, xr.Dataset):
        return {name: plain(variable.values) for name, variable in result.variables.items()}
    if isinstance(result, Mapping):
        return {name: plain(value) for name, value in result.items()}
    if isinstance(result, list | tuple):
        return [plain(part) for part in result]
    if isinstance(result, np.ndarray):
        return result.shape, result.tolist() if result.dtype == object else result.tobytes()
    return result.to_csv() if isinstance(result, pd.DataFrame) else repr(result)


_unchanged = {}


def verdict(setting, change):
    """Return what the change does in this setting: CHANGED, REFUSED, WARNED or IGNORED."""
    arguments, key = {**setting.arguments, **change.given}, (setting, repr(change.given))
    if key not in _unchanged:
        _unchanged[key] = outcome_of(setting.run, arguments)
    before = _unchanged[key]
    after = outcome_of(setting.run, arguments | {change.option: change.value})
    if after.refusal:
        return CHANGED if change.effect == "refusal" and not before.refusal else REFUSED
    is_same = before.numbers == after.numbers
    moot = f"`{change.option.rpartition('.')[2]}` of .* has no effect"
    if any(re.match(moot, message) for message in after.warnings):
        assert is_same or change.has_side_effect or before.refusal, "It does have an effect."
        return WARNED
    if change.effect == "numbers":
        return IGNORED if is_same else CHANGED
    assert is_same, "An option of effort or display has changed the numbers."
    return IGNORED if getattr(before, change.effect) == getattr(after, change.effect) else CHANGED


def effort_changes(owner, only_in="", **given):
    """Return the changes of the options that every function that simulates has."""
    failing = {"some fits fail": True, f"{owner}.max_failed": 0}
    changes = [
        ("random_seed", 2, {}, "numbers"),
        ("max_failed", 0.9, failing, "numbers"),
        ("cores", 2, {}, "threads"),
        ("progressbar", True, {}, "has_output"),
        ("checkpoint", "checkpoint", {}, "files"),
        ("executor", Made(lambda arguments: arguments["executor"]), {}, "uses_executor"),
    ]
    return [
        Change(f"{owner}.{name}", value, given | needs, effect=effect, only_in=only_in)
        for name, value, needs, effect in changes
    ]


def quiet(owner, **arguments):
    """Return the owner's arguments for a seeded run on one core."""
    arguments = {"random_seed": 1, "cores": 1, "progressbar": False} | arguments
    return under(owner, **arguments)


def under(owner, /, **arguments):
    return {f"{owner}.{name}": value for name, value in arguments.items()}
