"""Methods that resample the data, or average over their subsets."""
