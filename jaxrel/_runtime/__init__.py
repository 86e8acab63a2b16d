"""Compiled programs: how hard XLA works, what tells programs apart, and where they are kept."""
