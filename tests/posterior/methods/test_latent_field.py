"""The sparse algebra of a latent field agrees with dense algebra, for any pattern."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_gpdesign.posterior.methods.parts.latent_field import envelope
from pymc_gpdesign.posterior.methods.parts.latent_field.structure import structure_of


def structure_for(matrix):
    pairs = np.ascontiguousarray(np.argwhere(np.tril(matrix, -1)))
    return structure_of(np.arange(len(matrix)), pairs)


def random_precision(seed, size, density):
    rng = np.random.default_rng(seed)
    lower = np.tril(rng.normal(size=(size, size)) * (rng.random((size, size)) < density), -1)
    return lower + lower.T + np.diag(1 + abs(lower + lower.T).sum(axis=0))


precisions = st.builds(random_precision, st.integers(0, 999), st.integers(1, 40), st.floats(0, 0.6))


@given(precisions)
def test_the_factor_gives_the_determinant_and_solves(matrix):
    structure = structure_for(matrix)
    ordered = matrix[np.ix_(structure.positions, structure.positions)]
    rows, columns = structure.entries.T
    factor = envelope.new_envelope(structure)
    factor[structure.origin[rows] + columns] = ordered[rows, columns]
    assert 2 * envelope.factorize(structure, factor) == pytest.approx(np.linalg.slogdet(matrix)[1])
    gradient = np.cos(np.arange(len(matrix)))
    whitened = envelope.whitened(structure, factor, gradient)
    step = envelope.as_move(structure, factor, whitened, len(matrix))
    assert step == pytest.approx(np.linalg.solve(matrix, gradient))


@given(precisions)
def test_every_entry_can_be_read_from_the_moves_of_the_colours(matrix):
    structure = structure_for(matrix)
    ordered = matrix[np.ix_(structure.positions, structure.positions)]
    products = ordered @ np.eye(structure.colour.max() + 1)[structure.colour]
    rows, columns = structure.entries.T
    assert len(rows) == np.count_nonzero(np.tril(matrix))
    assert products[columns, structure.colour[rows]] == pytest.approx(ordered[rows, columns])


def test_more_subjects_add_no_colours_and_only_their_own_rows():
    def crossed(subjects, items=8):
        matrix = np.eye(subjects + items)
        matrix[:subjects, subjects:] = matrix[subjects:, :subjects] = 1
        return structure_for(matrix)

    few, many = crossed(20), crossed(200)
    assert many.colour.max() == few.colour.max()
    assert envelope.new_envelope(many).size < 10 * envelope.new_envelope(few).size
