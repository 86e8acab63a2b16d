"""Estimators of R and their intervals: what all have in common, and a folder for each kind."""
