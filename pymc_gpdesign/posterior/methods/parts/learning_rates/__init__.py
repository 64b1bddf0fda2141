"""The independent units, scores and curvatures from which learning rates are estimated."""
