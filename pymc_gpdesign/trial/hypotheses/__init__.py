"""Several hypotheses and several arms: what a design states, asks of a fit, and decides."""
