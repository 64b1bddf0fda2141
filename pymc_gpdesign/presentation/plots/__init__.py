"""One plot a file, and the parts that they share."""
