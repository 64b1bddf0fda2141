"""When subjects enter, are assigned and have their outcomes, and what a look sees of that."""
