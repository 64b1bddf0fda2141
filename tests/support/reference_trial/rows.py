"""A trial's data are rows, each with the time at which its result becomes known."""

from dataclasses import dataclass, fields

import numpy as np

# Times that differ by less than this are one instant.
INSTANT = 1e-11


@dataclass(frozen=True)
class Rows:
    """These are the rows of subjects in order of enrolment, followed to their end.

    All but `subject` may have a first axis for the draws of a predictive probability.
    """

    subject: np.ndarray
    arm: np.ndarray
    entry: np.ndarray
    wait: np.ndarray  # from entry to the outcome, the event or the loss
    value: np.ndarray
    observed: np.ndarray  # False for an outcome that is lost, or a subject who drops out

    @classmethod
    def empty(cls):
        return cls(*(np.zeros(0, kind) for kind in (int, int, float, float, float, bool)))

    def columns(self):
        return [getattr(self, field.name) for field in fields(self)]

    def __getitem__(self, chosen):
        return Rows(*(column[..., chosen] for column in self.columns()))

    def __add__(self, later):
        pairs = zip(self.columns(), later.columns(), strict=True)
        return Rows(*(np.concatenate(pair, axis=-1) for pair in pairs))

    @property
    def first_rows(self):
        """Return the position of each subject's first row."""
        return np.flatnonzero(np.diff(self.subject, prepend=-1))

    @property
    def subjects(self):
        return len(self.first_rows)

    @property
    def due(self):
        return self.entry + self.wait

    def arrived(self, time):
        return self.due <= time + INSTANT

    def end_of_follow_up(self):
        return self.due.max(axis=-1, initial=0)

    def arm_subjects(self, groups):
        return np.bincount(self.arm[self.first_rows], minlength=groups)

    def sum_by_arm(self, values, groups):
        return np.stack([(values * (self.arm == arm)).sum(-1) for arm in range(groups)], axis=-1)
