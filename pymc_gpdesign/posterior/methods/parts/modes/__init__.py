"""Finding the modes of a log density, and checking that it is smooth around them."""
