"""Layer 3: repetitions, seeds, workers and checkpoints. Out comes a Dataset."""
