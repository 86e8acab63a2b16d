"""What all figures share."""

import textwrap
from typing import TYPE_CHECKING, Any

from .._analysis.fit import Fit
from .._errors import InputError, optional
from .._model.model import Model, model_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = {"strength": "#0072B2", "stress": "#D55E00"}  # Distinct in colour blindness too.
PALETTE = ("#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#000000", "#882255", "#999933")


def colour_of(role: str, place: int) -> str:
    """The colour of the side at this place in its model."""
    return COLOURS["stress"] if role == "stress" else PALETTE[place % len(PALETTE)]


def model_and_params(fit: Any) -> tuple[Model, Any]:
    """The model and the parameters of a fit, or the pair itself. A fit whose family was since edited is refused."""
    if not isinstance(fit, Fit) and not (isinstance(fit, tuple) and len(fit) == 2):
        raise InputError(f"Give the result of jaxrel.fit, or a pair (model, params); got {type(fit).__name__}.")
    return (model_of(fit._solution.model), fit.params) if isinstance(fit, Fit) else fit


def axes(ax: "Axes | None") -> "Axes":
    return ax if ax is not None else optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def literal(text: object) -> str:
    """A user's label, kept from being read as mathematics, or as a name that legends hide."""
    shown = str(text).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def shortened(level: Any) -> Any:
    """A level's name without its middle, if it would crowd out the figure. A number stays as it is."""
    return f"{level[:12]}...{level[-9:]}" if isinstance(level, str) and len(level) > 24 else level


def title(text: object) -> str:
    return literal(textwrap.fill(str(text), 60))


def legend(ax: "Axes", is_crowded: bool, loc: str = "best") -> None:
    """Draw the legend; below the axes if it would hide the points."""
    columns = 2 if max(map(len, ax.get_legend_handles_labels()[1])) <= 40 else 1
    below: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18), "ncols": columns, "frameon": False}
    ax.legend(fontsize="small", **(below if is_crowded else {"loc": loc}))
