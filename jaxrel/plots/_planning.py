"""Figures for planning a test."""

from typing import TYPE_CHECKING

from .._errors import instance
from .._planning.sample_size import SampleSize
from ._axes import COLOURS, axes, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def assurance(result: SampleSize, ax: "Axes | None" = None) -> "Axes":
    """The chance of meeting the goal, against the sample size.

    The points were simulated, and have bars of 1.96 Monte Carlo errors. The curve rescales the replicates at the chosen
    size by the large-sample standard error, so it is the less exact the further it goes from there.
    """
    instance("result", result, SampleSize, "jaxrel.sample_size(...)")
    ax, colour = axes(ax), COLOURS["strength"]
    sizes, shares, errors = ([row[name] for row in result.table().rows] for name in ("n", "assurance", "assurance_se"))
    ax.plot(*result._curve, color=colour, lw=1, label="by rescaling")
    ax.errorbar(sizes, shares, [1.96 * error for error in errors], fmt="o", ms=4, color=colour, label="simulated")
    ax.axhline(result._wanted, color="0.4", ls="--", lw=1, label="wanted")
    ax.axvline(result.n, color="0.4", ls=":", lw=1, label=f"n = {result.n:,}")
    ax.set(xlabel="sample size n", ylabel="assurance", ylim=(0, 1), title=title(f"The chance that {result._goal}"))
    ax.legend(loc="lower right")
    return ax
