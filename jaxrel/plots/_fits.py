"""Figures of the fitted distributions beside the data."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._analysis.fit import Fit
from .._analysis.goodness import SampleFit
from .._data.source import common_unit, with_unit
from .._errors import InputError, choice, instance
from .._families.base import AbstractFamily
from .._observed.steps import Steps
from .._programs.settings import front
from .._progress import waiting
from ._axes import COLOURS, axes, colour_of, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Fitted(NamedTuple):
    role: str
    family: AbstractFamily
    params: dict[str, float]
    sample: Any  # None for a specified stress.
    colour: str

    def at(self, function: str, argument: Any) -> np.ndarray:
        with front():
            return np.asarray(getattr(self.family, function)(argument, **self.params))

    def steps(self) -> Steps:
        layout, values = self.sample._slots()
        with front():
            steps = layout.sampler.steps(layout, values)
        return steps.unconditional(lambda entries: np.exp(self.at("log_cdf", entries)))


def fitted_sides(fit: Fit | SampleFit, side: str | None, specified: bool = False) -> list[_Fitted]:
    """The sides that were measured, and if `specified` also a stress that has a law but no sample."""
    if not isinstance(fit, Fit | SampleFit):
        raise InputError(f"Give the result of jaxrel.fit or jaxrel.fit_sample; got {type(fit).__name__}.")
    model, samples = fit._solution.model, list(fit._given_samples)
    found = {
        part.role: _Fitted(
            part.role, part.family, part.params(fit.params | model.known), sample, colour_of(part.role, i)
        )
        for i, (part, sample) in enumerate(model.paired(samples + ([None] * len(model.sides) if specified else [])))
    }
    return list(found.values()) if side is None else [found[choice("side", side, found)]]


def _unit_of(sides: list[_Fitted]) -> str:
    return common_unit(side.sample._source for side in sides if side.sample)


def value_label(sides: list[_Fitted]) -> str:
    """The label of an axis of these sides' values: the heading of their column if they have one, with the unit."""
    sources = [side.sample and side.sample._source for side in sides]
    headings = {heading for source in sources for heading in (source.headings if source else [""])}
    return with_unit((headings.pop() if len(headings) == 1 else "") or "value", _unit_of(sides))


@waiting("Drawing")
def overlap(fit: Fit, ax: "Axes | None" = None) -> "Axes":
    """The fitted densities of stress and strength, their overlap shaded, above the recorded values."""
    instance("fit", fit, Fit, "jaxrel.fit(model, data)")
    sides, ax = fitted_sides(fit, None, specified=True), axes(ax)
    quantiles = [side.at("quantile", np.linspace(0.002, 0.98, 200)) for side in sides]
    recorded = {role: sample._marks() for role, sample in fit.data._samples.items()}
    constant = sorted({stress for stress in fit._model.distinct_stresses if not isinstance(stress, AbstractFamily)})
    shown = np.concatenate([*quantiles, *recorded.values(), constant])
    x = np.unique(np.concatenate([*quantiles, constant, np.linspace(shown.min(), shown.max(), 300)]))
    densities = [np.exp(side.at("log_pdf", x)) for side in sides]
    for side, density, height in zip(sides, densities, np.linspace(0.02, 0.055, len(sides)), strict=True):
        ax.plot(x, density, color=side.colour, label=literal(f"{side.role} ({side.family.name})"))
        marks = recorded.get(side.role, np.zeros(0))
        ax.plot(marks, np.full(marks.size, height), "|", color=side.colour, transform=ax.get_xaxis_transform())
    strongest = np.max(densities[: len(fit.model.types)], axis=0)
    for stress in constant:
        ax.axvline(stress, color=COLOURS["stress"], label="stress (constant)")
    if stresses := densities[len(fit.model.types) :]:
        ax.fill_between(x, np.minimum(strongest, np.max(stresses, axis=0)), color="0.85", label="overlap")
    else:
        ax.fill_between(x, strongest, where=x <= max(constant), color="0.85", label="below the stress")
    # A density may be infinite at the edge of the support, so the bulk sets the height.
    peak = max(np.exp(side.at("log_pdf", bulk))[30:-10].max() for side, bulk in zip(sides, quantiles, strict=True))
    per_unit = f" (per {unit})" if (unit := _unit_of(sides)) else ""
    ax.set(xlabel=literal(value_label(sides)), ylabel=literal(f"density{per_unit}"), ylim=(-0.1 * peak, 1.25 * peak))
    ax.legend()
    return ax


@waiting("Drawing")
def cdf(fit: Fit | SampleFit, side: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The fitted CDF against an estimate that assumes no family, with a cross where units were withdrawn."""
    sides, ax = fitted_sides(fit, side), axes(ax)
    for part in sides:
        steps, colour, marks = part.steps(), part.colour, part.sample._marks()
        x = np.linspace(min(marks.min(), part.at("quantile", 0.002)), marks.max(), 400)
        line: Any = {"color": colour, "lw": 1, "label": literal(f"{part.role}, {steps.name}")}
        start = x[0] if steps.given is None else np.max([x[0], *steps.given[:1]])
        values, empirical = np.append(start, steps.values), np.append(steps.first, steps.cdf)
        if np.array_equal(steps.starts, steps.values):
            ax.step(values, empirical, where="post", **line)
        else:  # Within an interval the estimate is not known, so its ends are joined.
            corners = np.column_stack([np.maximum(steps.starts, x[0]), steps.values]).ravel()
            ax.plot(corners, np.repeat(empirical, 2)[1:-1], marker="o", ms=3, markevery=(1, 2), **line)
        ax.plot(
            x,
            np.exp(part.at("log_cdf", x)),
            "--",
            color=colour,
            label=literal(f"{part.role}, fitted {part.family.name}"),
        )
        ax.plot(steps.values[steps.withdrawn], steps.cdf[steps.withdrawn], "+", color=colour)
    ax.set(xlabel=literal(value_label(sides)), ylabel="cumulative probability")
    ax.legend(loc="lower right", fontsize="small")
    return ax


@waiting("Drawing")
def qq(fit: Fit | SampleFit, side: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Each failure against the fitted quantile at the middle of its step; and each interval's end, at the top."""
    sides, ax = fitted_sides(fit, side), axes(ax)
    for part in sides:
        steps, label = part.steps(), literal(f"{part.role} ({part.family.name})")
        failed = ~np.isnan(steps.levels)
        quantiles = part.at("quantile", steps.levels[failed])
        ax.plot(quantiles, steps.values[failed], "o", ms=4, color=part.colour, label=label)
    corner = float(sides[0].sample._marks().min())
    ax.axline((corner, corner), slope=1, color="0.5", lw=1)
    xlabel, ylabel = (literal(with_unit(text, _unit_of(sides))) for text in ("fitted quantile", "observed failure"))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.legend()
    return ax
