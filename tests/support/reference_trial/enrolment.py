"""This module keeps track of who has enrolled, and of the places and arms that are still open."""

from dataclasses import replace

import numpy as np

from .rows import INSTANT, Rows


class Enrolment:
    """This is the state of one trial's enrolment."""

    def __init__(self, plan):
        self.plan = plan
        self.rows = Rows.empty()
        self.ratio = np.array(plan.arms.ratio if plan.arms else [1] * plan.groups)
        self.open = np.ones(plan.groups, bool)
        self.places_left = self.planned_places_left = plan.looks.capacity(plan.outcome)
        self.before_these_blocks = np.zeros(plan.groups, int)  # the subjects by arm
        self.adapted = None  # the probabilities that the allocation function last gave

    @property
    def share_of_places(self):
        """Return the share of the planned places that are still used."""
        if self.plan.arms and (self.plan.arms.reuse or self.plan.arms.allocation):
            return 1
        return self.ratio[self.open].sum() / self.ratio.sum()

    @property
    def allocation(self):
        weights = self.ratio * self.open if self.adapted is None else self.adapted
        return weights / weights.sum()

    def assign(self, rng, count):
        """Return the arms of the next subjects."""
        if self.plan.arms is None:
            return (self.rows.subjects + np.arange(count)) % self.plan.groups
        if self.adapted is not None:
            return rng.choice(self.plan.groups, count, p=self.allocation)
        return self.assign_as_planned(rng, count)

    def assign_as_planned(self, rng, count):
        """Return the arms of the next subjects, in the planned ratio among the open arms."""
        # Unstated: subjects are assigned in permuted blocks, which start anew when an arm closes.
        arms, block = np.arange(self.plan.groups), self.ratio * self.open
        assigned = self.rows.arm_subjects(self.plan.groups) - self.before_these_blocks
        rest_of_block = np.maximum(block * -(-assigned.sum() // block.sum()) - assigned, 0)
        rest_of_block *= self.adapted is None
        blocks = np.tile(arms.repeat(block), (count // block.sum() + 1, 1))
        order = rng.permutation(arms.repeat(rest_of_block)), rng.permuted(blocks, axis=1).ravel()
        return np.concatenate(order)[:count]

    def enrol_until_look(self, analysis, source):
        """Enrol the subjects who enter before an analysis, and return its time."""
        looks, before = self.plan.looks, self.rows.subjects
        waiting = source.next_subjects(self, looks.places(analysis, self))
        rows = self.rows + replace(waiting, subject=waiting.subject + before)
        time = float(looks.time(analysis, rows, self.plan.outcome))
        self.rows = rows[rows.entry <= time + INSTANT]
        self.places_left -= self.rows.subjects - before
        self.planned_places_left -= self.rows.subjects - before
        return time

    def keep_open(self, arms):
        before = self.share_of_places
        if not np.array_equal(arms, self.open):
            self.before_these_blocks = self.rows.arm_subjects(self.plan.groups)
        self.open = arms
        # Unstated: the places that are left are rounded to the nearest whole number.
        self.places_left = round(self.places_left * self.share_of_places / before)


class RandomSubjects:
    """This source draws a new trial's truth and subjects."""

    def __init__(self, plan, rng):
        self.outcome, self.rng = plan.outcome, rng
        self.means = plan.truth.means(plan.truth.draw(rng))
        self.entries = plan.accrual.entries(rng, plan.looks.capacity(plan.outcome))

    def next_subjects(self, enrolment, count):
        entry = self.entries[enrolment.rows.subjects :][:count]
        return self.outcome.draw(self.rng, self.means, enrolment.assign(self.rng, count), entry)
