"""The options of a design and its rules that cannot take effect in the trials of a run."""

from collections.abc import Sequence

from pymc_gpdesign.common.moot_options import warn_of_moot
from pymc_gpdesign.trial.design import Design, protocol_of
from pymc_gpdesign.trial.protocol import Events
from pymc_gpdesign.trial.rules import Thresholds
from pymc_gpdesign.trial.timeline import Recruitment


def warn_of_moot_design(
    design: Design,
    thresholds: Thresholds | None,
    recruitments: Sequence[Recruitment],
    *,
    has_interims: bool,
) -> None:
    """Warn of the options that act between analyses, in trials that give them no chance to."""
    protocol = protocol_of(design)
    has_places = not isinstance(design.looks, Events) or any(
        each.is_capped for each in recruitments
    )
    warn_of_moot("Design", predictive=design.predictive is not None and not has_interims)
    warn_of_moot(
        "Arms",
        allocation=protocol.adaptive and not has_interims,
        reuse=protocol.reuse and not (has_interims and has_places and protocol.tied.any()),
    )
    if thresholds is not None:
        thresholds.warn_of_moot(can_be_pending=any(each.is_delayed for each in recruitments))
