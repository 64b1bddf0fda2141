"""What the package does about an option that cannot take effect in a call.

No option is accepted and then ignored. There are three cases.

- If the numbers would be wrong without the option's effect, the call is refused where that is
  found, with the cause and the fix.
- If the numbers are right all the same, the option is moot, and `warn_of_moot` says so.
- An option of effort, approximation or display, such as `reps`, `bins` or `backend`, draws no
  warning. Its docstring says when it applies.
"""

from pymc_gpdesign.common.warning import warn

_INTERIMS = "a design with interim analyses"
_SEVERAL = "a design with several hypotheses"
_SURVIVAL_PREDICTIVE = "a built-in predictive of times to an event, in a design without `arms`"

# By what takes them, the options that can be moot, and what each applies to.
APPLIES_TO = {
    "Scenario": {
        "subjects": "looks by Events. With other looks, n sets the enrolment",
        "delay": "outcomes other than times to an event, which each analysis censors by itself",
        "outcomes": "outcomes that are lost, or that an analysis may see before their `delay` ends",
        "combine": _INTERIMS,
    },
    "survival.Trial": {
        "strata": "a list of hazards, to `block_size`, and to a model that reads 'stratum'",
        "covariates": "columns that have `covariate_effects`, or that the model reads",
    },
    "survival.Spline": {"linear_predictor": "a predictive, which has no `rates`"},
    "Design": {
        "predictive": _INTERIMS,
        "fixed_data": "data that the scenario does not supply",
        "inner_method": "a design with a `predictive`",
    },
    "Arms": {
        "allocation": _INTERIMS,
        "reuse": f"{_INTERIMS} and a Hypothesis about an arm, and with Events only if "
        "`subjects` limits the places",
    },
    "Rules": {
        "require": _SEVERAL,
        "after_interim_success": "trials in which outcomes can be pending at an interim analysis",
    },
    "the calibration": {
        "spending": _INTERIMS,
        "binding": "rules with a threshold for futility, under `null` and `alpha`",
        "tune": "thresholds that are tuned, under `null` and `alpha`",
    },
    "the search": {
        "emulate": "rules on posterior probabilities alone, in trials whose later data do not "
        "depend on earlier decisions"
    },
    "find_sample_size": {"power_of": _SEVERAL, "leading": _SEVERAL},
    "optimize_design": {"minimize": _INTERIMS},
    "analyze": {
        "follow_up": "times to an event",
        "allocation": _SURVIVAL_PREDICTIVE,
        "block_size": _SURVIVAL_PREDICTIVE,
        "scenario": "a design with a `predictive`, and to data with `unit`, times to an event or "
        "an array for each arm",
    },
    "update_rules": {"alpha": "`spending`. Without that, the plan's thresholds set the error"},
    "required_reps": {"of": "a result or a Dataset, and not to a number"},
    "diagnose": {"lines": "simulations. A result brings its own", "bins": "simulations"},
}


def warn_of_moot(owner: str, **is_moot: object) -> None:
    """Warn of each of the owner's options that was given, but that cannot take effect."""
    for option, moot in is_moot.items():
        applies_to = APPLIES_TO[owner][option]
        if moot:
            warn(f"`{option}` of {owner} has no effect here. It applies only to {applies_to}.")
