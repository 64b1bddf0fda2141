"""The simulations that a search asks for, all by one method."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from pymc_gpdesign.posterior.methods import METHODS
from pymc_gpdesign.simulation.job import Job, Prediction
from pymc_gpdesign.simulation.preflight_checks.pilot import announce, run_pilot
from pymc_gpdesign.simulation.runner import Runner
from pymc_gpdesign.simulation.seeds import SEARCH, stream
from pymc_gpdesign.sizing.result_checks.check import warnings_of
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.sizing.search.knowledge import NULL
from pymc_gpdesign.trial.analysis.analyst import Methods
from pymc_gpdesign.trial.rules import Rules, Thresholds
from pymc_gpdesign.trial.scenarios.scenario import Scenario

# "auto" is piloted again once n falls below this share of the size that it was piloted at.
REPILOT_BELOW = 0.8


class MethodChangedError(Exception):
    """A smaller size needs a more exact method than the one in use."""


@dataclass
class Simulator:
    job: Job
    scenarios: dict[str, Scenario]
    reps: int
    runner: Runner
    piloted_at: int
    problems: list[str] = field(default_factory=list)

    @property
    def uses_predictive(self) -> bool:
        return bool(self.job.prediction.kinds)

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
        kinds = () if pp_only else self.job.prediction.kinds
        if stop_under is not None:
            kinds = Thresholds.of(stop_under, len(self.job.design.looks)).predictive_kinds
        job = replace(
            self.job,
            scenario=self.scenarios[hypothesis],
            seed=int(seed),
            prediction=Prediction.of(kinds, self.job.prediction.draws),
            stop_under=stop_under,
        )
        label = f"{'Confirming' if round else 'Simulating'} the {hypothesis} at n={n}"
        sims = self.runner.run(hypothesis, job, [n], self.reps, label)
        if round:  # a result keeps only the figures of these simulations, so it cannot check them
            self.problems += warnings_of(fit_checks(sims), f"{label}: ")
        return sims

    def _pilot_again(self, n: int) -> None:
        job = self.job
        choices = [choice for choice in (job.methods.outer, job.methods.inner) if choice]
        settled = all(choice.requested or choice.method == "mcmc" for choice in choices)
        if settled or n >= REPILOT_BELOW * self.piloted_at:
            return
        self.piloted_at = n
        methods = run_pilot(
            job.design, list(self.scenarios.values()), n, job.prediction.kinds, job.seed
        )
        dearer = [
            new if list(METHODS).index(new.method) > list(METHODS).index(old.method) else old
            for old, new in zip(choices, (methods.outer, methods.inner), strict=False)
            if new is not None
        ]
        if dearer != choices:
            self.job = replace(job, methods=Methods(*dearer))
            announce(self.job.methods)
            raise MethodChangedError
