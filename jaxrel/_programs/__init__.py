"""Compiled programs: how hard XLA works on them, what tells them apart, and where they are kept."""
