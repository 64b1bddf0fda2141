"""The simulations that a search asks for."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common.argument_checks import instance, whole_number
from pymc_gpdesign.simulation.job import Job, Prediction, predictive_kinds
from pymc_gpdesign.simulation.preflight_checks.arm_dropping import with_dropping_measured
from pymc_gpdesign.simulation.preflight_checks.memory import check_memory
from pymc_gpdesign.simulation.preflight_checks.pilot import run_pilot
from pymc_gpdesign.simulation.runner import Runner
from pymc_gpdesign.simulation.seeds import SEARCH, stream
from pymc_gpdesign.sizing.result_checks.check import warnings_of
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.sizing.search.goal import ALTERNATIVE, SMALLEST_N, null_roles
from pymc_gpdesign.sizing.search.margin import FIRST_ROUND
from pymc_gpdesign.trial.design import Design, thresholds_of
from pymc_gpdesign.trial.protocol import check_distinct, least_distinct
from pymc_gpdesign.trial.rules import Rules
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.trial.timeline import SupplyError

# For each scenario, with the copies that joining them makes.
HELD_SIMULATIONS = 5


@dataclass
class Simulator:
    job: Job
    scenarios: dict[str, Scenario]
    reps: int
    runner: Runner
    is_steered: bool
    problems: list[str] = field(default_factory=list)
    suffix: str = ""  # tells its runs from those of other looks, in a checkpoint

    @classmethod
    def prepared(
        cls,
        design: Design,
        scenarios: dict[str, Scenario],
        rules: Rules,
        sizes: list[int],
        effort: tuple[int, int],
        runner: Runner,
        settings: dict[str, Any],
    ) -> "Simulator":
        """After a trial on pilot data. `effort` is the reps and the predictive draws."""
        thresholds, (reps, draws) = thresholds_of(design, rules), effort
        kinds = predictive_kinds(design, thresholds)
        prediction = Prediction.of(
            kinds, whole_number("predictive_draws", draws, least=int(bool(kinds)))
        )
        check_distinct(sizes, design.looks)
        check_memory(design, sizes[-1], HELD_SIMULATIONS * len(scenarios) * reps, prediction)
        methods = run_pilot(
            design, list(scenarios.values()), sizes[0], kinds, runner.seed, largest=sizes[-1]
        )
        runner.attach_checkpoint(
            design, scenarios, sizes[0], predictive_draws=prediction.draws, **settings
        )
        job = Job(
            design,
            [*scenarios.values()][-1],
            runner.resumed_methods(methods),
            runner.seed,
            prediction,
            ci_prob=settings["ci_prob"],
        )
        job = with_dropping_measured(job, sizes[0])
        is_steered = thresholds.needs_steering(job.dropping_matters)
        return cls(
            replace(job, dropping_matters=job.dropping_matters or is_steered),
            scenarios,
            reps,
            runner,
            is_steered,
        )

    @property
    def nulls(self) -> list[str]:
        return [role for role in self.scenarios if role != ALTERNATIVE]

    @property
    def uses_predictive(self) -> bool:
        return bool(self.job.prediction.kinds)

    @property
    def smallest(self) -> int:
        return max(SMALLEST_N, least_distinct(self.job.design.looks))

    def at_sizes(self, sizes: list[int]) -> "Simulator":
        job = replace(self.job, design=with_sizes(self.job.design, sizes))
        return replace(self, job=job, suffix=f" at {sizes}")

    def expect(self, n: int, trials: int) -> None:
        check_memory(self.job.design, n, 3 * trials, self.job.prediction)
        self.runner.expect_more(trials)

    def shortfall(self, n: int) -> str | None:
        try:
            for scenario in self.scenarios.values():
                scenario._check_supply(self.job.design, n)
        except SupplyError as error:
            return str(error)
        return None

    def __call__(
        self,
        role: str,
        n: int,
        round: int = 0,
        *,
        reps: int | None = None,
        pp_only: bool = False,
        **steering: Any,
    ) -> xr.Dataset:
        position = self.nulls.index(role) + 1 if role != ALTERNATIVE else 0
        [seed] = stream(self.job.seed, SEARCH, position, round).generate_state(1, np.uint64)
        kinds = () if pp_only else self.job.prediction.kinds
        if steering.get("stop_under") and not steering.get("past_success"):
            kinds = thresholds_of(self.job.design, steering["stop_under"]).predictive_kinds
        job = replace(
            self.job,
            scenario=self.scenarios[role],
            seed=int(seed),
            prediction=Prediction.of(kinds, self.job.prediction.draws),
            **steering,
        )
        doing = "Simulating" if not round else "Confirming" if round < FIRST_ROUND else "Refining"
        label = f"{doing} the {role} at n={n}"
        sims = self.runner.run(role + self.suffix, job, [n], reps or self.reps, label)
        if round:  # a result keeps only the figures of these simulations, so it cannot check them
            self.problems += warnings_of(fit_checks(sims), f"{label}: ")
        return sims


def nulls_by_role(null: Any) -> dict[str, Scenario]:
    """From one scenario, or a list of them."""
    nulls = list(null) if isinstance(null, list | tuple) else [null]
    if not nulls:
        raise ValueError("null is an empty list. Give a Scenario, or several.")
    for own in nulls:
        instance("null", own, Scenario)
    return dict(zip(null_roles(len(nulls)), nulls, strict=True))


def with_sizes(design: Design, sizes: list[int]) -> Design:
    """With its analyses at these multiples of the first."""
    return replace(design, looks=type(design.looks)([size / sizes[0] for size in sizes]))  # type: ignore[call-arg]
