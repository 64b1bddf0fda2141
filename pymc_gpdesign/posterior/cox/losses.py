"""Survival losses for PyTensor. Cox's is split so that sorting depends on the data alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable

from pymc_gpdesign.common.argument_checks import one_of
from pymc_gpdesign.posterior.compiler import DataOp, NumbaOp
from pymc_gpdesign.posterior.cox.risk_sets import cox_curvature, cox_terms, risk_sets
from pymc_gpdesign.posterior.model import marked_as_survival


def cox_loss(
    eta: Any, time: Any, event: Any, *, ties: str = "breslow", strata: Any = None
) -> Variable:
    """Cox's negative log partial likelihood, summed over subjects.

    Parameters
    ----------
    eta : vector
        Each subject's log relative hazard, such as ``theta * arm + beta * age``.
    time : vector
        Time from enrolment to the event or to censoring.
    event : vector
        1 for an event, 0 for a censored time.
    ties : {"breslow", "efron"}
        How events at one time share their risk set. Times that differ only by rounding error
        count as one.
    strata : vector, optional
        Each subject's stratum, as a number. Every stratum has a baseline hazard of its own.

    Returns
    -------
    A PyTensor scalar, for ``pm.Potential("loss", -omega * cox_loss(eta, time, event))``.
    It is 0 when there are no events.
    """
    one_of("ties", ties, ("breslow", "efron"))
    eta, time, event = _vectors(eta=eta, time=time, event=event)
    [strata] = _vectors(strata=np.empty(0) if strata is None else strata)
    loss = CoxTerms()(eta, event, *RiskSets(ties == "efron")(time, event, strata))[0]
    return marked_as_survival(loss, time, event)


def exponential_loss(eta: Any, time: Any, event: Any) -> Variable:
    """The negative log likelihood of constant hazards, summed over subjects.

    `eta` is each subject's log hazard, such as ``log_rate + theta * arm``. The rest is as in
    `cox_loss`.
    """
    time, event = _vectors(time=time, event=event)
    return marked_as_survival((time * pt.exp(eta) - event * eta).sum(), time, event)


def _vectors(**arguments: Any) -> list[Variable]:
    tensors = {name: pt.as_tensor(value) for name, value in arguments.items()}
    for name, tensor in tensors.items():
        if tensor.ndim != 1:
            raise ValueError(
                f"{name} must be a vector with one value per subject; it has {tensor.ndim} "
                "dimensions."
            )
    return [tensor.astype("float64") for tensor in tensors.values()]


class RiskSets(DataOp):
    __props__ = ("efron",)

    def __init__(self, efron: bool) -> None:
        self.efron = efron

    def make_node(self, *inputs: Variable) -> Apply:
        types = (pt.lvector, pt.lvector, pt.lvector, pt.dvector, pt.lvector)
        return Apply(self, inputs, [make() for make in types])

    def function(self) -> Callable:
        efron = self.efron

        def sets(time: np.ndarray, event: np.ndarray, strata: np.ndarray) -> Any:
            time, event = np.ascontiguousarray(time), np.ascontiguousarray(event)
            return risk_sets(time, event, strata.copy(), efron)

        return sets


class CoxTerms(NumbaOp):
    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.dscalar(), inputs[0].type(), pt.dvector()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True, False]] + [[False] * 3] * (len(node.inputs) - 1)

    def formula_text(self, node: Apply, text: Callable[[Variable], str]) -> str:
        """As the user wrote it, for a report."""
        sets = node.inputs[2].owner
        (time, event, strata), ties = sets.inputs, ", ties=efron" * sets.op.efron
        strata = "" if strata.type.shape == (0,) else f", strata={text(strata)}"
        return f"cox_loss({text(node.inputs[0])}, {text(time)}, {text(event)}{strata}{ties})"

    def curvature(self) -> Op:
        return CoxCurvature()

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list[Variable]:
        eta, _, *sets = inputs
        _, gradient, work = outputs
        terms = []
        if not isinstance(cotangents[0].type, DisconnectedType):
            terms.append(cotangents[0] * gradient)
        if not isinstance(cotangents[1].type, DisconnectedType):
            terms.append(self.curvature()(cotangents[1].astype("float64"), work, eta, *sets))
        return [sum(terms[1:], terms[0]), *(DisconnectedType()() for _ in inputs[1:])]

    def function(self) -> Callable:
        def terms(
            eta: Any, event: Any, order: Any, ends: Any, starts: Any, fractions: Any, bounds: Any
        ) -> Any:
            eta = np.ascontiguousarray(eta)
            loss, gradient, work = cox_terms(eta, event, order, ends, starts, fractions, bounds)
            return np.array(loss), gradient, work

        return terms


class CoxCurvature(NumbaOp):
    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [inputs[2].type()])

    def function(self) -> Callable:
        return cox_curvature.py_func
