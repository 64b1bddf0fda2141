"""What a fit works on: the model as graphs, its targets, its data and its parameter vector."""
