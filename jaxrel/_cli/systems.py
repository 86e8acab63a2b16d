"""The options for a system, for `jaxrel compare`."""

from .quantities import add_system, unused_types

__all__ = ["add_system", "unused_types"]
