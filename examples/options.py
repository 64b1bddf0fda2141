"""The command line that the scripts share."""

import argparse
from pathlib import Path


def parser_for(description, *, reps, draws=None):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--reps", type=int, default=reps, help="trials per simulation")
    parser.add_argument("--output", type=folder, default="output", help="where files are saved")
    parser.add_argument("--check", action="store_true", help="also simulate other sizes directly")
    if draws:
        parser.add_argument("--draws", type=int, default=draws, help="draws per predictive")
    return parser


def folder(name):
    Path(name).mkdir(parents=True, exist_ok=True)
    return Path(name)
