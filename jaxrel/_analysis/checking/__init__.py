"""Checking hand derivations, and families of distributions, against autodiff."""
