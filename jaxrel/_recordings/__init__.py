"""The ways in which the fields of a `Sample` are read: as values, flags, removals, intervals or a scheme's rows."""
