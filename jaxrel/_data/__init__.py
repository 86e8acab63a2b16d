"""What was observed, and how it was sampled."""
