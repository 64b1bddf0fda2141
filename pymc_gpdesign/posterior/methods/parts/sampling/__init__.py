"""The pieces of importance sampling, and the MCMC samplers."""
