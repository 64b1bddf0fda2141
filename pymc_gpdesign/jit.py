"""The numba settings that every compiled loop shares."""

import threading

import numba

# PyTensor's rewriting and numba's compiler both keep global state.
COMPILE_LOCK = threading.RLock()

compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
# For sums and products that may be taken in any order, and so in vector registers.
reassociated = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "nsz", "contract"}
)
