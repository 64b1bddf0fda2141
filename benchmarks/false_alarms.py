"""How often a table of subjects alone is taken to hold a row of totals. See docs/real-data.md."""

from collections import Counter

import numpy as np
from saved_tables import reception, subjects_alone

rng = np.random.default_rng(1)
print(Counter(reception(subjects_alone(rng)) for _ in range(20_000)))
