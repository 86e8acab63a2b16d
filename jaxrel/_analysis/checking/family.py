"""Checking that a family's formulas describe one proper distribution."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import whole
from ..._families.base import AbstractFamily
from ..._families.registry import family as find_family
from ..._families.registry import try_family
from ..._families.shifted import Shifted
from ..._model.joint import model_of_one_sample
from ..._numerics.keys import MOST_SEED
from ..._numerics.logspace import as_float, host_log_sigmoid
from ..._numerics.quadrature import panels
from ..._runtime.compiling import jitted
from ..._runtime.fingerprints import traced_as
from ..._runtime.progress import waiting
from ..._runtime.settings import float64_defaults
from .check import points_around
from .report import Mismatch, Report

_LEVELS = np.linspace(-18, 18, 73)  # Log odds of the CDF.
_DRAWS = 4000
_TOLERANCE = 1e-6
_PROPERTIES = ("cdf", "total_probability", "density", "quantile", "sampling")


def _measure(family: AbstractFamily, params: dict[str, Array], key: Array) -> dict[str, Array]:
    log_p, log_q = as_float(host_log_sigmoid(_LEVELS)), as_float(host_log_sigmoid(-_LEVELS))
    edges = family._solve(family._gauge_at(log_p, log_q), params, jnp.zeros(_LEVELS.size))  # From the CDF alone.
    z, weights = panels(jnp.sort(family._support.free(edges)), 24)
    nodes = family._support.point_from_free(z)
    masses = weights * jnp.exp(family._log_density(nodes, params) + family._support.log_slope(nodes))

    def cdf(point: Any) -> Array:
        return jnp.exp(family._tails(point, params)[0])

    return {
        "x": edges.x,
        "cdf": cdf(edges),
        "survival": jnp.exp(family._tails(edges, params)[1]),
        "between": cdf(nodes),
        "total": jnp.sum(masses),
        "density": jnp.exp(family._log_density(edges, params)),
        "slope": jnp.exp(family._derived_log_density(edges, params)),
        "at_quantiles": cdf(family._transform(log_p, log_q, params)),
        "at_draws": jnp.sort(cdf(family._draw(key, (_DRAWS,), params))),
    }


def _findings(found: Mapping[str, np.ndarray]) -> Iterator[tuple[str, float, float, str]]:
    """Each failed property, with the value found, the correct one and an explanation."""
    levels, x = 1 / (1 + np.exp(-_LEVELS)), found["x"]

    def worst(errors: np.ndarray) -> int | None:
        index = int(np.argmax(np.where(np.isnan(errors), np.inf, errors)))
        return None if errors[index] <= _TOLERANCE else index

    if (i := worst(np.abs(found["cdf"] - levels))) is not None:
        yield "cdf", found["cdf"][i], levels[i], "The CDF does not rise through every level from 0 to 1 on the support."
    elif (i := worst(-np.diff(found["between"]))) is not None:
        yield "cdf", found["between"][i + 1], found["between"][i], "The CDF falls, or is NaN, inside the support."
    elif (i := worst(np.abs(found["cdf"] + found["survival"] - 1))) is not None:
        yield "cdf", found["cdf"][i] + found["survival"][i], 1.0, f"The two tails do not add up to 1 at x = {x[i]:.6g}."
    if not abs(found["total"] - 1) <= _TOLERANCE:
        yield "total_probability", float(found["total"]), 1.0, "The density does not integrate to one."
    central = np.abs(_LEVELS) <= 12
    if (i := worst(np.where(central, np.abs(found["density"] / found["slope"] - 1), 0))) is not None:
        yield (
            "density",
            found["density"][i],
            found["slope"][i],
            f"The density is not the CDF's slope at x = {x[i]:.6g}.",
        )
    if (i := worst(np.abs(found["at_quantiles"] - levels))) is not None:
        yield "quantile", found["at_quantiles"][i], levels[i], "The CDF at a quantile is not that quantile's level."
    # By the Dvoretzky-Kiefer-Wolfowitz inequality, a correct sampler fails this once in a billion.
    ranks = (np.arange(_DRAWS) + 0.5) / _DRAWS
    if (i := worst(np.abs(found["at_draws"] - ranks) - math.sqrt(math.log(2e9) / (2 * _DRAWS)))) is not None:
        yield "sampling", found["at_draws"][i], ranks[i], "The draws do not follow the CDF."


def _structure(family: AbstractFamily, params: Mapping[str, Any]) -> Iterator[str]:
    """Sentences on what is declared of a family, or has been found in its formula."""
    if form := family._power:
        rule = form.exponent_rule
        factor = form.parameter if form.is_alpha else f"a power of {form.parameter}"
        factor = factor if form.is_alpha or callable(rule) else f"{form.parameter}^{rule:g}"
        yield (
            f"It is a power family: log {'F' if form.is_reversed else 'S'} is proportional to {factor}. That allows a "
            "profiled fit, a closed form for R, conjugate posteriors, the UMVUE, and exact and pivotal intervals."
        )
    else:
        yield "No parameter was found to which log S or log F is proportional, so it is not taken as a power family."
    with traced_as(family._fingerprints()):
        has_inverse = jax.eval_shape(lambda level: family._closed_inverse(level, level, params), -1.0) is not None
    yield "Its quantiles have a closed form." if has_inverse else "Its quantiles are found numerically."


@waiting("Checking the family")
def check_family(
    family: str | AbstractFamily, params: Mapping[str, Any] | None = None, *, points: int = 8, seed: int = 0
) -> Report:
    """Check that the CDF rises from 0 to 1, that the density is its slope and integrates to one, and that the
    quantile function and the sampler agree with it; at `params` and at random points around it. The report also says
    whether it is a power family, and whether its quantiles have a closed form.

    >>> import jaxrel
    >>> jaxrel.check_family("chen").ok
    True
    """
    family = find_family(family)
    if isinstance(family, Shifted):  # Its formulas are those of its base.
        params, family = params and family._own(model_of_one_sample(family).checked_params(params)), family._base
    single, generator = model_of_one_sample(family), np.random.default_rng(whole("seed", seed, 0, MOST_SEED))
    points = whole("points", points)
    mismatches: dict[str, Mismatch] = {}
    with float64_defaults(), np.errstate(all="ignore"):
        try_family(family)
        # Not 1, at which a misplaced power or factor would hide.
        typical = single.params_at(jnp.linspace(0.4, 0.7, len(single.names)))
        centre = single.checked_params(typical if params is None else params)
        measure = jitted(_measure, True, 0, fingerprints=family._fingerprints())
        for point, key in points_around(single, centre, points, generator):
            for name, value, correct, hint in _findings(jax.device_get(measure(family, point, key))):
                wrong = Mismatch(quantity=name, formula=float(value), correct=float(correct), params=point, hint=hint)
                mismatches.setdefault(name, wrong)
        found = () if mismatches else tuple(_structure(family, centre))
    passed: dict[str, list[tuple[str, ...]]] = {name: [] if name in mismatches else [()] for name in _PROPERTIES}
    return Report(list(mismatches.values()), passed, {}, f"the family {family.name}, at {points} points", found)
