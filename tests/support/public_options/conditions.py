"""The settings in which an option does nothing, and how the user learns that."""

from typing import NamedTuple

# For each option that can be moot, a setting in which it draws the warning.
MOOT_IN = {
    "Scenario.subjects": "^plain, dates$",
    "Scenario.delay": "^own times, enrolment$",
    "Scenario.outcomes": "^plain, enrolment$",
    "Scenario.combine": "^plain, one look$",
    "survival.Trial.strata": "^survival.Trial, enrolment$",
    "survival.Trial.covariates": "^survival.Trial, enrolment$",
    "survival.Spline.linear_predictor": "as the truth",
    "Design.predictive": "^plain, one look$",
    "Design.fixed_data": "^plain, one look$",
    "Design.inner_method": "^plain, one look$",
    "Arms.allocation": "^plain, one look, arms",
    "Arms.reuse": "^plain, one look, arms",
    "Rules.require": "^plain, enrolment$",
    "Rules.after_interim_success": "^plain, enrolment$",
    "calibrate.spending": "a design, one look",
    "calibrate.binding": "a design, no futility",
    "find_sample_size.binding": "by width",
    "find_sample_size.tune": "by mean width",
    "find_sample_size.power_of": "size, one look",
    "find_sample_size.leading": "one hypothesis",
    "find_sample_size.emulate": "by mean width",
    "optimize_design.minimize": "one look",
    "analyze.follow_up": "a floor",
    "analyze.allocation": "a floor",
    "analyze.block_size": "a floor",
    "analyze.scenario": "a floor",
    "update_rules.alpha": "no futility",
    "required_reps.of": "a number",
    "diagnose.lines": "a result",
    "diagnose.bins": "a result",
}


class Condition(NamedTuple):
    """The `words` in which a docstring says when an option applies, and where it does not."""

    words: str
    unmet_in: str


NO_INTERIM, NO_PREDICTIVE = "one look", "^(?!.*(predictions|times))"
FIXED_TRUTH = "^(?!.*random truth)"
EFFORT = ("reps", "random_seed", "cores", "progressbar", "executor", "checkpoint", "max_failed")
CONDITIONS = {
    "Scenario.unit": Condition("so there it only names what n counts", NO_INTERIM),
    "Design.inner_method": Condition("for refits of completed data", NO_INTERIM),
    "Design.future_covariates": Condition("for n future subjects", NO_INTERIM),
    "Hypothesis.arm": Condition("An arm closes once nothing can be claimed", NO_INTERIM),
    "Arms.control": Condition("It never closes", NO_INTERIM),
    "Rules.interim_success": Condition(
        "With no outcome pending, IP is 0 or 1", "^(plain|from_model|from_pilot),"
    ),
    "simulate.predictive_draws": Condition("behind each predictive probability", NO_INTERIM),
    "simulate.stop_under": Condition("Skip the analyses after these rules stop", NO_INTERIM),
    "operating_characteristics.lines": Condition("Those are counted directly", "simulated sizes"),
    "operating_characteristics.bins": Condition("With a random truth", f"{FIXED_TRUTH}|simulated"),
    "diagnose.bins": Condition("As in `operating_characteristics`", FIXED_TRUTH),
    # In these settings the interval is within the margin from the start.
    "find_sample_size.n_margin": Condition(
        "until the interval for n is within", "by .*width|random truth"
    ),
    # The hypothesis is true for every truth that this setting draws.
    "find_sample_size.power_of": Condition('"all" that are true', "random truth"),
    "find_sample_size.bins": Condition("As in `operating_characteristics`", FIXED_TRUTH),
    "find_sample_size.predictive_draws": Condition("As in `simulate`", NO_PREDICTIVE),
    "operating_grid.predictive_draws": Condition("As in `simulate`", NO_PREDICTIVE),
    "analyze.predictive_draws": Condition("if the design has a predictive", NO_PREDICTIVE),
    "analyze.random_seed": Condition("if the design has a predictive", NO_PREDICTIVE),
    "analyze.n_max": Condition("FP needs it", NO_PREDICTIVE),
    "analyze.scenario": Condition("With `Events` or `Dates`, IP and FP need it", "predictions"),
    "replay.analysis": Condition("by default the final one", NO_INTERIM),
    "plot_lines.bins": Condition("As in `operating_characteristics`", FIXED_TRUTH),
    "calibrate.lines": Condition("for a size that was not simulated", "a design"),
    "calibrate.bins": Condition("for a size that was not simulated", "a design"),
    "calibrate.predictive_draws": Condition("For a design, as in", f"simulations|{NO_PREDICTIVE}"),
    **{f"calibrate.{name}": Condition("For a design, as in", "simulations") for name in EFFORT},
}
