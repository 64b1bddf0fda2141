"""What a checkpoint belongs to, in a form that can name a difference.

Functions cannot be compared, but what they return can: a scenario is known by its data, and a
model by its graph and by its log density on those data.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_gpdesign.posterior.model import LEARNING_RATE, Data, density_near_start, model_parts
from pymc_gpdesign.simulation.provenance import library_versions
from pymc_gpdesign.simulation.seeds import IDENTITY, stream
from pymc_gpdesign.trial.design import Design, describe_design, problem_of
from pymc_gpdesign.trial.protocol import sample_sizes
from pymc_gpdesign.trial.scenarios import Scenario, as_given, draw_truths, flattened
from pymc_gpdesign.trial.timeline import SimulatedTrial

PROBES = 32
TOLERANCES = {"scenarios": 1e-11, "densities": 1e-8}


def identify(
    design: Design, scenarios: Mapping[str, Scenario], settings: Mapping[str, Any], n: int
) -> dict[str, Any]:
    samples, densities = dict[str, float](), dict[str, float]()
    supplied = {LEARNING_RATE} if design.learning_rate is not None else set()
    for role, scenario in scenarios.items():
        sums, density = _sums(design, scenario, n)
        densities[f"the model's log density under the {role}"] = density
        samples |= {f"the {role} (its {name!r})": value for name, value in sums.items()}
        supplied |= set(sums)
    versions = library_versions()
    return {
        "settings": {**settings, **describe_design(design)},
        "graph_versions": [versions["pymc"], versions["pytensor"]],
        "model": model_parts(problem_of(design), supplied),
        "definition": problem_of(design).graph.definition,
        "densities": densities,
        "probed_at": n,
        "scenarios": samples,
    }


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Only what `stored` has is compared: a checkpoint of format 1 has few of the parts."""
    found = [
        f"{name!r} was {value}, and is now {wanted['settings'].get(name)}"
        for name, value in stored["settings"].items()
        if value != wanted["settings"].get(name)
    ]
    # Other versions may build another graph for the same model.
    if stored.get("graph_versions") == wanted["graph_versions"]:
        then, now = stored["model"], wanted["model"]
        found += [f"{part} differs" for part in then | now if then.get(part) != now.get(part)]
        if not found and stored.get("definition", wanted["definition"]) != wanted["definition"]:
            found.append("the model's log density differs")
    for key, tolerance in TOLERANCES.items():
        if key in stored and not found:
            then, now = stored[key], wanted[key]
            found += [
                f"{part} differs"
                for part in then | now
                if not math.isclose(
                    then.get(part, math.nan), now.get(part, math.nan), rel_tol=tolerance
                )
            ]
    return found


def _sums(design: Design, scenario: Scenario, n: int) -> tuple[dict[str, float], float]:
    """Randomly weighted sums: any change moves them, and another machine's rounding does not.

    Also the sum of the log densities, which sees into an Op of the user's own.
    """
    problem, density = problem_of(design), 0.0
    sizes = sample_sizes(n, design.looks)
    recruitment = scenario._recruit(design, sizes)
    rng, weights = (np.random.default_rng(stream(0, IDENTITY, use)) for use in range(2))
    sums: dict[str, float] = {}
    for truth in as_given(
        scenario.truth, draw_truths(scenario.truth, PROBES, stream(0, IDENTITY, 2))
    ):
        snapshot = SimulatedTrial(recruitment, rng, truth).observe(len(sizes) - 1, followed_up=True)
        rate = {LEARNING_RATE: np.ones(())} if design.learning_rate is not None else {}
        density += density_near_start(problem, snapshot.data | rate)
        values = {"truth": flattened(truth), **snapshot.data}
        if "calendar_time" in snapshot.facts:
            values["calendar_time"] = np.array(snapshot.facts["calendar_time"])
        for name, value in sorted(values.items()):
            weighted = (value * weights.uniform(1, 2, value.shape)).sum()
            sums[name] = sums.get(name, 0.0) + float(weighted)
    return sums, density


def changed_summaries(stored: Data, again: Data, *, sampled: bool) -> list[str]:
    """The names under which a trial that was run again differs from the stored one."""
    if sampled and np.isnan(stored.get("ci_lower", np.nan)).all():
        # Only 0.1.0 stored no intervals. It rounded differently, so a sampler took another path.
        moved = stored["estimate"].shape != again["estimate"].shape or np.any(
            np.abs(stored["estimate"] - again["estimate"]) >= 0.5 * stored["posterior_sd"]
        )
        return ["estimate"] if moved else []

    def same(name: str) -> bool:
        if name not in again:  # as for a diagnostic of a method that only other trials needed
            return not np.nan_to_num(stored[name]).any()
        if stored[name].shape != again[name].shape:
            return False
        # Sketches are single precision, and near 0 only an absolute error means anything.
        slack: Any = 1e-6 * name.startswith(("logit", "ip_", "fp_"))
        if name == "estimate":
            slack = 1e-4 * np.nan_to_num(again["posterior_sd"])
        return np.allclose(stored[name], again[name], 1e-6, slack, equal_nan=True)

    return [name for name in stored if not same(name)]
