"""Maximum likelihood: the pure solver, and the front that validates and explains."""
