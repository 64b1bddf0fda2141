"""Every use of a name that PyTensor, PyMC, nutpie or numba does not document, a file for each.

When a new release of one of them breaks the package, look here first.
"""
