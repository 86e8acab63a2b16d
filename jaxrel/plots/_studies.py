"""Figures of a study."""

import collections
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError, choice, instance
from .._study.results import Study
from .._study.risks import FURTHER
from .._study.specs import planned_size
from .._study.summary import QUANTITY, STATISTICS
from .._tables.cells import is_missing, is_number
from ._axes import axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = ("o-", "s--", "^:", "D-.")
_COUNTS = {"strength": "number of strengths", "stress": "number of stresses"}


def study(
    results: Study,
    statistic: str = "mse",
    x: str | None = None,
    ax: "Axes | None" = None,
    *,
    quantity: str | None = None,
) -> "Axes":
    """A statistic against sample size, with bands of 1.96 Monte Carlo errors: a line for each method and setting.

    Args:
        statistic: "bias", "mse", "coverage", "length", "mean", or a further one of `Study.summary`.
        x: A numeric label of the scenarios, or "truth". By default the label "n", or else the number of stresses,
            or of strengths where the stress is specified.
        quantity: One of the study's, by name. By default, all but those that `parameters=True` added.
    """
    instance("results", results, Study, "jaxrel.simulate(...)")
    choice("statistic", statistic, (*STATISTICS, *FURTHER))
    cells = results._stored.cells
    labels = list(dict.fromkeys(name for cell in cells for name in cell.labels))
    x = choice("label", x, [*labels, "truth"]) if x is not None else "n" if "n" in labels else None
    varying = [name for name in labels if name != x and len({cell.labels.get(name) for cell in cells}) > 1]
    # A label that changes from each scenario to the next moves with x, and does not tell lines apart.
    varying = [name for name in varying if len({cell.labels.get(name) for cell in cells}) < len(cells)]
    if x is None and not all("strength" in cell.description["plan"] for cell in cells):
        raise InputError(
            "Your own data sets have no planned size. Give each scenario a numeric label, and name it as x=."
        )
    counted = "stress" if all(cell.description["plan"].get("stress") for cell in cells) else "strength"
    every = {each.name: each.parameter for cell in cells for each in cell.quantities}
    shown = [name for name in every if not every[name]] if quantity is None else [choice(QUANTITY, quantity, every)]
    rows = [
        row
        for row in results.summary(*({statistic} & FURTHER.keys()))
        if not results._has_quantities or row[QUANTITY] in shown
    ]
    lines = collections.defaultdict(list)
    for row in rows:
        place = row.get(x) if x else planned_size(cells[row["scenario"]].description["plan"][counted])
        if not is_number(place):
            raise InputError(f"The label {x} must be a number in every scenario. Choose another x.")
        if not is_missing(row[statistic]):
            setting = ", ".join(
                [f"{name} {row.get(name)}" for name in varying] + ([row.get(QUANTITY, "")] if len(shown) > 1 else [])
            )
            lines[row["method"], setting].append((place, row[statistic], row[f"{statistic}_se"]))
    if not lines:
        raise InputError(f"No method of this study has a {statistic}. Choose another statistic.")
    ax, settings = axes(ax), list(dict.fromkeys(setting for _, setting in lines))
    for (method, setting), points in lines.items():
        places, values, errors = np.array(sorted(points)).T
        colour, style = f"C{results.methods.index(method) % 10}", _STYLES[settings.index(setting) % len(_STYLES)]
        ax.plot(places, values, style, color=colour, ms=4, label=literal(", ".join(filter(None, (method, setting)))))
        ax.fill_between(places, values - 1.96 * errors, values + 1.96 * errors, color=colour, alpha=0.15, lw=0)
    if statistic in ("bias", "coverage"):
        ax.axhline(results.level if statistic == "coverage" else 0, color="0.4", lw=1)
    ax.set(
        xlabel=literal(
            {None: _COUNTS[counted], "truth": f"true {quantity or ('value' if results._has_quantities else 'R')}"}.get(
                x, x
            )
        ),
        ylabel=literal(
            (statistic.upper() if statistic in ("mse", "rmse", "mae") else statistic.replace("_", " "))
            + (f" of {quantity}" if quantity else "")
        ),
    )
    ax.legend(fontsize="small")
    return ax
