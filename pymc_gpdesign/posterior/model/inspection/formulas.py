"""Writes out a model's priors, likelihoods and losses as formulas, for a report."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors, toposort

from pymc_gpdesign.internals.of_pymc import distribution_name
from pymc_gpdesign.internals.of_pytensor import indices_of
from pymc_gpdesign.posterior.model.graph_tools.traversal import is_cast, is_generator

# A longer expression is cut short, and a larger constant is shown by its shape.
MAX_CHARACTERS, MAX_CONSTANT_SIZE = 600, 8
AS_COLUMN = "[:, None]"
# Precedences, from the loosest to the tightest.
COMPARISON, SUM, PRODUCT, POWER, ATOM = range(5)
INFIX_OPS = {
    "Add": ("+", SUM),
    "Sub": ("-", SUM),
    "Mul": ("*", PRODUCT),
    "TrueDiv": ("/", PRODUCT),
    "Mod": ("%", PRODUCT),
    "IntDiv": ("//", PRODUCT),
    "Dot": ("@", PRODUCT),
    "Pow": ("**", POWER),
    "AND": ("&", COMPARISON),
    "OR": ("|", COMPARISON),
    "LT": ("<", COMPARISON),
    "GT": (">", COMPARISON),
    "LE": ("<=", COMPARISON),
    "GE": (">=", COMPARISON),
    "EQ": ("==", COMPARISON),
    "NEQ": ("!=", COMPARISON),
}
# These leave the values of their first input as they are, so they are not shown.
PASS_THROUGH_OPS = (
    "ViewOp",
    "SpecifyShape",
    "CheckParameterValue",
    "Assert",
    "Alloc",
    "ScalarFromTensor",
    "TensorFromScalar",
    "Identity",
)
FUNCTION_NAMES = {
    "Switch": "where",
    "MakeVector": "vector",
    "Join": "concatenate",
    "Sigmoid": "invlogit",
}


class Term(NamedTuple):
    """The text of an expression, and the precedence of its outermost operator."""

    text: str
    precedence: int = ATOM

    def as_operand(self, precedence: int) -> str:
        """Return the text, in parentheses if it binds less tightly than `precedence`."""
        return self.text if self.precedence >= precedence else f"({self.text})"


def formulas(model: pm.Model) -> str:
    """Return a line for each of the model's variables, in the order in which they were defined."""
    variables = [*model.free_RVs, *model.deterministics, *model.observed_RVs, *model.potentials]
    order = {variable: k for k, variable in enumerate(model.named_vars.values())}
    named = {variable: Term(name) for name, variable in model.named_vars.items()}
    named |= {length: Term(f"len({dim})") for dim, length in model.dim_lengths.items()}
    lines = []
    for variable in sorted(variables, key=order.__getitem__):
        text = _expression(variable, {v: term for v, term in named.items() if v is not variable})
        if variable in model.potentials:
            lines.append(f"{variable.name}: the log density gains {text}")
        elif variable in model.observed_RVs:
            value = model.rvs_to_values[variable]
            is_constant = isinstance(value, Constant)
            observed = variable.name if is_constant else _expression(value, dict(named))
            lines.append(f"{observed} ~ {text}")
        elif variable in model.deterministics:
            lines.append(f"{variable.name} = {text}")
        else:
            lines.append(f"{variable.name} ~ {text}")
    return "\n".join(lines)


def _expression(root: Variable, known: dict[Variable, Term]) -> str:
    """Return the text of `root` in terms of the `known` variables, to which it adds its steps."""

    def term_of(variable: Variable) -> Term:
        if variable in known:
            return known[variable]
        if isinstance(variable, Constant):
            return _constant_term(variable.data)
        return Term(variable.name or "...")

    for node in toposort([root], list(known)):
        text, precedence = _folded_constant(node) or _node_term(node, term_of)
        if len(text) > MAX_CHARACTERS:
            text = text[:MAX_CHARACTERS] + " ..."
        known |= dict.fromkeys(node.outputs, Term(text, precedence))
    return term_of(root).text


def _constant_term(data: object) -> Term:
    """Return a constant's values or, if they are many or are not numbers, its shape."""
    values = np.squeeze(np.asarray(data))
    if values.dtype.kind not in "biuf" or values.size > MAX_CONSTANT_SIZE:
        return Term(f"array{list(values.shape)}")
    if values.ndim:
        return Term(f"[{', '.join(_constant_term(element).text for element in values)}]")
    return Term(f"{values.item():.6g}", SUM if values < 0 else ATOM)


def _folded_constant(node: Apply) -> Term | None:
    """Return the result of arithmetic on constants alone, such as PyMC's from a rate to a scale."""
    is_constant = hasattr(node.op, "scalar_op") and all(
        variable.owner or isinstance(variable, Constant) for variable in ancestors(node.inputs)
    )
    return _constant_term(node.outputs[0].eval(mode="FAST_COMPILE")) if is_constant else None


