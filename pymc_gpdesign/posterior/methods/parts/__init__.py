"""The numerical routines that the methods are built from.

The compiled routines share these names:

- `prepare` and `evaluate` are the addresses of a kernel's two functions. `prepare` turns a data
  set's packed `row` into `prepared`, which `evaluate` takes with a point `x`.
- `p` is the number of parameters, which are on the unconstrained scale.
- `output` is what `evaluate` returns. For a kernel with derivatives, that is:

  ========================  ==========================================
  ``output[0]``             the objective, usually the log density
  ``output[1 : p + 1]``     its gradient
  ``output[p + 1]``         the target
  ``output[p + 2 : 2p+2]``  the target's gradient
  ``output[2p + 2 :]``      the objective's Hessian, flattened, if any
  ========================  ==========================================

- The curvature is minus the Hessian, and `cholesky` is its lower Cholesky factor.
"""
