"""The further statistics of a study, for the figures."""

from .summary import FURTHER

__all__ = ["FURTHER"]
