"""Figures of the fitted distributions beside the data."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from .._analysis.fit import Fit
from .._analysis.goodness import SampleFit
from .._data.observed import layout_of
from .._data.product_limit import product_limit
from .._data.sample import Sample
from .._errors import InputError, choice, instance
from .._families.base import AbstractFamily
from .._progress import waiting
from ._axes import COLOURS, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Fitted(NamedTuple):
    role: str
    family: AbstractFamily
    params: dict[str, float]
    sample: Sample

    def at(self, function: str, argument: Any) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(getattr(self.family, function)(argument, **self.params))

    def steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The sorted values, the product-limit CDF after each, and where units failed and where they were withdrawn."""
        layout, values = layout_of(self.sample), self.sample.values.ravel()
        with jax.enable_x64(True):
            failed, units = np.asarray(layout.full(layout.failed)), np.asarray(layout.full(layout.units))
            order, survival = map(np.asarray, jax.jit(product_limit)(values, failed, units))
        return values[order], 1 - survival, failed[order] > 0, (units > failed)[order]


def _sides(fit: Fit | SampleFit, side: str | None) -> list[_Fitted]:
    if not isinstance(fit, Fit | SampleFit):
        raise InputError(f"Give the result of jaxrel.fit or jaxrel.fit_sample; got {type(fit).__name__}.")
    model = fit._solution.model
    samples = [fit.data.strength, fit.data.stress] if isinstance(fit, Fit) else [fit.sample]
    found = {
        part.role: _Fitted(part.role, part.family, part.params(fit.params | model.known), sample)
        for part, sample in zip(model._sides, samples, strict=True)
    }
    return list(found.values()) if side is None else [found[choice("side", side, found)]]


@waiting("Drawing")
def overlap(fit: Fit, ax: "Axes | None" = None) -> "Axes":
    """The fitted densities of stress and strength, their overlap shaded, above the recorded values."""
    instance("fit", fit, Fit, "jaxrel.fit(model, data)")
    sides, ax = _sides(fit, None), axes(ax)
    quantiles = [side.at("quantile", np.linspace(0.002, 0.98, 200)) for side in sides]
    values = np.concatenate([side.sample.values.ravel() for side in sides])
    span = min(np.min(quantiles), values.min()), max(np.max(quantiles), values.max())
    x = np.unique(np.concatenate([*quantiles, np.linspace(*span, 300)]))
    densities = [np.exp(side.at("log_pdf", x)) for side in sides]
    for side, density, height in zip(sides, densities, (0.02, 0.055), strict=True):
        ax.plot(x, density, color=COLOURS[side.role], label=literal(f"{side.role} ({side.family.name})"))
        marks = side.sample.values.ravel()
        ax.plot(marks, np.full(marks.size, height), "|", color=COLOURS[side.role], transform=ax.get_xaxis_transform())
    ax.fill_between(x, np.minimum(*densities), color="0.85", label="overlap")
    # A density may be infinite at the edge of the support, so the bulk sets the height.
    peak = max(np.exp(side.at("log_pdf", bulk))[30:-10].max() for side, bulk in zip(sides, quantiles, strict=True))
    ax.set(xlabel="value", ylabel="density", ylim=(-0.1 * peak, 1.25 * peak))
    ax.legend()
    return ax


@waiting("Drawing")
def cdf(fit: Fit | SampleFit, side: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The fitted CDF against the product-limit estimate, with a cross where units were withdrawn or censored."""
    sides, ax = _sides(fit, side), axes(ax)
    for part in sides:
        values, empirical, _, withdrawn = part.steps()
        x, colour = np.linspace(min(values[0], part.at("quantile", 0.002)), values[-1], 400), COLOURS[part.role]
        label = f"{part.role}, {'product-limit' if withdrawn.any() else 'empirical'}"
        ax.step(np.append(x[0], values), np.append(0, empirical), where="post", color=colour, lw=1, label=label)
        ax.plot(
            x,
            np.exp(part.at("log_cdf", x)),
            "--",
            color=colour,
            label=literal(f"{part.role}, fitted {part.family.name}"),
        )
        ax.plot(values[withdrawn], empirical[withdrawn], "+", color=colour)
    ax.set(xlabel="value", ylabel="cumulative probability")
    ax.legend(loc="lower right", fontsize="small")
    return ax


@waiting("Drawing")
def qq(fit: Fit | SampleFit, side: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Each failure against the fitted quantile at the middle of its product-limit step."""
    sides, ax = _sides(fit, side), axes(ax)
    for part in sides:
        values, empirical, failed, _ = part.steps()
        middles = (empirical + np.append(0, empirical[:-1]))[failed] / 2
        label = literal(f"{part.role} ({part.family.name})")
        ax.plot(part.at("quantile", middles), values[failed], "o", ms=4, color=COLOURS[part.role], label=label)
    corner = float(sides[0].sample.values.min())
    ax.axline((corner, corner), slope=1, color="0.5", lw=1)
    ax.set(xlabel="fitted quantile", ylabel="observed failure")
    ax.legend()
    return ax
