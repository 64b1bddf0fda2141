"""The cases that show that no public option is ignored.

`comparing` runs one call with and without a change. `trials` has the cases for the options that
describe a trial, and `entry_points` those for the functions that use its simulations.
"""
