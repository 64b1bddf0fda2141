"""The simulations that a search asks for."""

import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_gpdesign.common import limits
from pymc_gpdesign.common.argument_checks import instance, limited_length
from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.common.warning import DesignWarning
from pymc_gpdesign.emulation.two_phase import TRAINING_TRIALS, TwoPhaseRun
from pymc_gpdesign.posterior.methods import AUTO
from pymc_gpdesign.simulation.job import Job, Prediction
from pymc_gpdesign.simulation.preflight_checks.arm_dropping import dropping_matters
from pymc_gpdesign.simulation.preflight_checks.memory import check_memory
from pymc_gpdesign.simulation.preparation import prepared_job
from pymc_gpdesign.simulation.runner import Runner
from pymc_gpdesign.simulation.seeds import SEARCH, stream
from pymc_gpdesign.simulation.table import EMULATED
from pymc_gpdesign.sizing.result_checks.check import warning_messages
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.sizing.search.goal import (
    ALTERNATIVE,
    SMALLEST_N,
    Purpose,
    SteeringNeededError,
    null_roles,
)
from pymc_gpdesign.sizing.search.margin import FIRST_ROUND
from pymc_gpdesign.trial.analysis import method_counts
from pymc_gpdesign.trial.design import Design, protocol_of, thresholds_of
from pymc_gpdesign.trial.protocol import TrialProtocol, least_distinct
from pymc_gpdesign.trial.rules import WIDTH, Rules, Thresholds
from pymc_gpdesign.trial.scenarios import Scenario
from pymc_gpdesign.trial.timeline import SupplyError

# The simulations of each scenario that are in memory at once, with the copies that joining makes.
HELD_SIMULATIONS = 5
# In a shorter simulation, training an emulator would take too many of the trials.
FEWEST_TO_EMULATE = 2000


