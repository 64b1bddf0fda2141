"""The trials' summaries at any n: stored where it was simulated, and from lines elsewhere."""
