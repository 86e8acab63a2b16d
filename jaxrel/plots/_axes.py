"""What all figures share."""

from typing import TYPE_CHECKING

from .._errors import optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = {"strength": "#0072B2", "stress": "#D55E00", "sample": "#0072B2"}  # Distinct in colour blindness too.


def axes(ax: "Axes | None") -> "Axes":
    return ax if ax is not None else optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def literal(text: object) -> str:
    """A user's label, kept from being read as mathematics, or as a name that legends hide."""
    shown = str(text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown
