"""The ways in which a sample is taken and recorded: one module for each, with its sampler for the core."""
