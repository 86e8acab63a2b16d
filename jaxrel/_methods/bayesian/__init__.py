"""Methods that take a prior."""
