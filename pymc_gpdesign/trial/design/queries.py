"""The questions that a protocol puts to each fit, and their answers by hypothesis."""

import functools
import itertools
import math
from dataclasses import replace

import numpy as np

from pymc_gpdesign.posterior.methods import Fit, Fitter
from pymc_gpdesign.posterior.model import BELOW, INSIDE, JointEvent, Questions
from pymc_gpdesign.trial.protocol import BEST, EQUIVALENT, Interval, OpenArms, TrialProtocol


@functools.lru_cache(maxsize=256)
def queries_of(protocol: TrialProtocol, open_arms: OpenArms = ()) -> "PosteriorQueries":
    """Return the queries while these arms are open, which by default all are."""
    return PosteriorQueries(protocol, open_arms or (True,) * len(protocol.arms))


class PosteriorQueries:
    """Turns hypotheses into the contrasts and joint events whose probabilities a method computes.

    Arms are compared through the differences of their scores, pair by pair.
    """

    def __init__(self, protocol: TrialProtocol, open_arms: OpenArms) -> None:
        self._protocol, self._contrasts = protocol, dict[tuple, int]()
        self._events: list[JointEvent] = []
        self._open = [k for k, is_open in enumerate(open_arms) if is_open]
        self._compares = protocol.ranked and len(self._open) > 1
        estimands = [protocol.estimand(h) for h in range(len(protocol.names))]
        self._estimates = [part and self._bounded(part) for part in estimands]
        estimated = len(self._contrasts)
        self._best = [self._event(self._leads(k)) for k in self._open] if self._compares else []
        self._question_of = [self._question(h) for h in range(len(protocol.names))]
        table = np.array(list(self._contrasts)).reshape(len(self._contrasts), -1)
        weights = table[:, 2:] if len(protocol.targets) > 1 else np.empty((len(table), 0))
        self.questions = Questions(
            weights.copy(), table[:, :2].copy(), estimated, tuple(self._events)
        )
        # Usually each hypothesis is one question, in turn, and a fit needs no rearranging.
        in_turn = list(range(len(self._contrasts)))
        self._is_direct = self._question_of == self._estimates == in_turn and not protocol.ranked

    def put_to(self, fitter: Fitter) -> Fitter:
        """Return a fitter like this one that answers these questions."""
        return replace(fitter, problem=replace(fitter.problem, questions=self.questions))

    def read(self, fit: Fit) -> Fit:
        """Return the fit with an answer for each hypothesis, and with `best` among its extras."""
        if self._is_direct:
            return fit
        protocol, count = self._protocol, len(fit.sd)
        log_mass = np.tile([0.0, -np.inf, -np.inf], (count, len(protocol.names), 1))
        quantiles = np.full((*log_mass.shape[:2], fit.quantiles.shape[-1]), np.nan)
        sd, extras = np.full(log_mass.shape[:2], np.nan), dict(fit.extras)
        best = np.full((count, len(protocol.arms)), -np.inf)
        best[:, self._open] = 0.0
        if self._compares:
            best[:, self._open] = fit.log_mass[:, self._columns(self._best), INSIDE]
        with np.errstate(invalid="ignore"):
            for h, statement in enumerate(protocol.statements):
                if (question := self._question_of[h]) is not None:
                    log_mass[:, h] = fit.log_mass[:, self._columns([question])[0]]
                elif statement.kind == BEST:
                    k = protocol.arms.index(str(statement.arm))
                    log_mass[:, h, BELOW] = np.logaddexp.reduce(np.delete(best, k, axis=1), axis=1)
                    log_mass[:, h, INSIDE] = best[:, k]
                if (column := self._estimates[h]) is not None:
                    quantiles[:, h], sd[:, h] = fit.quantiles[:, column], fit.sd[:, column]
            if protocol.ranked:
                extras["best"] = np.exp(best - np.logaddexp.reduce(best, axis=1, keepdims=True))
                extras["best"][fit.failed] = np.nan
        log_mass[fit.failed] = np.nan
        return replace(fit, log_mass=log_mass, quantiles=quantiles, sd=sd, extras=extras)

    def _columns(self, questions: list[int]) -> list[int]:
        """Return the fit's columns for these questions.

        Events follow the contrasts. They are numbered down from -1, as contrasts are still being
        added then.
        """
        return [
            number if number >= 0 else len(self._contrasts) - 1 - number for number in questions
        ]

    def _question(self, h: int) -> int | None:
        """Return the number of the question behind hypothesis `h`, or None if it needs none."""
        statement = self._protocol.statements[h]
        if statement.kind == BEST or (statement.kind == EQUIVALENT and not self._compares):
            return None
        contrasts = [self._bounded(part) for part in statement.parts]
        if statement.kind == EQUIVALENT:
            pairs = [p for p in itertools.permutations(self._open, 2) if self._starts_positive(*p)]
            contrasts = [
                self._difference(*pair, -statement.margin, statement.margin) for pair in pairs
            ]
        if len(contrasts) == 1:
            return contrasts[0]
        return self._event(tuple((contrast, INSIDE) for contrast in contrasts))

    def _leads(self, k: int) -> JointEvent:
        """Return the event that arm `k` scores above every other open arm."""
        members = []
        for j in self._open:
            if j != k and self._starts_positive(k, j):
                members.append((self._difference(k, j, 0, math.inf), INSIDE))
            elif j != k:
                members.append((self._difference(j, k, 0, math.inf), BELOW))
        return tuple(members)

    def _event(self, event: JointEvent) -> int:
        """Add a joint event, and return its number."""
        self._events.append(event)
        return -len(self._events)

    def _bounded(self, part: Interval) -> int:
        """Return the number of the contrast that is one target, with these bounds."""
        return self._contrast({part.target: 1.0}, part.lower, part.upper)

    def _starts_positive(self, a: int, b: int) -> bool:
        """Return whether a's score less b's starts with a positive weight, as one target must."""
        weights = self._weights(a, b)
        return next(weights[target] for target in self._protocol.targets if target in weights) > 0

    def _weights(self, a: int, b: int) -> dict:
        first, second = self._protocol.scores[a], self._protocol.scores[b]
        return {first.target: first.sign, second.target: -second.sign}

    def _difference(self, a: int, b: int, lower: float, upper: float) -> int:
        """Return the number of the contrast that is arm a's score less arm b's."""
        first, second = self._protocol.scores[a], self._protocol.scores[b]
        shift = first.sign * first.origin - second.sign * second.origin
        return self._contrast(self._weights(a, b), lower + shift, upper + shift)

    def _contrast(self, weights: dict, lower: float, upper: float) -> int:
        """Return the number of a weighted sum of the targets with its bounds, adding it if new."""
        key = (lower, upper, *(weights.get(target, 0.0) for target in self._protocol.targets))
        return self._contrasts.setdefault(key, len(self._contrasts))
