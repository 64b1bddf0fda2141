"""The rules on the posterior probability (PP) of a hypothesis."""

from pymc_gpdesign.trial.rules.rule import FUTILITY, SUCCESS, Rule

PP_SUCCESS = Rule(
    name="success",
    role=SUCCESS,
    statistic="pp",
    is_crossed=lambda summaries, t, level, gammas: summaries.pp_margin(t, level) >= 0,
    title="success if PP >=",
    clause="{passes} if PP is at least",
)

PP_FUTILITY = Rule(
    name="posterior_futility",
    role=FUTILITY,
    statistic="pp",
    is_crossed=lambda summaries, t, level, gammas: summaries.pp_margin(t, level) < 0,
    title="futility if PP <",
    clause="{fails} if PP is below",
    interim_only=True,
)
