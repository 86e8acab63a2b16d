"""What can be estimated: one module for each kind of quantity."""
