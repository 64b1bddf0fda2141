"""Tools for any PyTensor graph: walking, hashing, rewriting and the settings for compiling."""
