"""Time the package beside its peers. Name some sections to run only those."""

import argparse
import logging
import platform

import pymc as pm

from scorecard import finish
from speed import (
    against_pymc,
    against_r,
    any_model,
    data_checks,
    emulation,
    event_driven,
    first_answer,
    hypotheses,
    latent_fields,
    scaling,
)

SECTIONS = {
    "r": against_r.run,
    "events": event_driven.run,
    "hypotheses": hypotheses.run,
    "pymc": against_pymc.run,
    "cores": scaling.cores,
    "growth": scaling.growth,
    "lines": scaling.lines,
    "first": first_answer.run,
    "zoo": any_model.fits,
    "searches": emulation.searches,
    "mcmc": emulation.by_mcmc,
    "reps": emulation.many_reps,
    "coverage": emulation.coverage,
    "cold": any_model.cold,
    "multilevel": latent_fields.fits,
    "lmer": latent_fields.against_lmer,
    "groups": latent_fields.growth,
    "fallbacks": latent_fields.fallbacks,
    "checks": data_checks.run,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
logging.getLogger("pymc_gpdesign").setLevel(logging.WARNING)
print(f"Python {platform.python_version()}, PyMC {pm.__version__}")
for name in parser.parse_args().sections or SECTIONS:
    SECTIONS[name]()
finish()
