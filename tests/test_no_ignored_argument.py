"""No argument is accepted and then ignored.

In every setting, another value for a public option changes the result, is refused, or draws the
warning that the option is moot. The only exceptions are those that the docstrings state.
"""

import inspect
import re

import pytest

from pymc_gpdesign.common.moot_options import APPLIES_TO

from marks import extended
from public_options import entry_points, models, plots, trials
from public_options.comparing import (
    CHANGED,
    IGNORED,
    WARNED,
    outcome_of,
    public_callables,
    public_options,
    public_parameters,
    verdict,
)
from public_options.conditions import CONDITIONS, MOOT_IN

SETTINGS = [*trials.SETTINGS, *entry_points.SETTINGS, *plots.SETTINGS]
CHANGES = [*trials.CHANGES, *entry_points.CHANGES, *plots.CHANGES]
OPTIONS = list(dict.fromkeys(change.option for change in CHANGES))
# CI leaves out the cases that compile more than one model and method, or that search or draw.
COMPILING = {
    "Design.predictive",
    "Design.method",
    "Design.learning_rate",
    "Arms.highest",
    "Arms.lowest",
}
SLOW_OWNERS = "find_sample_size|optimize_design|plot_|report|diagnose"


def cases(option):
    return [
        (setting, change)
        for change in CHANGES
        if change.option == option
        for setting in SETTINGS
        if change.owner in setting.owners and re.search(change.only_in, setting.name)
    ]


def as_parameters(setting, change):
    """Return a case for pytest, marked as extended if it is slow."""
    arguments = {**setting.arguments, **change.given, change.option: change.value}
    is_slow = (
        arguments.get("model", models.rows_model) is not models.rows_model
        or COMPILING & arguments.keys()
        or re.match(SLOW_OWNERS, change.owner)
    )
    return (extended if is_slow else pytest.param)(setting, change, id=change.option)


def is_ignored(setting, change):
    """Say whether the change does nothing, in a setting in which its docstring says otherwise."""
    condition = CONDITIONS.get(change.option)
    is_stated = condition and re.search(condition.unmet_in, setting.name)
    return not is_stated and verdict(setting, change) == IGNORED


@pytest.mark.quick
def test_every_public_option_has_a_case():
    assert public_options() - set(OPTIONS) == set()
    assert {*OPTIONS, *CONDITIONS} - set(public_parameters()) == set()


@pytest.mark.quick
@pytest.mark.parametrize("option", CONDITIONS)
def test_an_option_that_applies_conditionally_says_so(option):
    docstring = inspect.getdoc(public_callables()[option.rpartition(".")[0]])
    assert CONDITIONS[option].words in " ".join(docstring.split())


@pytest.mark.parametrize(
    ("setting", "change"),
    [
        as_parameters(*next(c for c in cases(option) if re.search(c[1].works_in, c[0].name)))
        for option in OPTIONS
    ],
)
def test_an_option_takes_effect(setting, change):
    assert verdict(setting, change) == CHANGED


@pytest.mark.extended
@pytest.mark.parametrize("option", OPTIONS)
def test_an_option_is_not_ignored_in_any_setting(option):
    assert [setting.name for setting, change in cases(option) if is_ignored(setting, change)] == []


@pytest.mark.extended
@pytest.mark.parametrize("setting", SETTINGS, ids=lambda setting: setting.name)
def test_a_setting_runs_as_it_stands_without_a_moot_option(setting):
    outcome = outcome_of(setting.run, setting.arguments)
    assert bool(outcome.refusal) == bool(re.search(trials.REFUSED_SETTINGS, setting.name))
    assert [message for message in outcome.warnings if "has no effect" in message] == []


@pytest.mark.parametrize(
    ("setting", "change"),
    [
        as_parameters(*[case for case in cases(option) if re.search(name, case[0].name)][-1])
        for option, name in MOOT_IN.items()
    ],
)
def test_a_moot_option_draws_the_warning(setting, change):
    assert verdict(setting, change) == WARNED


@pytest.mark.quick
def test_every_warning_of_a_moot_option_has_a_case():
    tested = [option.replace("calibrate.", "the calibration.") for option in MOOT_IN]
    for owner in ("the calibration.", "the search."):
        tested += [option.replace("find_sample_size.", owner) for option in MOOT_IN]
    stated = {f"{owner}.{option}" for owner, options in APPLIES_TO.items() for option in options}
    assert stated - set(tested) == set()
