"""Layer 1: the posterior of the target, given data. All PyTensor and nutpie use is here."""
