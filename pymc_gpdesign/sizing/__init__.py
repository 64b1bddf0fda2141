"""Operating characteristics, calibration and the search for n, as functions of Datasets."""