@dataclass
class Simulator:
    """The `TrialSource` of a search: it simulates the trials of any scenario at any size.

    Attributes
    ----------
    job : Job
        What the simulations share. Each has its scenario, seed and rules put in.
    scenarios : dict of Scenario
        By role: the alternative, or one of the nulls.
    thresholds : Thresholds
        Those of the rules before any tuning.
    is_steered : bool
        Whether later data depend on earlier decisions.
    problems : list of str
        Warnings about the fits of simulations that the result does not keep.
    fit_counts : Counter
        How many fits of all the simulations "auto" gave to each method.
    trial_counts : Counter
        How many trials all the simulations had, and how many of those were emulated.
    emulate : bool or "auto"
        As in `find_sample_size`.
    suffix : str
        Tells its runs from those of other looks, in a checkpoint.
    """

    job: Job
    scenarios: dict[str, Scenario]
    reps: int
    runner: Runner
    thresholds: Thresholds
    is_steered: bool
    problems: list[str] = field(default_factory=list)
    fit_counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    trial_counts: Counter[str] = field(default_factory=Counter)
    emulate: bool | str = False
    suffix: str = ""

    @classmethod
    def prepared(
        cls,
        design: Design,
        scenarios: dict[str, Scenario],
        runner: Runner,
        *,
        rules: Rules,
        sizes: list[int],
        reps: int,
        predictive_draws: int,
        settings: dict[str, Any],
        emulate: bool | str = False,
        adds_looks: bool = False,
    ) -> "Simulator":
        """Return a simulator, once the design has passed its checks on pilot data.

        `sizes` are the first to be simulated, and `settings` those that a checkpoint must match.
        `adds_looks` says that the search will give the design interim analyses.
        """
        if not (
            isinstance(emulate, bool | np.bool_) or (isinstance(emulate, str) and emulate == AUTO)
        ):
            raise ValueError(f"emulate must be True, False or 'auto', not {emulate!r}.")
        emulate = emulate if isinstance(emulate, str) else bool(emulate)
        job = prepared_job(
            runner,
            design,
            scenarios,
            rules=rules,
            sizes=sizes,
            held_trials=HELD_SIMULATIONS * len(scenarios) * reps,
            predictive_draws=predictive_draws,
            settings=settings,
            adds_looks=adds_looks,
        )
        thresholds = thresholds_of(design, rules)
        jobs = [replace(job, scenario=scenario) for scenario in scenarios.values()]
        matters = thresholds.closes_arms and any(dropping_matters(job, sizes) for job in jobs)
        source = cls(job, scenarios, reps, runner, thresholds, is_steered=False)
        source = source.steered() if thresholds.needs_steering(matters) else source
        by_width = WIDTH in thresholds.in_force or settings["mean_width"] is not None
        stays_exact = by_width or source.is_steered or source.uses_predictive
        warn_of_moot("the search", emulate=emulate is True and stays_exact)
        # A checkpoint from before format 5 gives the numbers that it would have given then.
        stays_exact |= emulate == AUTO and (job.methods.outer != AUTO or runner.resumes_older_run)
        return replace(source, emulate=False if stays_exact else emulate)

    def steered(self) -> "Simulator":
        """Return a simulator whose trials all run under their rules."""
        return replace(
            self, job=replace(self.job, dropping_matters=True), is_steered=True, emulate=False
        )

    @property
    def protocol(self) -> TrialProtocol:
        return protocol_of(self.job.design)

    @property
    def nulls(self) -> list[str]:
        """The roles of the null scenarios."""
        return [role for role in self.scenarios if role != ALTERNATIVE]

    @property
    def uses_predictive(self) -> bool:
        return bool(self.job.prediction.kinds)

    @property
    def smallest(self) -> int:
        """The least n at which the looks have different sizes."""
        return max(SMALLEST_N, least_distinct(self.job.design.looks))

    def with_looks_at(self, sizes: list[int]) -> "Simulator":
        """Return a simulator whose looks are in the proportions of these sizes."""
        job = replace(self.job, design=with_sizes(self.job.design, sizes))
        return replace(self, job=job, suffix=f" at {sizes}")

    def expect(self, n: int, trials: int) -> None:
        """Check that so many more trials fit in memory, and add them to the progress bar."""
        check_memory(self.job.design, n, 3 * trials, self.job.prediction)
        self.runner.expect_more(trials)

    def shortfall(self, n: int) -> str | None:
        """Return why a scenario has too few subjects for size n, or None if all have enough."""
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
        purpose: Purpose | None = None,
        pp_only: bool = False,
        **steering: Any,
    ) -> xr.Dataset:
        """Simulate the scenario with this role at size n.

        Each `round` has its own random numbers, and round 0 explores. With `pp_only` there are no
        predictive probabilities. `steering` sets the fields of `Job` that apply rules.
        """
        scenario_index = self.nulls.index(role) + 1 if role != ALTERNATIVE else 0
        [seed] = stream(self.job.seed, SEARCH, scenario_index, round).generate_state(1, np.uint64)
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
        if not (self.is_steered or job.stop_under):
            job = replace(job, dropping_matters=dropping_matters(job, [n]))
            if self.thresholds.needs_steering(job.dropping_matters):
                raise SteeringNeededError(n)
        activity = (
            "Simulating" if not round else "Confirming" if round < FIRST_ROUND else "Refining"
        )
        if activity == "Confirming":
            self.runner.start_closing()
        label = f"{activity} the {role} at n={n}"
        role, reps, is_optional = role + self.suffix, reps or self.reps, self.emulate == AUTO
        fewest = FEWEST_TO_EMULATE if is_optional else TRAINING_TRIALS + 1
        if self.emulate and purpose and reps >= fewest:
            run = TwoPhaseRun(self.runner, role, label, job, n, reps, purpose, is_optional)
            sims = run.simulate()
        else:
            sims = self.runner.run(role, job, [n], reps, label)
        self.trial_counts.update(all=sims.sizes["rep"], emulated=int(np.sum(sims.get(EMULATED, 0))))
        self.fit_counts.update(method_counts(sims))
        if round:  # a result keeps only the figures of these simulations, so it cannot check them
            self.problems += warning_messages(fit_checks(sims), f"{label}: ")
        return sims


def nulls_by_role(null: Any) -> dict[str, Scenario]:
    """Return one null scenario, or a list of them, as a dict by role."""
    null = limited_length("null", null, limits.NULLS)
    nulls = list(null) if isinstance(null, list | tuple) else [null]
    if not nulls:
        raise ValueError("null is an empty list. Give a Scenario, or several.")
    for scenario in nulls:
        instance("null", scenario, Scenario)
    return dict(zip(null_roles(len(nulls)), nulls, strict=True))


def with_sizes(design: Design, sizes: list[int]) -> Design:
    """Return the design with its looks in the proportions of these sizes."""
    multiples = [size / sizes[0] for size in sizes]
    with warnings.catch_warnings(action="ignore", category=DesignWarning):  # it has given them
        return replace(design, looks=type(design.looks)(multiples))  # type: ignore[call-arg]
