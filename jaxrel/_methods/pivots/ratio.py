"""The F pivot of a power family with a known baseline, on which the exact methods rest.

Then alpha T is gamma with the number of failures as its shape, on each side. So the estimated ratio of the powers is
the true ratio times an F variable.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betainc

from ..._data.observed import Observed
from ..._errors import InputError
from ..._fitting.profile import own_power
from ..._fitting.solution import Solution
from ..._model.side import Side
from ..._numerics.derivatives import without_derivative
from ..._numerics.logspace import as_float, sigmoid
from ..._numerics.roots import bisect
from ..._numerics.special import gamma_tails
from ..._systems.base import Distribution, log_power_ratio
from ..._systems.padded import PaddedSystem
from ..problem import Problem

_COUNTED = "An exact limit has no derivative in the counts of the values. Differentiate in the values alone."


def why_no_gamma(side: Side, layout: Observed) -> str | None:
    """What a sample of a power family lacks for alpha T to be gamma."""
    family, sampler = side.family, layout.sampler
    if why := sampler.why_no_pivot(layout):
        return f"complete or progressive samples, or records: {why}"
    if sampler.has_gamma_likelihood(side.power.is_reversed):
        return None
    kind, records = ("reversed", "lower") if side.power.is_reversed else ("proportional", "upper")
    return (
        f"complete samples for {family.name}, or {records} records: under {kind} hazards this {sampler.name} sample "
        "has no gamma statistic"
    )


def why_not_powers(problem: Problem) -> str | None:
    """What is lacking for every unknown parameter to be a power with a gamma total."""
    if why := problem.why_not_independent:
        return why
    model = problem.model
    pairs = [(side, layout) for side, layout in model.paired(problem.layouts) if set(side.names) & set(model.names)]
    powers = [own_power(model, side) for side, _ in pairs]
    if None in powers:
        return "power families, with their powers unknown and unshared"
    if baseline := [name for name in model.names if name not in powers]:
        return f"a known baseline, as in Model({pairs[0][0].family.name!r}, known={{{baseline[0]!r}: ...}})"
    return next(filter(None, (why_no_gamma(*pair) for pair in pairs)), None)


def why_no_ratio(problem: Problem) -> str | None:
    """What is lacking for the pivot to exist, and for R to depend on the ratio of the powers alone."""
    model, system = problem.model, problem.system
    if system is None:
        return "R to be the quantity"
    if why := problem.why_not_plain:
        return why
    if len(model.types) > 1 or system._is_custom:
        return "a coherent system of like components"
    if system._is_repeated:
        return "a single load"
    if len(problem.layouts) == 1:
        return "a sample of stresses"
    if not model.common_power:
        return "one power family on both sides, with the same baseline: name its parameters in the Model's shared="
    if not all(own_power(model, side) for side in model.sides):
        return "the two powers to be unknown and unshared"
    conditional = "a system without thresholds: a conditional R depends on both powers, not on their ratio alone"
    return why_not_powers(problem) or (None if system._thresholds is None else conditional)


def require_pivot(problem: Problem, what: str, instead: str) -> None:
    if reason := why_no_ratio(problem):
        raise InputError(f"{what} needs {reason}. Use {instead} instead.")


def shapes_and_exponents(fit: Solution) -> tuple[Array, Array]:
    """Where all unknown parameters are powers: each one's number of failures, and the exponent that makes it alpha."""
    model, values, found = fit.model, fit.model.values_at(fit.free), {}
    for side, sample in model.paired(fit.observed):
        if side.family._power:
            found[own_power(model, side)] = sample.failures, side.power.exponent(side.params(values))
    shapes, exponents = zip(*(found[name] for name in model.names), strict=True)
    return as_float(shapes), as_float(exponents)


def exact_moves(fit: Solution, tail: Array) -> Array:
    """A row for each power, with the distances in logs from its estimate to its two exact limits."""
    n, exponents = (each[:, None] for each in shapes_and_exponents(fit))
    n = without_derivative(n, _COUNTED)

    def excess(move: Array) -> Array:
        lower, upper = gamma_tails(n, jnp.log(n) + move)
        return jnp.stack([lower[:, 0] - jnp.log(tail), jnp.log(tail) - upper[:, 1]], axis=1)

    edge = jnp.full((n.size, 2), 60.0)
    moves = bisect(excess, -edge, edge)
    return jnp.where(exponents > 0, moves, moves[:, ::-1]) / exponents


def estimated_log_ratio(fit: Solution) -> Array:
    values = fit.model.values_at(fit.free)
    return log_power_ratio(*(Distribution(side.family, side.params(values)) for side in fit.model.sides))


def ratio_limits(fit: Solution, system: PaddedSystem, tail: Array) -> Array:
    """The lower and upper exact limits for the log odds of R."""
    n, m = without_derivative([sample.failures for sample in fit.observed], _COUNTED)
    # Each limit comes from a lower tail, with the two samples' roles swapped for the second.
    first, second = jnp.stack([m, n]), jnp.stack([n, m])
    edge = jnp.full(2, 100.0, n.dtype)
    log_odds = bisect(lambda t: betainc(first, second, sigmoid(t)) - tail, -edge, edge)
    log_ratios, reverse = (
        estimated_log_ratio(fit) + jnp.log(n / m) + log_odds * jnp.array([1, -1]),
        fit.model.has_reversed_hazards,
    )
    return system.log_odds_at_ratio(log_ratios, reverse)[:: -1 if reverse else 1]
