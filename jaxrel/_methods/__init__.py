"""Estimators of R and their intervals. Each method is one module."""
