"""The simulations that a search asks for."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from pymc_gpdesign.simulation.job import Job, Prediction
from pymc_gpdesign.simulation.runner import Runner
from pymc_gpdesign.simulation.seeds import SEARCH, stream
from pymc_gpdesign.sizing.result_checks.check import warnings_of
from pymc_gpdesign.sizing.result_checks.fits import fit_checks
from pymc_gpdesign.sizing.search.knowledge import NULL
from pymc_gpdesign.trial.rules import Rules, Thresholds
from pymc_gpdesign.trial.scenarios.scenario import Scenario
from pymc_gpdesign.trial.timeline.enrolment import SupplyError


@dataclass
class Simulator:
    job: Job
    scenarios: dict[str, Scenario]
    reps: int
    runner: Runner
    problems: list[str] = field(default_factory=list)

    @property
    def uses_predictive(self) -> bool:
        return bool(self.job.prediction.kinds)

    def shortfall(self, n: int) -> str | None:
        try:
            for scenario in self.scenarios.values():
                scenario._check_supply(self.job.design, n)
        except SupplyError as error:
            return str(error)
        return None

    def __call__(
        self,
        hypothesis: str,
        n: int,
        round: int = 0,
        *,
        stop_under: Rules | None = None,
        pp_only: bool = False,
    ) -> xr.Dataset:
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
