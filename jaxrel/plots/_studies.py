"""Figures of simulations: a study's statistics, and the assurance of a sample size."""

import collections
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError, choice, instance
from .._io.tables.cells import is_missing, is_number
from .._study.planning.sample_size import SampleSize
from .._study.results import Study
from .._study.specs import planned_size
from .._study.summary import FURTHER, QUANTITY, STATISTICS
from ._axes import COLOURS, axes, literal, title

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
    truth = f"true {quantity or ('value' if results._has_quantities else 'R')}"
    xlabel = _COUNTS[counted] if x is None else truth if x == "truth" else x
    ylabel = statistic.upper() if statistic in ("mse", "rmse", "mae") else statistic.replace("_", " ")
    ax.set(xlabel=literal(xlabel), ylabel=literal(f"{ylabel} of {quantity}" if quantity else ylabel))
    ax.legend(fontsize="small")
    return ax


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
