"""A model's priors, likelihoods and losses, written out for a reader."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors, toposort

from pymc_gpdesign.posterior.internals.of_pymc import distribution_name
from pymc_gpdesign.posterior.internals.of_pytensor import indices_of
from pymc_gpdesign.posterior.model.traversal import is_cast, is_generator

LONGEST, MOST_SHOWN = 600, 8
COLUMN = "[:, None]"
COMPARISON, SUM, PRODUCT, POWER, ATOM = range(5)
INFIX = {
    **{"Add": ("+", SUM), "Sub": ("-", SUM), "Mul": ("*", PRODUCT), "TrueDiv": ("/", PRODUCT)},
    **{"Pow": ("**", POWER), "Mod": ("%", PRODUCT), "IntDiv": ("//", PRODUCT)},
    **{"Dot": ("@", PRODUCT), "AND": ("&", COMPARISON), "OR": ("|", COMPARISON)},
    **{"LT": ("<", COMPARISON), "GT": (">", COMPARISON), "LE": ("<=", COMPARISON)},
    **{"GE": (">=", COMPARISON), "EQ": ("==", COMPARISON), "NEQ": ("!=", COMPARISON)},
}
# These leave the values of their first input as they are.
SILENT = (
    "ViewOp",
    "SpecifyShape",
    "CheckParameterValue",
    "Assert",
    "Alloc",
    "ScalarFromTensor",
    "TensorFromScalar",
    "Identity",
)
WORDS = {"Switch": "where", "MakeVector": "vector", "Join": "concatenate", "Sigmoid": "invlogit"}

# Its text, and how tightly that binds.
Term = tuple[str, int]


def formulas(model: pm.Model) -> str:
    named = [*model.free_RVs, *model.deterministics, *model.observed_RVs, *model.potentials]
    order = {variable: k for k, variable in enumerate(model.named_vars.values())}
    known: dict[Variable, Term] = {v: (name, ATOM) for name, v in model.named_vars.items()}
    known |= {length: (f"len({dim})", ATOM) for dim, length in model.dim_lengths.items()}
    lines = []
    for variable in sorted(named, key=order.__getitem__):
        text = _written(variable, {v: term for v, term in known.items() if v is not variable})
        if variable in model.potentials:
            lines.append(f"{variable.name}: the log density gains {text}")
        elif variable in model.observed_RVs:
            value = model.rvs_to_values[variable]
            lines.append(
                f"{variable.name if isinstance(value, Constant) else _written(value, dict(known))} "
                f"~ {text}"
            )
        else:
            lines.append(
                f"{variable.name} {'=' if variable in model.deterministics else '~'} {text}"
            )
    return "\n".join(lines)


def _written(root: Variable, known: dict[Variable, Term]) -> str:
    def term(variable: Variable) -> Term:
        return known.get(variable) or (
            _constant(variable.data)
            if isinstance(variable, Constant)
            else (variable.name or "...", ATOM)
        )

    for node in toposort([root], list(known)):
        text, binding = _folded(node) or _applied(node, [term(own) for own in node.inputs], term)
        known |= dict.fromkeys(
            node.outputs, (text if len(text) <= LONGEST else text[:LONGEST] + " ...", binding)
        )
    return term(root)[0]


def _constant(data: object) -> Term:
    values = np.squeeze(np.asarray(data))
    if values.dtype.kind not in "biuf" or values.size > MOST_SHOWN:
        return f"array{list(values.shape)}", ATOM
    if values.ndim:
        return f"[{', '.join(_constant(own)[0] for own in values)}]", ATOM
    return f"{values.item():.6g}", SUM if values < 0 else ATOM


def _folded(node: Apply) -> Term | None:
    """Arithmetic on constants alone, such as PyMC's own from a rate to a scale."""
    is_plain = hasattr(node.op, "scalar_op") and all(
        v.owner or isinstance(v, Constant) for v in ancestors(node.inputs)
    )
    return _constant(node.outputs[0].eval(mode="FAST_COMPILE")) if is_plain else None


