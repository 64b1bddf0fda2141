"""A plain simulator runs one trial at a time as the manual describes it, without the package.

| To add | Write |
|---|---|
| an outcome | a class in `outcomes.py` |
| a kind of look or of accrual | a class in `timeline.py` |
| a kind of hypothesis | a class in `hypotheses.py` |
| a rule | a field of `Rules`, and a condition in `decisions.py` |
| a figure to compare | an entry of `figures` in `trial.py`, under the Dataset's name for it |

A comment that starts with "Unstated:" marks a choice that the manual leaves open.
"""
