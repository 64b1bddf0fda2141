"""Checks of each data set against the model. They name the column and the value at fault."""
