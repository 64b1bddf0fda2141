"""A private copy of the user's model, as graphs whose data are plain inputs."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import cloudpickle
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode
from pytensor.graph import Constant, Variable, clone_replace, rewrite_graph
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.common.jit import COMPILE_LOCK
from pymc_gpdesign.posterior.internals.of_pytensor import storage_of
from pymc_gpdesign.posterior.model.notices import quiet_compilers
from pymc_gpdesign.posterior.model.precision import double, in_double_precision
from pymc_gpdesign.posterior.model.targets import Targets, target_variable
from pymc_gpdesign.posterior.model.traversal import is_shared_array

T = TypeVar("T")

LEARNING_RATE = "omega"
# No pm.Data can have this name.
ADJUSTMENT = "/adjustment"
# For graphs that run a few times, where compiling would cost more than it saves.
INTERPRETED = Mode(linker="py", optimizer="fast_compile")

C_COMPILER = pytensor.config.cxx


@contextmanager
def compiling() -> Iterator[None]:
    """Everything here compiles with numba or not at all.

    PyTensor would still fold constants in C, which is slow and takes a lock that all the processes
    on a machine share. Its fastmath is off because code from the disk cache would then round
    differently from code just compiled, and a resumed or remote run would not match a local one.
    """
    with (
        COMPILE_LOCK,
        pytensor.config.change_flags(cxx="", numba__fastmath=False, floatX="float64"),
        quiet_compilers(),
    ):
        yield


def shared_inputs(model: pm.Model) -> dict[str, SharedVariable]:
    """What `pm.set_data` can change: the data, and the lengths of dimensions."""
    variables = {str(dim): length for dim, length in model.dim_lengths.items()}
    variables |= {variable.name: variable for variable in model.data_vars}
    return {name: var for name, var in variables.items() if isinstance(var, SharedVariable)}


def copy_model(model: pm.Model) -> pm.Model:
    # Model.copy refuses models that set initial values.
    return cloudpickle.loads(cloudpickle.dumps(model))


def mixing_weights(count: int) -> list[float]:
    """Irregular, so that no target cancels another."""
    return [math.sqrt(2 + k) for k in range(count)]


def _mix(targets: list[Variable], weights: Any) -> Variable:
    terms = [weights[k] * target for k, target in enumerate(targets)]
    return sum(terms[1:], terms[0]) if terms[1:] else targets[0]


class ModelGraph:
    """The log density and target in terms of `values` (unconstrained) and `inputs` (the data).

    They are in double precision, whatever the model's. `definition` is a digest of the model.

    With several targets, `target` is a fixed mix of them, for checks. Kernels compute `aimed`: the
    mix by the weights in `selector`, so that one kernel serves every contrast.
    """

    def __init__(self, model: pm.Model, targets: Targets, definition: str) -> None:
        self.definition = definition
        self.model = copy_model(model)
        self.target_names, self.adjusted = targets
        self.shared = shared_inputs(self.model)
        self.data_names = [v.name for v in self.model.data_vars if v.name in self.shared]
        self.inputs = {name: double(v.type(name=name)) for name, v in self.shared.items()}
        own = [self.model.rvs_to_values[rv] for rv in self.model.free_RVs]
        self.values = [double(value) for value in own]
        self._doubled = {a: b for a, b in zip(own, self.values, strict=True) if a is not b}
        self.single = any(v.dtype == "float32" for v in (*own, *self.shared.values()))
        self.continuous = all(value.dtype.startswith("float") for value in self.values)
        each = self.on_values([target_variable(self.model, name) for name in targets.names])
        self.selector = pt.tensor(dtype="float64", shape=(len(each),))
        self.adjustment = pt.dvector(ADJUSTMENT)
        self.targets = self._with_adjustment(each) if self.adjusted else each
        self.target = _mix(each, mixing_weights(len(each)))
        self.aimed = _mix(self.targets, self.selector)
        [logp] = self.with_inputs([self.model.logp()])
        self.logp = self.without_assertions(logp)
        self.used_names = self.names_in([logp, self.target])
        self._built: dict[Hashable, Any] = {}

    def _with_adjustment(self, outputs: list[Variable]) -> list[Variable]:
        """`adjustment` holds a centre, and then the matrix that stretches the offset from it."""
        flat = pt.concatenate([value.ravel() for value in self.values])
        size, at, moved = flat.shape[0], 0, {}
        centre, stretch = self.adjustment[:size], self.adjustment[size:].reshape((size, size))
        flat = centre + (stretch * (flat - centre)).sum(axis=1)
        for value in self.values:
            piece = flat[at : at + value.size].reshape(value.shape, ndim=value.ndim)
            moved[value], at = value.type.filter_variable(piece), at + value.size
        stand_ins = {value: value.type() for value in self.values}
        outputs = clone_replace(outputs, stand_ins)
        return clone_replace(outputs, {stand_ins[value]: moved[value] for value in self.values})

    def without_assertions(self, logp: Variable, *, checked: bool = True) -> Variable:
        """A log density that is -inf at invalid parameters, where PyMC's would raise."""
        checked = checked and self.model.check_bounds
        bounds = "check_parameter_to_ninf_switch" if checked else "remove_check_parameter"
        return rewrite_graph(logp, include=("canonicalize", "stabilize", f"local_{bounds}"))

    def with_inputs(self, outputs: Sequence[Variable]) -> list[Variable]:
        inputs = {storage_of(self.shared[name]): v for name, v in self.inputs.items()}
        replacements = {}
        for variable in ancestors(outputs):
            if is_shared_array(variable):
                own = inputs.get(storage_of(variable))
                replacements[variable] = pt.constant(variable.get_value()) if own is None else own
        if self.single:
            return in_double_precision(outputs, replacements | self._doubled)
        return clone_replace(list(outputs), replacements)

    def on_values(self, outputs: Sequence[Variable]) -> list[Variable]:
        """Model variables as functions of `values` and `inputs`."""
        return self.with_inputs(self.model.replace_rvs_by_values(list(outputs)))

    def names_in(self, outputs: Sequence[Variable]) -> list[str]:
        found = set(ancestors(outputs))
        return [name for name, variable in self.inputs.items() if variable in found]

    def observed_names(self) -> list[str]:
        """The data that the model's likelihoods describe."""
        observed = [self.model.rvs_to_values[rv] for rv in self.model.observed_RVs]
        return self.names_in(self.with_inputs(observed))

    def baked_observations(self) -> dict[str, int]:
        """The observed variables whose values are a constant array, and its length."""
        values = {rv.name: self.model.rvs_to_values[rv] for rv in self.model.observed_RVs}
        return {k: len(v.data) for k, v in values.items() if isinstance(v, Constant) and v.ndim}

    def interpreted(self, outputs: Sequence[Variable], first: Sequence[Variable] = ()) -> Callable:
        """A function of the variables `first`, then all of `inputs`, that needs no compiler."""
        inputs = [*first, *self.inputs.values()]
        return pytensor.function(inputs, list(outputs), mode=INTERPRETED, on_unused_input="ignore")

    def once(self, key: Hashable, build: Callable[[], T]) -> T:
        if key not in self._built:
            with compiling():
                if key not in self._built:
                    self._built[key] = build()
        return self._built[key]
