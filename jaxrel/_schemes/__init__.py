"""The ways in which a sample is taken: one module for each, with its sampler for the core."""
