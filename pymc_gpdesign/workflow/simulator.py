"""The simulations that a search asks for, all by one method."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from pymc_gpdesign.checks import is_number
from pymc_gpdesign.posterior.fitter import METHODS
from pymc_gpdesign.simulation.diagnostics import fit_problems
from pymc_gpdesign.simulation.pilot import announce, run_pilot
from pymc_gpdesign.simulation.repetitions import Job
from pymc_gpdesign.simulation.seeds import SEARCH, stream
from pymc_gpdesign.simulation.simulate import run_job
from pymc_gpdesign.simulation.workers import Workers
from pymc_gpdesign.sizing.knowledge import ALTERNATIVE, NULL
from pymc_gpdesign.trial.analyst import Methods
from pymc_gpdesign.trial.rules import Rules, Thresholds
from pymc_gpdesign.trial.scenario import Scenario

SIDE_CHECK_REPS = 40
# "auto" is piloted again once n falls below this share of the size that it was piloted at.
REPILOT_BELOW = 0.8


class MethodChangedError(Exception):
    """A smaller size needs a more exact method than the one in use."""


@dataclass
class Simulator:
    job: Job
    scenarios: dict[str, Scenario]
    reps: int
    workers: Workers
    piloted_at: int
    problems: list[str] = field(default_factory=list)

    @property
    def uses_predictive(self) -> bool:
        return bool(self.job.kinds)

    def __call__(
        self,
        hypothesis: str,
        n: int,
        round: int = 0,
        *,
        stop_under: Rules | None = None,
        pp_only: bool = False,
    ) -> xr.Dataset:
        self._pilot_again(n)
        [seed] = stream(self.job.seed, SEARCH, hypothesis == NULL, round).generate_state(
            1, np.uint64
        )
        kinds = () if pp_only else self.job.kinds
        if stop_under is not None:
            kinds = Thresholds.of(stop_under, len(self.job.design.looks)).predictive_kinds
        job = replace(
            self.job,
            scenario=self.scenarios[hypothesis],
            seed=int(seed),
            kinds=kinds,
            stop_under=stop_under,
        )
        label = f"{'Confirming' if round else 'Simulating'} {hypothesis}"
        sims = run_job(job, [n], self.reps, self.workers, label)
        self.problems += [f"Under the {hypothesis} at n={n}: {text}" for text in fit_problems(sims)]
        return sims

    def check_sides(self, n: int) -> None:
        """Catch a scenario on the wrong side of the hypothesis.

        Its truth may be on another scale than the target, so a few estimates have the last word.
        """
        design = self.job.design

        def depth(value: float) -> float:
            return min(value - design.lower, design.upper - value)

        for hypothesis, scenario in self.scenarios.items():
            truth, wants_inside = scenario.truth, hypothesis == ALTERNATIVE
            if not is_number(truth) or (depth(truth) > 1e-9 * abs(truth)) == wants_inside:
                continue
            job = replace(self.job, scenario=scenario, kinds=())
            sims = run_job(job, [n], SIDE_CHECK_REPS, replace(self.workers, progressbar=False), "")
            estimates = sims["estimate"].isel(analysis=-1)
            centre, noise = float(estimates.mean()), float(estimates.std()) / SIDE_CHECK_REPS**0.5
            wrong_side = depth(centre) * (-1 if wants_inside else 1) > 4 * noise
            if wrong_side or abs(centre - truth) < 4 * noise:
                raise ValueError(
                    f"The {hypothesis}'s truth, {truth:g}, lies "
                    f"{'outside' if wants_inside else 'inside'} H1: {design.lower:g} < "
                    f"{design.target} < {design.upper:g}. The alternative belongs inside and the "
                    "null on a bound. Check `lower`, `upper` and the two scenarios."
                )

    def _pilot_again(self, n: int) -> None:
        job = self.job
        choices = [choice for choice in (job.methods.outer, job.methods.inner) if choice]
        settled = all(choice.requested or choice.method == "mcmc" for choice in choices)
        if settled or n >= REPILOT_BELOW * self.piloted_at:
            return
        self.piloted_at = n
        methods = run_pilot(job.design, list(self.scenarios.values()), n, job.kinds, job.seed)
        dearer = [
            new if METHODS.index(new.method) > METHODS.index(old.method) else old
            for old, new in zip(choices, (methods.outer, methods.inner), strict=False)
            if new is not None
        ]
        if dearer != choices:
            self.job = replace(job, methods=Methods(*dearer))
            announce(self.job.methods)
            raise MethodChangedError
