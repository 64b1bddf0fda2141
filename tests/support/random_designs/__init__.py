"""These modules draw designs at random, and compare the package with `reference_trial` on them.

To add a feature, list its levels in `features.py`, say in `plans.py` what each means for the
reference, and in `package.py` how the package is asked for it.
"""
