"""The entry points that run simulations, analyse real data and store results."""