def _applied(node: Apply, terms: list[Term], term: Callable[[Variable], Term]) -> Term:
    op: Any = (
        getattr(node.op, "scalar_op", None)
        if type(node.op).__name__ == "Elemwise"
        else getattr(node.op, "core_op", node.op)
    )
    kind = (
        type(op).__name__.removeprefix("Scalar")
        if type(op).__name__ not in SILENT
        else type(op).__name__
    )

    def within(own: Term, binding: int) -> str:
        return own[0] if own[1] >= binding else f"({own[0]})"

    if hasattr(node.op, "ndim_supp"):
        return _distribution(node, term), ATOM
    if hasattr(op, "written"):
        return op.written(node, lambda variable: term(variable)[0]), ATOM
    if kind in SILENT or is_cast(node):
        return terms[0]
    if kind == "Second":  # as in ones_like: the first input gives only the shape
        return terms[1]
    if kind == "DimShuffle":
        kept = [axis for axis in op.new_order if axis != "x"]
        if kept != sorted(kept):
            return f"{within(terms[0], ATOM)}.T", ATOM
        is_column = op.new_order == (0, "x") and not node.inputs[0].type.broadcastable[0]
        return (f"{within(terms[0], ATOM)}{COLUMN}", ATOM) if is_column else terms[0]
    if kind in INFIX:
        sign, binding = INFIX[kind]
        first, *rest = terms
        if kind == "Dot":  # PyTensor makes a column of a vector, and undoes that afterwards
            rest = [(_in_column(own) or own[0], own[1]) for own in rest]
        parts = [
            within(first, binding + (binding in (POWER, COMPARISON))),
            *(within(own, binding + 1) for own in rest),
        ]
        return f" {sign} ".join(parts), binding
    if kind == "Neg":
        return f"-{within(terms[0], PRODUCT)}", PRODUCT
    if kind.rstrip("1") in ("Subtensor", "AdvancedSubtensor"):
        return (
            f"{within(terms[0], ATOM)}[{', '.join(_index(own, term) for own in indices_of(node))}]",
            ATOM,
        )
    texts = [text for text, _ in terms]
    if kind == "Join":
        texts = [text for text, own in zip(texts, node.inputs, strict=True) if own.ndim]
        columns = [_in_column(own) for own in terms[-len(texts) :]]
        if all(columns) and node.outputs[0].type.shape[-1] != 1:
            return f"columns({', '.join(columns)})", ATOM
    if getattr(op, "axis", None) is not None and node.outputs[0].ndim:
        texts.append(f"axis={', '.join(map(str, np.ravel(op.axis)))}")
    return f"{WORDS.get(kind, kind.lower().removesuffix('op'))}({', '.join(texts)})", ATOM


def _in_column(own: Term) -> str:
    """The vector that the term makes a column of, if it does."""
    text, binding = own
    return text.removesuffix(COLUMN) if binding == ATOM and text.endswith(COLUMN) else ""


def _index(entry: object, term: Callable[[Variable], Term]) -> str:
    if isinstance(entry, slice):
        ends = [entry.start, entry.stop] + [entry.step] * (entry.step is not None)
        return ":".join("" if end is None else _index(end, term) for end in ends)
    return term(entry)[0] if isinstance(entry, Variable) else str(entry)


def _distribution(node: Apply, term: Callable[[Variable], Term]) -> str:
    """With its parameters under the names that PyMC's log density has for them."""
    name = distribution_name(node.op)
    if hasattr(node.op, "dist_params") and getattr(node.op, "signature", None):
        parameters = list(node.op.dist_params(node))
    else:
        parameters = [own for own in node.inputs if not is_generator(own) and hasattr(own, "ndim")]
    logp = getattr(getattr(pm, name, None), "logp", None)
    labels = list(inspect.signature(logp).parameters)[1:] if logp else []
    texts = [term(own)[0] for own in parameters]
    if len(labels) == len(texts):
        texts = [f"{label}={text}" for label, text in zip(labels, texts, strict=True)]
    return f"{name}({', '.join(texts)})"
