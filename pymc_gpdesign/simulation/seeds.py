"""One random stream for each use, so that no result depends on the order of the work."""

import numpy as np

from pymc_gpdesign.checks import whole_number

RandomSeed = int | np.random.Generator | None
REPETITION, TRUTH, PILOT, SEARCH, IDENTITY = range(5)


def root_seed(random_seed: RandomSeed) -> int:
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**63))
    return whole_number("random_seed", random_seed, least=0)


def stream(seed: int, *key: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=key)
