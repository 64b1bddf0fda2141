"""Size a trial: simulation and the search for n, joined."""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from pymc_gpdesign.checks import instance, is_number, one_of, probability, warn, whole_number
from pymc_gpdesign.posterior.fitter import METHODS
from pymc_gpdesign.simulation.diagnostics import drift_problems, fit_problems
from pymc_gpdesign.simulation.pilot import announce, predictive_kinds, run_pilot
from pymc_gpdesign.simulation.repetitions import Job
from pymc_gpdesign.simulation.seeds import SEARCH, RandomSeed, root_seed, stream
from pymc_gpdesign.simulation.simulate import run_job
from pymc_gpdesign.simulation.workers import Workers
from pymc_gpdesign.sizing.calibration import Calibration
from pymc_gpdesign.sizing.lines import SCALES
from pymc_gpdesign.sizing.search import ALTERNATIVE, NULL, SMALLEST_N, Goal, search
from pymc_gpdesign.sizing.spending import Spending
from pymc_gpdesign.trial.analyst import Methods
from pymc_gpdesign.trial.design import Design
from pymc_gpdesign.trial.rules import Rules, Thresholds
from pymc_gpdesign.trial.scenario import Scenario
from pymc_gpdesign.workflow.result import SampleSize

SIDE_CHECK_REPS = 40
# "auto" is piloted again once n falls below this share of the size that it was piloted at.
REPILOT_BELOW = 0.8


def find_sample_size(
    design: Design,
    *,
    null: Scenario,
    alternative: Scenario,
    alpha: float,
    power: float,
    n_start: int,
    rules: Rules | None = None,
    spending: Spending = None,
    binding: bool = True,
    tune: str = "success",
    n_second: int | None = None,
    reps: int = 10_000,
    predictive_draws: int = 1000,
    lines: str = "probit",
    bins: int = 10,
    confirm: bool = True,
    random_seed: RandomSeed = None,
    cores: int | None = None,
    progressbar: bool = True,
    executor: Executor | None = None,
) -> SampleSize:
    """The least n from which power stays above target, with rules that hold the type I error.

    Parameters
    ----------
    null, alternative : Scenario
        The null usually puts the truth on a bound of the hypothesis.
    alpha, power : float
        The highest type I error rate and the lowest power.
    n_start : int
        A guess at the size of the first analysis. It is simulated first.
    rules : Rules, optional
        Kept if they hold alpha and there is no `spending`; otherwise the template to calibrate.
    spending, binding, tune
        As in `calibrate`.
    n_second : int, optional
        The second size to simulate. By default the limiting slopes choose it.
    lines, bins
        As in `operating_characteristics`.
    confirm : bool
        Simulate the answer afresh under both hypotheses, and refine it if power or type I error
        misses its target by more than two standard errors.
    reps, predictive_draws, random_seed, cores, progressbar, executor
        As in `simulate`.
    """
    instance("design", design, Design)
    instance("null", null, Scenario)
    instance("alternative", alternative, Scenario)
    calibration = Calibration(rules, probability("alpha", alpha), spending, binding, tune)
    reps = whole_number("reps", reps)
    calibration.check(tuple(design.looks), reps)
    goal = Goal(
        calibration,
        probability("power", power),
        whole_number("n_start", n_start, least=SMALLEST_N),
        None if n_second is None else whole_number("n_second", n_second, least=SMALLEST_N),
        one_of("lines", lines, SCALES),
        whole_number("bins", bins),
        confirm,
    )
    if power <= alpha:
        raise ValueError(
            f"power ({power}) must exceed alpha ({alpha}). Give 1 - beta, such as 0.8."
        )
    if n_second == n_start:
        raise ValueError("n_second must differ from n_start: a line needs two sizes.")
    kinds = predictive_kinds(design, Thresholds.of(calibration.template, len(design.looks)))
    draws = whole_number("predictive_draws", predictive_draws, least=1 if kinds else 0)
    workers = Workers.of(cores, progressbar, executor)
    seed, smallest = root_seed(random_seed), min(goal.n_start, goal.n_second or goal.n_start)
    methods = run_pilot(design, [null, alternative], smallest, kinds, seed)
    announce(methods)
    job = Job(design, null, methods, seed, kinds, draws)
    source = _Simulator(job, {NULL: null, ALTERNATIVE: alternative}, reps, workers, smallest)
    source.check_sides(goal.n_start)
    while True:
        try:
            found = search(source, goal)
            break
        except _MethodChangedError:  # results from two methods must not share a line
            source.problems.clear()
    notes = [*source.problems, *drift_problems(found.alternative), *found.notes]
    for note in notes:
        warn(note)
    settings = {
        "alpha": alpha,
        "target_power": power,
        "binding": int(binding),
        "lines": lines,
        "random_seed": str(seed),
    }
    rounds = found.confirmations
    return SampleSize(
        n=found.n,
        rules=found.rules,
        curve=found.curve.assign_attrs(settings),
        confirmations=xr.concat(rounds, "round", data_vars="all", coords="all") if rounds else None,
        null_sims=found.null,
        alternative_sims=found.alternative,
        notes=tuple(notes),
    )


class _MethodChangedError(Exception):
    """A smaller size needs a more exact method than the one in use."""


@dataclass
class _Simulator:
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
            raise _MethodChangedError
