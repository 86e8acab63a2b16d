"""Dependence among strengths, or between them and the stress."""
