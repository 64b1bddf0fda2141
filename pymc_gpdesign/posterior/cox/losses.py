"""Survival losses for PyTensor, and the Ops behind Cox's.

Cox's loss is split into two Ops, so that the sorting depends on the data alone. The names and
properties of these Ops enter a checkpoint's digest of the model, and must not change.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable

from pymc_gpdesign.common.argument_checks import one_of
from pymc_gpdesign.posterior.compiler import DataOp, NumbaOp
from pymc_gpdesign.posterior.cox.risk_sets import cox_hessian_product, cox_terms, risk_sets
from pymc_gpdesign.posterior.model import marked_as_survival


def cox_loss(
    eta: Any, time: Any, event: Any, *, ties: str = "breslow", strata: Any = None
) -> Variable:
    """Return Cox's negative log partial likelihood, summed over subjects.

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
    TensorVariable
        A scalar, for ``pm.Potential("loss", -omega * cox_loss(eta, time, event))``. It is 0 when
        there are no events.

    References
    ----------
    Cox (1972), Regression models and life-tables.

    Breslow (1974), Covariance analysis of censored survival data.

    Efron (1977), The efficiency of Cox's likelihood function for censored data.

    Examples
    --------
    With equal hazards, and three subjects at risk at one event and two at the next, the loss is
    log 3 + log 2:

    >>> from pymc_gpdesign.survival import cox_loss
    >>> loss = cox_loss(eta=[0, 0, 0], time=[1, 2, 3], event=[1, 1, 0])
    >>> round(float(loss.eval(mode="FAST_COMPILE")), 3)
    1.792

    A model for a log hazard ratio:

    >>> import numpy as np
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     arm, time, event = (pm.Data(name, np.zeros(2)) for name in ("arm", "time", "event"))
    ...     theta = pm.Normal("theta", 0, 1)
    ...     loss = pm.Potential("loss", -cox_loss(theta * arm, time, event))
    """
    one_of("ties", ties, ("breslow", "efron"))
    eta, time, event = _vectors(eta=eta, time=time, event=event)
    [strata] = _vectors(strata=np.empty(0) if strata is None else strata)
    sets = RiskSets(efron=ties == "efron")(time, event, strata)
    loss, _gradient, _intermediates = CoxTerms()(eta, event, *sets)
    return marked_as_survival(loss, time, event)


def exponential_loss(eta: Any, time: Any, event: Any) -> Variable:
    """Return the negative log likelihood of constant hazards, summed over subjects.

    Parameters
    ----------
    eta : vector
        Each subject's log hazard, such as ``log_rate + theta * arm``.
    time : vector
        Time from enrolment to the event or to censoring.
    event : vector
        1 for an event, 0 for a censored time.

    Returns
    -------
    TensorVariable
        A scalar, for ``pm.Potential("loss", -omega * exponential_loss(eta, time, event))``.

    Examples
    --------
    With a hazard of 1, the loss is the total time at risk:

    >>> import numpy as np
    >>> from pymc_gpdesign.survival import exponential_loss
    >>> loss = exponential_loss(eta=np.zeros(3), time=[1, 2, 3], event=[1, 1, 0])
    >>> float(loss.eval(mode="FAST_COMPILE"))
    6.0
    """
    time, event = _vectors(time=time, event=event)
    return marked_as_survival((time * pt.exp(eta) - event * eta).sum(), time, event)


def _vectors(**arguments: Any) -> list[Variable]:
    """Return the arguments as float64 vectors, or raise an error that names one that is not."""
    tensors = {name: pt.as_tensor(value) for name, value in arguments.items()}
    for name, tensor in tensors.items():
        if tensor.ndim != 1:
            raise ValueError(
                f"{name} must be a vector with one value per subject; it has {tensor.ndim} "
                "dimensions."
            )
    return [tensor.astype("float64") for tensor in tensors.values()]


class RiskSets(DataOp):
    """An Op from times, events and strata to the five arrays that `risk_sets` returns."""

    __props__ = ("efron",)

    def __init__(self, efron: bool) -> None:
        self.efron = efron

    def make_node(self, *inputs: Variable) -> Apply:
        types = (pt.lvector, pt.lvector, pt.lvector, pt.dvector, pt.lvector)
        return Apply(self, inputs, [vector() for vector in types])

    def function(self) -> Callable:
        efron = self.efron

        def find_risk_sets(time: np.ndarray, event: np.ndarray, strata: np.ndarray) -> Any:
            time, event = np.ascontiguousarray(time), np.ascontiguousarray(event)
            return risk_sets(time, event, strata.copy(), efron)

        return find_risk_sets


class CoxTerms(NumbaOp):
    """An Op from eta, the events and the risk sets to the three values that `cox_terms` returns.

    The loss and its gradient can be differentiated in eta, so the loss has a Hessian.
    """

    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.dscalar(), inputs[0].type(), pt.dvector()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True, False]] + [[False] * 3] * (len(node.inputs) - 1)

    def formula_text(self, node: Apply, text: Callable[[Variable], str]) -> str:
        """Return the call of `cox_loss` as the user wrote it, for a report."""
        risk_set_node = node.inputs[2].owner
        time, event, strata = risk_set_node.inputs
        arguments = [text(node.inputs[0]), text(time), text(event)]
        if strata.type.shape != (0,):
            arguments.append(f"strata={text(strata)}")
        if risk_set_node.op.efron:
            arguments.append("ties=efron")
        return f"cox_loss({', '.join(arguments)})"

    def hessian_product_op(self) -> Op:
        """Return the Op that multiplies this Op's Hessian by a vector."""
        return CoxCurvature()

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list[Variable]:
        eta, _, *sets = inputs
        _, gradient, intermediates = outputs
        loss_cotangent, gradient_cotangent, _ = cotangents
        terms = []
        if not isinstance(loss_cotangent.type, DisconnectedType):
            terms.append(loss_cotangent * gradient)
        if not isinstance(gradient_cotangent.type, DisconnectedType):
            vector = gradient_cotangent.astype("float64")
            terms.append(self.hessian_product_op()(vector, intermediates, eta, *sets))
        return [sum(terms[1:], terms[0]), *(DisconnectedType()() for _ in inputs[1:])]

    def function(self) -> Callable:
        def loss_and_gradient(
            eta: Any, event: Any, order: Any, ends: Any, starts: Any, fractions: Any, bounds: Any
        ) -> Any:
            eta = np.ascontiguousarray(eta)
            loss, gradient, intermediates = cox_terms(
                eta, event, order, ends, starts, fractions, bounds
            )
            return np.array(loss), gradient, intermediates

        return loss_and_gradient


class CoxCurvature(NumbaOp):
    """An Op for the Hessian of Cox's loss times a vector: see `cox_hessian_product`."""

    __props__ = ()

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [inputs[2].type()])

    def function(self) -> Callable:
        return cox_hessian_product.py_func
