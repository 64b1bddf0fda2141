"""The rule that success needs a narrow credible interval."""

from pymc_gpdesign.common.argument_checks import positive
from pymc_gpdesign.trial.rules.rule import CONDITION, Rule

WIDTH = Rule(
    name="width",
    role=CONDITION,
    statistic="width",
    is_crossed=lambda summaries, t, level, gammas: summaries.width(t) <= level,
    title="success needs width <=",
    clause="{passes} {only}if the width of the {ci_percent:g}% credible interval is at most",
    checked=positive,
)
