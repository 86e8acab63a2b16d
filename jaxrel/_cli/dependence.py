"""The options for a dependence, for `jaxrel compare`."""

from .models import add_dependence, dependences, in_pairs, independence

__all__ = ["add_dependence", "dependences", "in_pairs", "independence"]
