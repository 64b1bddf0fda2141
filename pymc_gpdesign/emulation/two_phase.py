"""A simulation in which most trials are emulated, and a known random sample is fitted exactly.

The first trials are all fitted, and train the emulator. The rest come in blocks. A block's
predictions and its chances of an exact fit are fixed before any of its trials is fitted, so the
counts that `sizing/evidence/correction.py` makes are unbiased whatever the emulator does. Each
block's fits then train the emulator for the next.

References
----------
Neyman (1938), "Contribution to the theory of sampling human populations".
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pymc_gpdesign.common.tails import logit_to_probit
from pymc_gpdesign.emulation.doubt import exact_chances
from pymc_gpdesign.emulation.emulator import Emulated, emulate
from pymc_gpdesign.emulation.worthwhile import fits_are_quick
from pymc_gpdesign.posterior.model import Data
from pymc_gpdesign.simulation.job import Job
from pymc_gpdesign.simulation.preflight_checks.method_comparisons import compare_methods
from pymc_gpdesign.simulation.repetitions import Repetitions
from pymc_gpdesign.simulation.runner import Runner
from pymc_gpdesign.simulation.seeds import EXACT_SAMPLE, stream
from pymc_gpdesign.simulation.table import CHANCE, EMULATED, SimulationTable
from pymc_gpdesign.simulation.workers.tasks import single_threaded_blas
from pymc_gpdesign.sizing.evidence.correction import MORE_TRIALS
from pymc_gpdesign.sizing.evidence.stored import StoredTrials
from pymc_gpdesign.sizing.search.goal import Purpose
from pymc_gpdesign.trial.analysis import with_comparisons
from pymc_gpdesign.trial.decisions import PREDICTED_SUFFIX
from pymc_gpdesign.trial.design import protocol_of

log = logging.getLogger("pymc_gpdesign")

# The trials that are fitted before any is predicted, and those of them that give the anchors.
TRAINING_TRIALS, ANCHOR_TRIALS = 100, 9
# Each block ends at this share of the trials.
BLOCK_ENDS = (0.1, 0.35, 1.0)
# The least chance of an exact fit. A confirmation also needs enough fits for bias and coverage.
LEAST_CHANCE, LEAST_CHANCE_IN_CONFIRMATION = 0.005, 0.02
# The added trials leave room for the correction's variance, of which this share is planned for. A
# few misjudged trials make that variance, so a confirmation keeps a wide margin.
PLANNED_SHARE, PLANNED_SHARE_IN_CONFIRMATION = 0.7, 0.25
# "auto" gives up if the first block has a larger share of exact fits.
LARGEST_EXACT_SHARE = 0.6
# If a larger share of the trials have one prediction, the data are discrete.
LEAST_TIE = 0.003
# The features' share of the progress bar.
FEATURES_PROGRESS = 0.5
# The methods are compared with better ones as in a run that is this many times shorter.
FEWER_COMPARISONS = 4


@dataclass
class TwoPhaseRun:
    """One scenario's trials at size n, as precise for their `purpose` as `reps` exact ones.

    Attributes
    ----------
    role, label : str
        As in `Runner.run`.
    is_optional : bool
        Whether every trial is fitted after all where emulating them would not pay.
    """

    runner: Runner
    role: str
    label: str
    job: Job
    n: int
    reps: int
    purpose: Purpose
    is_optional: bool

    def __post_init__(self) -> None:
        self._trials = math.ceil(MORE_TRIALS * self.reps)
        self._exact = self.runner.restored(self.role, self.job, [self.n], self._trials)
        self._fitted = np.arange(self._trials) < TRAINING_TRIALS
        self._chances = self._fitted.astype(float)
        self._predicted = Data()

    def simulate(self) -> xr.Dataset:
        """Return the trials, with the emulated ones marked."""
        self.runner.begin(self.label, self.reps)
        if not self._fit(TRAINING_TRIALS) or (
            self.is_optional and fits_are_quick(self.job, self.n, self._exact_arrays())
        ):
            return self._all_exact()
        described_job, described = self._described()
        seed = stream(self.job.seed, EXACT_SAMPLE, self.n)
        uniforms = np.random.default_rng(seed).random(self._trials)
        for block in self._blocks():
            with single_threaded_blas():
                self._chances[block] = chances = self._plan(block, described)
            if block[0] == TRAINING_TRIALS:
                if self.is_optional and chances.mean() > LARGEST_EXACT_SHARE:
                    log.info("The emulator predicts these fits too poorly, so all are exact.")
                    return self._all_exact()
                work = [(self.job, MORE_TRIALS * chances.mean()), (described_job, MORE_TRIALS)]
                self.runner.announce_run_time(work, self.n, self.reps)
            self._fitted[block] = uniforms[block] < chances
            if not self._fit((1 - FEATURES_PROGRESS) * len(block) / MORE_TRIALS):
                return self._all_exact()
        sims = self._dataset(described)
        if self.purpose.confirms:  # whose trials no result keeps
            return sims
        comparisons = compare_methods(self.job, self.n, self.reps // FEWER_COMPARISONS)
        return with_comparisons(sims, comparisons)

    def _fit(self, progress: float) -> bool:
        """Fit the chosen trials exactly, and return whether all the fits succeeded.

        No emulator predicts a failure, so after one every trial is fitted and none is overlooked.
        """
        self._exact.wanted[0] = self._fitted
        self.runner.fill(self.role, self.job, self._exact, progress)
        return not self._exact_arrays()["failed"].any()

    def _all_exact(self) -> xr.Dataset:
        return self.runner.completed(self.role, self.job, self._exact.first(self.reps), self.label)

    def _exact_arrays(self) -> Data:
        """Return the chosen trials' arrays. A checkpoint may have restored others too."""
        return {name: values[0, self._fitted] for name, values in self._exact.arrays.items()}

    def _described(self) -> tuple[Job, SimulationTable]:
        """Return the job that gives each trial its features, and the table of them."""
        with single_threaded_blas():
            anchors = Repetitions(self.job, self.n).anchors(self._exact.truths[0, :ANCHOR_TRIALS])
        job, role = replace(self.job, anchors=anchors), f"features of {self.role}"
        table = self.runner.restored(role, job, [self.n], self._trials)
        self.runner.fill(role, job, table, FEATURES_PROGRESS * self.reps - TRAINING_TRIALS)
        return job, table

    def _blocks(self) -> Iterator[np.ndarray]:
        ends = [max(round(share * self._trials), 2 * TRAINING_TRIALS) for share in BLOCK_ENDS]
        edges = np.unique(np.clip([TRAINING_TRIALS, *ends], 0, self._trials))
        return map(np.arange, edges[:-1], edges[1:])

    def _plan(self, block: np.ndarray, described: SimulationTable) -> np.ndarray:
        """Predict the trials from this block on, and return the block's chances of an exact fit."""
        protocol = protocol_of(self.job.design)
        features = {
            name.removeprefix("features"): values[0]
            for name, values in described.arrays.items()
            if name.startswith("features")
        }
        exact = {name: values[0] for name, values in self._exact.arrays.items()}
        emulated = emulate(features, exact, self._fitted, protocol)
        for name, values in emulated.summaries.items():
            values = values if protocol.named else values[..., 0]
            self._predicted.setdefault(name, values * np.nan)[block[0] :] = values[block[0] :]
        so_far, purpose = StoredTrials(self._dataset(described)), self.purpose
        planned_share = PLANNED_SHARE_IN_CONFIRMATION if purpose.confirms else PLANNED_SHARE
        return exact_chances(
            so_far.at(self.n),
            emulated,
            block,
            purpose.thresholds(so_far),
            added_variance=planned_share * (MORE_TRIALS - 1),
            least=LEAST_CHANCE_IN_CONFIRMATION if purpose.confirms else LEAST_CHANCE,
            settles_doubts=purpose.tunes or _has_ties(emulated),
        )

    def _dataset(self, described: SimulationTable) -> xr.Dataset:
        """Return the trials, with predicted summaries where they were not fitted."""
        exact = self._exact
        table = SimulationTable(exact.attributes, exact.sizes, exact.truths)
        unfitted = np.flatnonzero(~self._fitted)
        facts = {k: v[0] for k, v in described.arrays.items() if not k.startswith("features")}
        table.fill(self.n, unfitted, {k: v[unfitted] for k, v in (facts | self._predicted).items()})
        table.fill(self.n, np.flatnonzero(self._fitted), self._exact_arrays())
        marks = {EMULATED: ~self._fitted, CHANCE: self._chances} | {
            name + PREDICTED_SUFFIX: values
            for name, values in self._predicted.items()
            if name.startswith("logit_pp")
        }
        table.fill(self.n, np.arange(self._trials), marks)
        return table.dataset()


def _has_ties(emulated: Emulated) -> bool:
    """Return whether many trials have the same data, so that one error would misjudge them all."""
    probits = logit_to_probit(emulated.summaries["logit_pp"][:, -1]).round(5)
    _, counts = np.unique(probits, axis=0, return_counts=True)
    return int(counts.max()) > max(LEAST_TIE * len(probits), 4)
