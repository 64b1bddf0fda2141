"""The numba settings that every compiled loop shares."""

import threading

import numba

# PyTensor's rewriting and numba's compiler both keep global state.
COMPILE_LOCK = threading.RLock()

# Never with fastmath: see posterior.model.graph.compiling.
compiled = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
