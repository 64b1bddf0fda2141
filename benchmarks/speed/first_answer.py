"""The median example's whole search in a new process: cold, warm, and then called again."""

import os
import subprocess
import sys
import tempfile

SEARCH = """
import time
start = time.perf_counter()
import logging, median, pymc_gpdesign as gpd
logging.getLogger("pymc_gpdesign").setLevel(logging.WARNING)
imported = time.perf_counter()
print(imported - start)
for _ in range(2):
    gpd.find_sample_size(median.design, null=median.null, alternative=median.alternative,
                         alpha=0.05, power=0.9, n_start=180, random_seed=1, progressbar=False)
    print(time.perf_counter() - start)
"""


def run():
    with tempfile.TemporaryDirectory() as cache:
        empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        for label in ("cold caches", "warm caches"):
            output = subprocess.check_output([sys.executable, "-c", SEARCH], env=os.environ | empty)
            imported, first, second = map(float, output.split())
            print(
                f"     first answer, {label}: {first:.1f} s, of which {imported:.1f} s importing; "
                f"a second call: {second - first:.1f} s"
            )
