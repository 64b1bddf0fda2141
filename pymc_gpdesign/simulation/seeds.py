"""One random stream for each use, so that no result depends on the order of the work."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from pymc_gpdesign.common.argument_checks import whole_number

RandomSeed = int | np.random.Generator | None
# The first word of a stream's key says what the stream is for.
REPETITION, TRUTH, PILOT, SEARCH, IDENTITY, EXACT_SAMPLE = range(6)

# The constants of numpy.random.SeedSequence, whose output NumPy promises never to change.
POOL_SIZE = 4
MIXING, OUTPUT = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
MIX_LEFT, MIX_RIGHT = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


def root_seed(random_seed: RandomSeed) -> int:
    """Return the integer from which all of a call's random streams derive."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**63))
    return whole_number("random_seed", random_seed, least=0)


def stream(seed: int, *key: int) -> np.random.SeedSequence:
    """Return the seed sequence for one use of a seed. Different keys are independent."""
    return np.random.SeedSequence(seed, spawn_key=key)


def generators(
    seed: int, key: tuple[int, ...], reps: Sequence[int]
) -> Iterator[np.random.Generator]:
    """Yield ``default_rng(stream(seed, *key, rep))`` for each repetition, in a third of the time.

    Their seed sequences differ only in the last word that is mixed in, so they are hashed together.
    """
    earlier_words = max(POOL_SIZE, _word_count(seed)) + sum(map(_word_count, key))
    rep_words = np.array(reps, np.uint32)[:, None]
    hashed_reps = _hashed(rep_words, MIXING, earlier=POOL_SIZE * earlier_words, count=POOL_SIZE)
    pools = MIX_LEFT * stream(seed, *key).pool - MIX_RIGHT * hashed_reps
    # PCG64 takes four 64-bit words, which are two passes over the pool.
    states = _hashed(np.tile(pools ^ (pools >> 16), 2), OUTPUT, earlier=0, count=2 * POOL_SIZE)
    for rep, state in zip(reps, states.astype("<u4").view("<u8"), strict=True):
        sequence = _PrecomputedSeedSequence(state, seed, (*key, rep))
        yield np.random.Generator(np.random.PCG64(sequence))  # type: ignore[arg-type]


def _word_count(value: int) -> int:
    """Return the number of 32-bit words into which SeedSequence splits an integer."""
    return max(-(-value.bit_length() // 32), 1)


def _hashed(values: np.ndarray, constants: tuple[int, int], earlier: int, count: int) -> np.ndarray:
    """Return SeedSequence's hash of the values, in `count` columns.

    Its multiplier changes with every word that it hashes, and `earlier` words came before these.
    """
    start, step = constants
    multipliers = [start * pow(step, earlier + i, 2**32) % 2**32 for i in range(count + 1)]
    values = (values ^ np.array(multipliers[:-1], np.uint32)) * np.array(multipliers[1:], np.uint32)
    return values ^ (values >> 16)


class _PrecomputedSeedSequence(ISpawnableSeedSequence):
    """A seed sequence whose state for PCG64 is known. For all else it builds the full one."""

    def __init__(self, state: np.ndarray, seed: int, key: tuple[int, ...]) -> None:
        self._state, self._seed, self._key = state, seed, key

    @functools.cached_property
    def _full_sequence(self) -> np.random.SeedSequence:
        return stream(self._seed, *self._key)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == len(self._state) and dtype is np.uint64:
            return self._state
        return self._full_sequence.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._full_sequence.spawn(n_children)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._full_sequence, name)
