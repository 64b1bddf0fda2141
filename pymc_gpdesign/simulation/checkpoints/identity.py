"""The identity of the call that a checkpoint belongs to, in a form that can name a difference.

Functions cannot be compared, but what they return can: a scenario is known by its data, a
model by its graph and by its log density on those data, and any other function by its answers.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gpdesign.posterior.model import LEARNING_RATE, Data, density_near_start, model_digests
from pymc_gpdesign.simulation.checkpoints.user_functions import function_checksums
from pymc_gpdesign.simulation.provenance import library_versions
from pymc_gpdesign.simulation.seeds import IDENTITY, stream
from pymc_gpdesign.trial.design import Design, describe_design, problem_of
from pymc_gpdesign.trial.protocol import sample_sizes
from pymc_gpdesign.trial.scenarios import Scenario, as_given, draw_truths, flattened
from pymc_gpdesign.trial.timeline import SimulatedTrial

PROBE_TRIALS = 32
# Relative, for the parts of an identity that are sums.
TOLERANCES = {"scenarios": 1e-11, "densities": 1e-8, "functions": 1e-8}


def identify(
    design: Design, scenarios: Mapping[str, Scenario], settings: Mapping[str, Any], n: int
) -> dict[str, Any]:
    """Return the identity of a call, for JSON. Its scenarios are tried at size n."""
    checksums, densities = dict[str, float](), dict[str, float]()
    supplied = {LEARNING_RATE} if design.learning_rate is not None else set()
    for role, scenario in scenarios.items():
        sums, density = _data_checksums(design, scenario, n)
        densities[f"the model's log density under the {role}"] = density
        checksums |= {f"the {role} (its {name!r})": value for name, value in sums.items()}
        supplied |= set(sums)
    versions = library_versions()
    return {
        "settings": {**settings, **describe_design(design)},
        "graph_versions": [versions["pymc"], versions["pytensor"]],
        "model": model_digests(problem_of(design), supplied),
        "definition": problem_of(design).graph.definition,
        "densities": densities,
        "probed_at": n,
        "scenarios": checksums,
        "functions": function_checksums(
            design, scenarios, n, bool(settings.get("predictive_draws"))
        ),
    }


def differences(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """Return, in words, how the `current` identity differs from the `stored` one.

    Only what `stored` has is compared: a checkpoint of format 1 has few of the parts.
    """
    changes = [
        f"{name!r} was {value}, and is now {current['settings'].get(name)}"
        for name, value in stored["settings"].items()
        if value != current["settings"].get(name)
    ]
    # Other versions may build another graph for the same model.
    if stored.get("graph_versions") == current["graph_versions"]:
        then, now = stored["model"], current["model"]
        changes += [f"{part} differs" for part in then | now if then.get(part) != now.get(part)]
        if not changes and stored.get("definition", current["definition"]) != current["definition"]:
            changes.append("the model's log density differs")
    for key, tolerance in TOLERANCES.items():
        if key in stored and not changes:
            then, now = stored[key], current[key]
            changes += [
                f"{part} differs"
                for part in then | now
                if not math.isclose(
                    then.get(part, math.nan), now.get(part, math.nan), rel_tol=tolerance
                )
            ]
    return changes


def _data_checksums(design: Design, scenario: Scenario, n: int) -> tuple[dict[str, float], float]:
    """Return a checksum for each array of a scenario's data, and the total log density of the data.

    The checksums are randomly weighted sums: any change moves them, and another machine's rounding
    does not. The log density also shows a change inside an Op that the user wrote.
    """
    problem, density = problem_of(design), 0.0
    sizes = sample_sizes(n, design.looks)
    recruitment = scenario._recruit(design, sizes)
    rng, weights_rng = (np.random.default_rng(stream(0, IDENTITY, use)) for use in range(2))
    sums: dict[str, float] = {}
    truths = draw_truths(scenario.truth, PROBE_TRIALS, stream(0, IDENTITY, 2))
    for truth in as_given(scenario.truth, truths):
        snapshot = SimulatedTrial(recruitment, rng, truth).observe(len(sizes) - 1, followed_up=True)
        rate = {LEARNING_RATE: np.ones(())} if design.learning_rate is not None else {}
        density += density_near_start(problem, snapshot.data | rate)
        values = {"truth": flattened(truth), **snapshot.data}
        if "calendar_time" in snapshot.facts:
            values["calendar_time"] = np.array(snapshot.facts["calendar_time"])
        for name, value in sorted(values.items()):
            weighted = (value * weights_rng.uniform(1, 2, value.shape)).sum()
            sums[name] = sums.get(name, 0.0) + float(weighted)
    return sums, density


def changed_summaries(stored: Data, rerun: Data, *, sampled: bool) -> list[str]:
    """Return the names of the arrays in which a trial's `rerun` differs from the stored trial.

    `sampled` says that the posteriors are by MCMC.
    """
    if sampled and np.isnan(stored.get("ci_lower", np.nan)).all():
        # Only 0.1.0 stored no intervals. It rounded differently, so a sampler took another path.
        moved = stored["estimate"].shape != rerun["estimate"].shape or np.any(
            np.abs(stored["estimate"] - rerun["estimate"]) >= 0.5 * stored["posterior_sd"]
        )
        return ["estimate"] if moved else []

    def same(name: str) -> bool:
        if name not in rerun:  # as for a diagnostic of a method that only other trials needed
            return not np.nan_to_num(stored[name]).any()
        if stored[name].shape != rerun[name].shape:
            return False
        # Sketches are single precision, and near 0 only an absolute error means anything.
        atol: Any = 1e-6 * name.startswith(("logit", "ip_", "fp_"))
        if name == "estimate":
            atol = 1e-4 * np.nan_to_num(rerun["posterior_sd"])
        return np.allclose(stored[name], rerun[name], rtol=1e-6, atol=atol, equal_nan=True)

    return [name for name in stored if not same(name)]
