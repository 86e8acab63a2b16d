"""Methods that rest on a pivot, whose law is known exactly."""
