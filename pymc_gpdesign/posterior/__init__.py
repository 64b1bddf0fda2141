"""Layer 1: the posterior of the target, given data.

Its folders, each of which uses only those before it, are `internals`, `model`, `compiler`, `cox`
and `methods`. Others import from the last four by the folder's name, and never from `internals`.
"""
