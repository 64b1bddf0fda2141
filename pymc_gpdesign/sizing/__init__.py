"""Layer 4: lines, calibration and the search for n. Functions of Datasets, without PyMC."""
