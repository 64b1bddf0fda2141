"""The package agrees with a plain simulator on designs that are drawn at random.

Each set of designs covers every pair of features, and the costly checks take turns. By default
there is one set. `make designs` asks for more, from another seed and with more trials.
"""

import ast
import itertools
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import pymc_gpdesign as gpd

import reference_trial
from random_designs import checks, features, package
from random_designs.hard_cases import HARD_CASES, SLOW_CASES
from random_designs.plans import plan_of

# Small runs are rightly warned about.
pytestmark = pytest.mark.filterwarnings("ignore::pymc_gpdesign.DesignWarning")

WANTED = int(os.environ.get("RANDOM_DESIGNS", "0"))
FIRST_SEED = int(os.environ.get("RANDOM_DESIGNS_SEED", "0"))
# A check runs on one in so many of the designs to which it applies.
TURNS = {
    checks.analyze: 4,
    checks.loading: 5,
    checks.replay: 60,
    checks.resuming: 9,
    checks.distribution: 7,
    checks.survival_trial: 5,
    checks.error_rate: 16,
}


def drawn_designs():
    """Return whole covering sets: one, or as many as it takes to have the wanted number."""
    designs = []
    for seed in itertools.count(FIRST_SEED):
        designs += features.covering_designs(seed)
        if len(designs) >= WANTED:
            return designs


DESIGNS = drawn_designs()


def drawn_checks():
    turns = {}
    for levels in DESIGNS:
        paired_reps = 10 if plan_of(levels).is_predictive else 40
        case = checks.Case(levels, paired_reps, 1000 if WANTED else 200)
        for check in checks.checks_of(case):
            turn = next(turns.setdefault(check, itertools.count()))
            if turn % TURNS.get(check, 1) == 0:
                name = f"{features.name_of(levels)}-{check.__name__}"
                yield pytest.param(check, case, id=name)


def hard_checks():
    for name, (check, case) in HARD_CASES.items():
        marks = [pytest.mark.extended] * (name in SLOW_CASES)
        yield pytest.param(check, case, id=name, marks=marks)


@pytest.mark.parametrize(("check", "case"), [*drawn_checks(), *hard_checks()])
def test_a_design_agrees_with_the_reference(check, case, tmp_path):
    differences = list(check(case, tmp_path))
    assert not differences, "\n".join([*differences[:10], str(case.plan)])


def test_the_designs_cover_every_pair_that_is_not_ruled_out():
    covered = set().union(*map(features.pairs_in, DESIGNS))
    missing = {pair for pair in features.all_pairs() if features.is_accepted(pair)} - covered
    assert missing == set(), [sorted(pair) for pair in missing]
    assert all(map(features.is_accepted, DESIGNS))


def refused_combinations():
    for groups, words in features.REFUSED:
        for levels in itertools.product(*(group.split("|") for group in groups.split())):
            yield pytest.param(frozenset(levels), words, id="-".join(levels))


@pytest.mark.parametrize(("combination", "words"), list(refused_combinations()))
def test_a_refused_combination_is_refused(combination, words):
    def has_no_other_flaw(levels):
        if features.is_undefined(levels):
            return False
        return features.refusals(levels) == features.refusals(combination)

    levels = features.completed(combination, np.random.default_rng(0), allowed=has_no_other_flaw)
    plan = plan_of(levels)
    with pytest.raises(ValueError, match=words):
        gpd.trial_outcomes(package.simulate(plan, 2, 0), package.rules_of(plan))


def test_the_reference_imports_only_numpy_scipy_and_the_standard_library():
    imported = set()
    for path in Path(reference_trial.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module.split(".")[0])
    assert imported - (sys.stdlib_module_names - {"importlib"}) == {"numpy", "scipy"}