def _node_term(node: Apply, term_of: Callable[[Variable], Term]) -> Term:
    """Return a node's term. An Op may write itself, with a method `formula_text`."""
    op: Any = getattr(node.op, "core_op", node.op)
    if type(node.op).__name__ == "Elemwise":
        op = node.op.scalar_op
    op_name = type(op).__name__
    operands = [term_of(variable) for variable in node.inputs]

    if hasattr(node.op, "ndim_supp"):
        return Term(_distribution_text(node, term_of))
    if hasattr(op, "formula_text"):
        return Term(op.formula_text(node, lambda variable: term_of(variable).text))
    if op_name in PASS_THROUGH_OPS or is_cast(node):
        return operands[0]
    op_name = op_name.removeprefix("Scalar")
    if op_name == "Second":  # as in ones_like: the first input gives only the shape
        return operands[1]
    if op_name == "DimShuffle":
        return _dimshuffle_term(node.inputs[0], op.new_order, operands[0])
    if op_name in INFIX_OPS:
        return _infix_term(op_name, operands)
    if op_name == "Neg":
        return Term(f"-{operands[0].as_operand(PRODUCT)}", PRODUCT)
    if op_name.rstrip("1") in ("Subtensor", "AdvancedSubtensor"):
        subscript = ", ".join(_index_text(entry, term_of) for entry in indices_of(node))
        return Term(f"{operands[0].as_operand(ATOM)}[{subscript}]")
    return _call_term(node, op, op_name, operands)


def _dimshuffle_term(variable: Variable, new_order: tuple, operand: Term) -> Term:
    """Return a transpose, or a vector made into a column. Other broadcasting is not shown."""
    kept_axes = [axis for axis in new_order if axis != "x"]
    if kept_axes != sorted(kept_axes):
        return Term(f"{operand.as_operand(ATOM)}.T")
    if new_order == (0, "x") and not variable.type.broadcastable[0]:
        return Term(f"{operand.as_operand(ATOM)}{AS_COLUMN}")
    return operand


def _infix_term(op_name: str, operands: list[Term]) -> Term:
    """Return the operands joined by an operator, with parentheses where they are needed."""
    symbol, precedence = INFIX_OPS[op_name]
    first, *rest = operands
    if op_name == "Dot":  # PyTensor makes a column of a vector, and undoes that afterwards
        rest = [Term(_vector_in_column(term) or term.text, term.precedence) for term in rest]
    is_left_associative = precedence not in (POWER, COMPARISON)
    texts = [first.as_operand(precedence if is_left_associative else precedence + 1)]
    texts += [term.as_operand(precedence + 1) for term in rest]
    return Term(f" {symbol} ".join(texts), precedence)


def _call_term(node: Apply, op: Any, op_name: str, operands: list[Term]) -> Term:
    """Return an operation written as the call of a function."""
    arguments = [term.text for term in operands]
    if op_name == "Join":
        # A scalar input is the axis.
        arguments = [text for text, v in zip(arguments, node.inputs, strict=True) if v.ndim]
        vectors = [_vector_in_column(term) for term in operands[-len(arguments) :]]
        if all(vectors) and node.outputs[0].type.shape[-1] != 1:
            return Term(f"columns({', '.join(vectors)})")
    if getattr(op, "axis", None) is not None and node.outputs[0].ndim:
        arguments.append(f"axis={', '.join(map(str, np.ravel(op.axis)))}")
    function = FUNCTION_NAMES.get(op_name, op_name.lower().removesuffix("op"))
    return Term(f"{function}({', '.join(arguments)})")


def _vector_in_column(term: Term) -> str:
    """Return "x" for the term "x[:, None]", and "" for a term that is no such column."""
    is_column = term.precedence == ATOM and term.text.endswith(AS_COLUMN)
    return term.text.removesuffix(AS_COLUMN) if is_column else ""


def _index_text(entry: object, term_of: Callable[[Variable], Term]) -> str:
    """Return the text of one entry of a subscript: a slice, a variable or a number."""
    if isinstance(entry, slice):
        parts = [entry.start, entry.stop]
        if entry.step is not None:
            parts.append(entry.step)
        return ":".join("" if part is None else _index_text(part, term_of) for part in parts)
    return term_of(entry).text if isinstance(entry, Variable) else str(entry)


def _distribution_text(node: Apply, term_of: Callable[[Variable], Term]) -> str:
    """Return a distribution, with its parameters named as in PyMC's log density for it."""
    name = distribution_name(node.op)
    if hasattr(node.op, "dist_params") and getattr(node.op, "signature", None):
        parameters = list(node.op.dist_params(node))
    else:
        parameters = [v for v in node.inputs if not is_generator(v) and hasattr(v, "ndim")]
    logp = getattr(getattr(pm, name, None), "logp", None)
    labels = list(inspect.signature(logp).parameters)[1:] if logp else []
    texts = [term_of(parameter).text for parameter in parameters]
    if len(labels) == len(texts):
        texts = [f"{label}={text}" for label, text in zip(labels, texts, strict=True)]
    return f"{name}({', '.join(texts)})"
