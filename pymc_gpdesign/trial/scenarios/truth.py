"""The truth: a number or a distribution to draw it from, or a dict of those or of lists of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pymc_gpdesign.common.argument_checks import is_number, listed
from pymc_gpdesign.posterior.model import distribution_text, draw_jointly, draw_scalars, element_of
from pymc_gpdesign.trial.design import Design, model_of, protocol_of

# Drawn in whole blocks, so that a longer run starts with the truths of a shorter one.
BLOCK = 1024


def _leaves(truth: Mapping[str, Any]) -> dict[tuple[str, int | None], Any]:
    """Return the numbers and distributions of a dict, by key and any position in a list."""
    return {
        (key, i): leaf
        for key, value in truth.items()
        for i, leaf in (
            enumerate(value) if isinstance(value, list | tuple | np.ndarray) else [(None, value)]
        )
    }


def _is_pymcs(truth: Any) -> bool:
    return getattr(truth, "ndim", None) == 0 and getattr(truth, "owner", None) is not None


def check_truth(name: str, truth: Any) -> None:
    """Refuse a truth that is not made of finite numbers and scalar distributions."""
    leaves: Any = _leaves(truth) if isinstance(truth, Mapping) and truth else {(None, None): truth}
    for (key, _), leaf in leaves.items():
        if not ((is_number(leaf) and math.isfinite(leaf)) or _is_pymcs(leaf) or _is_scipys(leaf)):
            raise ValueError(
                f"{name if key is None else f'{name}[{key!r}]'} must be a finite number or a "
                "scalar distribution, such as pm.Normal.dist(0.2, 0.05) or scipy.stats.norm(0.2, "
                f"0.05), not {leaf!r}."
            )


def draw_truths(truth: Any, count: int, seed: np.random.SeedSequence) -> np.ndarray:
    """Return the truths of `count` trials. A dict's numbers are the columns, in turn."""
    if is_number(truth):
        return np.full(count, float(truth))
    if isinstance(truth, Mapping):
        return _draw_each(list(_leaves(truth).values()), count, seed)
    rng, blocks = np.random.default_rng(seed), range(math.ceil(count / BLOCK))
    if hasattr(truth, "rvs"):
        values = np.concatenate([truth.rvs(size=BLOCK, random_state=rng) for _ in blocks])
    elif _is_scipys(truth):
        values = np.concatenate([truth.sample(BLOCK, rng=rng) for _ in blocks])
    else:
        values = draw_scalars(truth, count, BLOCK, rng)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("The truth's distribution must give one finite number at each draw.")
    return values[:count].astype(float)


def _draw_each(leaves: list[Any], count: int, seed: np.random.SeedSequence) -> np.ndarray:
    """Return a column for each leaf. PyMC's may depend on each other, so are drawn together."""
    streams = [
        np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, i))
        for i in range(len(leaves))
    ]
    table, joint = (
        np.empty((count, len(leaves))),
        [i for i, leaf in enumerate(leaves) if _is_pymcs(leaf)],
    )
    if joint:
        rng = np.random.default_rng(streams[joint[0]])
        table[:, joint] = draw_jointly(tuple(leaves[i] for i in joint), count, rng)
    for i in set(range(len(leaves))) - set(joint):
        table[:, i] = draw_truths(leaves[i], count, streams[i])
    return table


def as_given(truth: Any, drawn: np.ndarray) -> list[Any]:
    """Return each trial's truth in the form that `generate` gets."""
    if not isinstance(truth, Mapping):
        return drawn.tolist()
    columns = dict[str, Any]()
    for j, (key, i) in enumerate(_leaves(truth)):
        columns[key] = j if i is None else slice(j - i, j + 1)
    return [{key: row[column].copy() for key, column in columns.items()} for row in drawn]


def typical(truth: Any) -> Any:
    """Return one draw of the truth, which is the same in every run."""
    return as_given(truth, draw_truths(truth, 1, np.random.SeedSequence(0)))[0]


def truth_columns(design: Design, truth: Any, targets: Sequence[str]) -> list[int]:
    """Return where each target's truth is: under its name, in its vector's list, or by its arm."""
    protocol = protocol_of(design)
    if isinstance(truth, Mapping) and not protocol.named:
        raise ValueError("A design with one `target` takes one truth. A dict needs `hypotheses`.")
    if not isinstance(truth, Mapping):
        if len(targets) > 1:
            raise ValueError(
                "The design has several targets: give a dict with a truth for each of "
                f"{listed(targets)}."
            )
        return [0] * len(targets)
    leaves, columns = list(_leaves(truth)), []
    for target in targets:
        variable, index = element_of(model_of(design), target)
        keys = [(target, None), *((variable.name, i) for i in index if len(index) == 1)]
        keys += [(arm, None) for arm in protocol.arms if protocol.target_of(arm) == target]
        if not (found := [leaves.index(key) for key in keys if key in leaves]):
            raise ValueError(
                f"The scenario has no truth for the target {target!r}: it has {listed(truth)}. "
                f"Give one for each of {listed(targets)}."
            )
        columns.append(found[0])
    return columns


def check_truth_covers(design: Design, truth: Any) -> None:
    """Refuse a truth that lacks a value for some target of the design."""
    truth_columns(design, truth, protocol_of(design).judged_targets)


def by_target(design: Design, truth: Any, drawn: np.ndarray) -> dict[str, np.ndarray]:
    """Return the drawn truths of the targets that the design's hypotheses are judged by."""
    targets = protocol_of(design).judged_targets
    columns = drawn.reshape(len(drawn), -1).T[truth_columns(design, truth, targets)]
    return dict(zip(targets, columns, strict=True))


def flattened(truth: Any) -> np.ndarray:
    """Return one trial's truth as `draw_truths` has it."""
    return np.array(list(_leaves(truth).values()) if isinstance(truth, Mapping) else truth, float)


def truth_text(truth: Any) -> str:
    """Return a truth in words."""
    if isinstance(truth, Mapping):
        return "; ".join(f"{key} {truth_text(value)}" for key, value in truth.items())
    if isinstance(truth, list | tuple | np.ndarray):
        return ", ".join(map(truth_text, truth))
    if is_number(truth):
        return f"{truth:.10g}"
    if hasattr(truth, "kwds"):
        arguments = [*map(str, truth.args), *(f"{k}={v}" for k, v in truth.kwds.items())]
        return f"drawn from {truth.dist.name}({', '.join(arguments)})"
    if not _is_scipys(truth):
        return f"drawn from {distribution_text(truth)}"
    # SciPy's newer distributions print with their parameters. Any other object prints its address.
    text = str(truth) if hasattr(truth, "icdf") else type(truth).__name__
    return f"drawn from {' '.join(text.split())}"


def _is_scipys(truth: Any) -> bool:
    """Return whether it is a frozen SciPy distribution, or a newer one such as `stats.Normal`."""
    return hasattr(truth, "rvs") or (hasattr(truth, "sample") and hasattr(truth, "icdf"))
