"""A private copy of the user's model, as graphs in which the data are ordinary inputs."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import cloudpickle
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable, clone_replace, rewrite_graph
from pytensor.graph.traversal import ancestors

from pymc_gpdesign.internals.of_pytensor import storage_id
from pymc_gpdesign.posterior.model.graph_tools.compiler_settings import INTERPRETED, compiling
from pymc_gpdesign.posterior.model.graph_tools.precision import float64_input, in_double_precision
from pymc_gpdesign.posterior.model.graph_tools.traversal import is_shared_array, read_by_value
from pymc_gpdesign.posterior.model.problem.groups import factors_of
from pymc_gpdesign.posterior.model.problem.open_lengths import with_open_lengths
from pymc_gpdesign.posterior.model.problem.targets import Targets, target_variable

T = TypeVar("T")

# The name of the pm.Data that multiplies a loss.
LEARNING_RATE = "omega"
# The name of the input `ModelGraph.adjustment`. No pm.Data can have it.
ADJUSTMENT = "/adjustment"


def shared_inputs(model: pm.Model) -> dict[str, SharedVariable]:
    """Return, by name, what `pm.set_data` can change: the data and the lengths of dimensions."""
    variables = {str(dim): length for dim, length in model.dim_lengths.items()}
    variables |= {variable.name: variable for variable in model.data_vars}
    return {name: var for name, var in variables.items() if isinstance(var, SharedVariable)}


def copy_model(model: pm.Model) -> pm.Model:
    """Return a deep copy. `Model.copy` would refuse a model that sets initial values."""
    return cloudpickle.loads(cloudpickle.dumps(model))


def mixing_weights(count: int) -> list[float]:
    """Return weights for a sum of targets, which are irregular so that none cancels another."""
    return [math.sqrt(2 + k) for k in range(count)]


def _weighted_sum(targets: list[Variable], weights: Any) -> Variable:
    """Return the weighted sum of several targets, or a lone target without its weight."""
    terms = [weights[k] * target for k, target in enumerate(targets)]
    return sum(terms[1:], terms[0]) if len(terms) > 1 else targets[0]


class ModelGraph:
    """A model's log density and targets, as functions of its unconstrained parameters and data.

    The graphs are in double precision, whatever the model's precision is.

    Attributes
    ----------
    definition : str
        A digest of the model's log density and targets.
    as_written : pm.Model
        A copy of the user's model.
    factors : list of Factor
        The axes of its free variables whose lengths data could set.
    model : pm.Model
        That copy, with a dimension in place of any constant number of groups.
    target_names, adjusted
        The fields of `Targets`.
    shared : dict of SharedVariable
        The copy's pm.Data and lengths of dimensions, by name.
    inputs : dict of Variable
        For each of `shared`, the ordinary input that takes its place in the graphs.
    data_names : list of str
        The names in `inputs` that belong to pm.Data.
    used_names : list of str
        The names in `inputs` on which the log density or a target depends.
    values : list of Variable
        The value variables: the free variables on their unconstrained scales.
    has_float32 : bool
        Whether any of the model's parameters or data are in single precision.
    continuous : bool
        Whether all the free variables are continuous.
    logp : Variable
        The log density, which is -inf at invalid parameters.
    targets : list of Variable
        The targets. If `adjusted`, they are computed after the map in `adjustment`.
    target : Variable
        The only target or, with several, their sum with fixed weights, for checks. It is never
        adjusted.
    contrast : Variable
        The sum of `targets` with the weights in `selector`. Kernels compute this, so that one
        kernel serves every contrast.
    selector : Variable
        The input that holds a contrast's weights.
    adjustment : Variable
        The input that holds the sandwich adjustment: a centre, and then the flattened matrix that
        multiplies the parameters' offset from that centre.
    """

    def __init__(self, model: pm.Model, targets: Targets, definition: str) -> None:
        self.definition = definition
        self.as_written = written = copy_model(model)
        self.factors = factors_of(written, [target_variable(written, k) for k in targets.names])
        self.model = with_open_lengths(written, self.factors)
        self.target_names, self.adjusted = targets

        self.shared = shared_inputs(self.model)
        self.data_names = [data.name for data in self.model.data_vars if data.name in self.shared]
        self.inputs = {
            name: float64_input(shared.type(name=name)) for name, shared in self.shared.items()
        }

        model_values = [self.model.rvs_to_values[rv] for rv in self.model.free_RVs]
        self.values = [float64_input(value) for value in model_values]
        self._upcast_values = {
            old: new for old, new in zip(model_values, self.values, strict=True) if old is not new
        }
        self.has_float32 = any(v.dtype == "float32" for v in (*model_values, *self.shared.values()))
        self.continuous = all(value.dtype.startswith("float") for value in self.values)

        unadjusted = self.on_values([target_variable(self.model, name) for name in targets.names])
        self.selector = pt.tensor(dtype="float64", shape=(len(unadjusted),))
        self.adjustment = pt.dvector(ADJUSTMENT)
        self.targets = self._with_adjustment(unadjusted) if self.adjusted else unadjusted
        self.target = _weighted_sum(unadjusted, mixing_weights(len(unadjusted)))
        self.contrast = _weighted_sum(self.targets, self.selector)

        [logp] = self.with_inputs([self.model.logp()])
        self.logp = self.without_assertions(logp)
        self.used_names = self.names_in([logp, self.target])
        self._cache: dict[Hashable, Any] = {}

    def _with_adjustment(self, outputs: list[Variable]) -> list[Variable]:
        """Return the outputs at `centre + matrix @ (x - centre)`, where x is all of `values`."""
        point = pt.concatenate([value.ravel() for value in self.values])
        size = point.shape[0]
        centre = self.adjustment[:size]
        matrix = self.adjustment[size:].reshape((size, size))
        adjusted_point = centre + (matrix * (point - centre)).sum(axis=1)

        adjusted_values, start = {}, 0
        for value in self.values:
            piece = adjusted_point[start : start + value.size]
            piece = piece.reshape(value.shape, ndim=value.ndim)
            adjusted_values[value] = value.type.filter_variable(piece)
            start = start + value.size

        # In two steps, because each replacement is itself a function of `values`.
        placeholders = {value: value.type() for value in self.values}
        outputs = clone_replace(outputs, placeholders)
        return clone_replace(outputs, {placeholders[v]: adjusted_values[v] for v in self.values})

    def without_assertions(self, logp: Variable, *, checked: bool = True) -> Variable:
        """Return a log density that is -inf at invalid parameters, where PyMC's would raise.

        Parameters are not checked at all unless both `checked` and the model's `check_bounds` hold.
        """
        checked = checked and self.model.check_bounds
        rewrite = "check_parameter_to_ninf_switch" if checked else "remove_check_parameter"
        return rewrite_graph(logp, include=("canonicalize", "stabilize", f"local_{rewrite}"))

    def with_inputs(self, outputs: Sequence[Variable]) -> list[Variable]:
        """Return the outputs in float64, with `inputs` in place of the model's shared variables.

        A shared array that is not in `shared` becomes a constant.
        """
        by_storage = {storage_id(self.shared[name]): v for name, v in self.inputs.items()}
        replacements = {}
        for variable in filter(is_shared_array, ancestors(outputs)):
            if storage_id(variable) in by_storage:
                replacements[variable] = by_storage[storage_id(variable)]
            else:
                replacements[variable] = pt.constant(variable.get_value())
        if self.has_float32:
            return in_double_precision(outputs, replacements | self._upcast_values)
        return clone_replace(list(outputs), replacements)

    def on_values(self, outputs: Sequence[Variable]) -> list[Variable]:
        """Return variables of the model as functions of `values` and `inputs`."""
        return self.with_inputs(self.model.replace_rvs_by_values(list(outputs)))

    def names_in(self, outputs: Sequence[Variable]) -> list[str]:
        """Return the names of the `inputs` on which the outputs depend."""
        reached = set(ancestors(outputs))
        return [name for name, variable in self.inputs.items() if variable in reached]

    def names_by_data_variable(self) -> dict[Variable, str]:
        """Return the name of each pm.Data, by its shared variable in `model`."""
        return {self.shared[name]: name for name in self.data_names}

    def observed_names(self) -> list[str]:
        """Return the names of the data that the model's likelihoods observe."""
        observed = [self.model.rvs_to_values[rv] for rv in self.model.observed_RVs]
        reached = read_by_value(observed)
        return [name for name in self.data_names if self.shared[name] in reached]

    def constant_observations(self) -> dict[str, int]:
        """Return the length of each observed variable whose values are a constant array."""
        observed = {rv.name: self.model.rvs_to_values[rv] for rv in self.model.observed_RVs}
        return {
            name: len(value.data)
            for name, value in observed.items()
            if isinstance(value, Constant) and value.ndim
        }

    def interpreted(self, outputs: Sequence[Variable], first: Sequence[Variable] = ()) -> Callable:
        """Return an uncompiled function of the variables `first`, and then of all `inputs`."""
        inputs = [*first, *self.inputs.values()]
        return pytensor.function(inputs, list(outputs), mode=INTERPRETED, on_unused_input="ignore")

    def once(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return `build()`, which is called under `compiling` and only once for each key."""
        if key not in self._cache:
            with compiling():
                if key not in self._cache:  # another thread may have built it meanwhile
                    self._cache[key] = build()
        return self._cache[key]
