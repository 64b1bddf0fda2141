"""The parts that the plots share."""
