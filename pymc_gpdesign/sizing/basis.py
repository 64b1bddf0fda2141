"""How a search found its size, and the trials on which its estimates there rest."""

import json
from dataclasses import asdict, dataclass

from pymc_gpdesign.sizing.evidence.lines import Lines
from pymc_gpdesign.sizing.recommendation import Recommendation

# How the size was found: by lines; by simulating until it lay next to a simulated size, as lines
# were doubtful; by counting each size near it; without lines, as decisions steer the trials; or
# together with the looks.
BY_LINES, STEPWISE, SCANNED, STEERED, OPTIMIZED = "lines", "stepwise", "scan", "direct", "optimized"


@dataclass(frozen=True)
class EstimateBasis:
    """The trials behind one scenario's estimates.

    Attributes
    ----------
    n : int
        The size that the estimates are for. A null's may differ from the recommended one.
    uses_lines : bool
        Whether trials were moved to n along lines. If not, they were counted as they are.
    sizes, trials : list of int
        The simulated sizes that have any weight, and the number of trials at each.
    """

    n: int
    uses_lines: bool
    sizes: list[int]
    trials: list[int]

    @classmethod
    def of(cls, lines: Lines, n: int) -> "EstimateBasis":
        """Read the basis from the very mixture that gives the estimates at n."""
        pairs = [(int(component.base), int(component.other)) for component in lines.at(n)]
        sizes = sorted({size for pair in pairs for size in pair})
        if all(base == n for base, _ in pairs):  # a line leaves the trials of its own size in place
            sizes, pairs = [int(n)], []
        trials = [lines.stored.at(size).trials for size in sizes]
        return cls(int(n), any(base != other for base, other in pairs), sizes, trials)


@dataclass(frozen=True)
class Basis:
    """A search's `method`, and the basis of its estimates under the alternative and the worst null.

    `tries_futility` says that the nulls were judged both with their non-binding floors and without.
    Results of formats 1 to 4 record none of this.
    """

    method: str
    alternative: EstimateBasis | None = None
    null: EstimateBasis | None = None
    tries_futility: bool = False

    @property
    def uses_lines(self) -> bool:
        """Whether the size was found on lines."""
        return self.method in (BY_LINES, STEPWISE)

    def attributes(self) -> dict[str, str]:
        """Return the attribute in which a result's curve stores this."""
        return {"basis": json.dumps(asdict(self))}


def basis_of(result: Recommendation) -> Basis:
    """Return the basis that a result records or, for an earlier format, what its trials show."""
    settings = result.curve.attrs
    stored = json.loads(settings.get("basis", "{}"))
    method = OPTIMIZED if "minimize" in settings else stored.get("method") or _method_shown(result)
    alternative, null = (
        EstimateBasis(**stored[role]) if stored.get(role) else None
        for role in ("alternative", "null")
    )
    return Basis(method, alternative, null, stored.get("tries_futility", False))


def _method_shown(result: Recommendation) -> str:
    sims = result.alternative_sims
    if {"dropping_matters", "stop_under"} <= sims.attrs.keys():
        return STEERED
    if any("The search relied on direct simulation" in note for note in result.notes):
        return STEPWISE
    sizes = set(sims["n"].values.tolist())
    is_scan = result.n in sizes and sizes & {result.n - 1, result.n + 1} and len(sizes) > 3
    return SCANNED if is_scan else BY_LINES
