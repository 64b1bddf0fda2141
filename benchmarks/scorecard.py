"""Print each comparison with its verdict, and fail at the end if any missed."""

import sys

import numpy as np

_missed = []


def compare(label, found, expected, tolerance):
    gap = np.abs(np.asarray(found, float) - np.asarray(expected, float))
    passed = bool((gap <= tolerance).all())
    shown = [np.round(np.asarray(values, float), 4).tolist() for values in (found, expected)]
    record(
        label,
        passed,
        f"largest gap {gap.max():.4f}\n       found    {shown[0]}\n       expected {shown[1]}",
    )


def record(label, passed, detail):
    print(f"{'ok  ' if passed else 'MISS'} {label}: {detail}", flush=True)
    if not passed:
        _missed.append(label)


def finish():
    sys.exit(f"Missed: {'; '.join(_missed)}" if _missed else 0)
