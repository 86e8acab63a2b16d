"""The basis value of CMH-17 for batches: the one-way analysis of variance of Vangel (1992)."""

import jax.numpy as jnp
from jax import Array

from ..._fitting.solution import Solution
from ..._numerics.pytree import Partial
from ..._numerics.status import first_status
from ..._quantities.evaluator import Evaluator
from ..problem import Problem
from .exact import Exact, normal_score, tolerance_factor


def why_no_anova(problem: Problem, side_of_bound: str) -> str | None:
    """What is lacking for the problem to have this bound, in a sentence."""
    model, level = problem.model, problem.quantity._level(problem.model)
    side = level and model.sides[level.place]
    if not level or not side:
        reason = "a quantile, such as jaxrel.Quantile(0.1)"
    elif not side.batch or len(side.effects) > 1 or "mu" not in side.regression.effects:  # type: ignore[union-attr]
        reason = "a Batch on mu, and no other effect: fit each condition on its own"
    elif side.plain.family._traits.location_and_scale != "normal" or model.own_names(side) != list(side.names):
        reason = "a normal or lognormal sample, none of whose parameters is known or shared"
    elif not problem.layouts[level.place].sampler.complete:
        reason = "a complete sample"
    elif side_of_bound != ("lower" if level.below < level.above else "upper"):
        reason = "side='lower' for a low quantile, or side='upper' for a high one"
    else:
        return None
    return f"The handbook's ANOVA bound needs {reason}. MLE() needs none of that."


def anova_limits(problem: Problem) -> Exact:
    level = problem.quantity._level(problem.model)
    assert level
    return Exact(Partial(_bound, **level._asdict()), reads_values=True)


def _bound(
    fit: Solution, quantity: Evaluator, tail: Array, *, place: int, below: Array, above: Array
) -> tuple[Array, Array]:
    """The one bound, in the place of both limits."""
    sample, score = fit.observed[place], normal_score(below, above)
    totals, units = sample.sampler.batches.totals, sample.full(sample.failed)  # type: ignore[attr-defined]
    x, sizes = fit.model.sides[place].support.free(sample.point), totals(units)
    n, count, mean = jnp.sum(sizes), jnp.sum(sizes > 0, dtype=float), jnp.sum(units * x) / jnp.sum(units)
    among = jnp.sum(totals(units * (x - mean)) ** 2 / jnp.maximum(sizes, 1))
    between, within = among / (count - 1), (jnp.sum(units * (x - mean) ** 2) - among) / (n - count)
    size = (n - jnp.sum(sizes**2) / n) / (count - 1)  # The effective size of a batch.
    (of_values, first), (of_batches, second) = (tolerance_factor(each, jnp.abs(score), tail) for each in (n, count))
    ratio = jnp.maximum(between / within, 1.0)
    share = jnp.sqrt(ratio / (ratio + size - 1))
    factor = (of_values - of_batches / jnp.sqrt(size) + (of_batches - of_values) * share) / (1 - 1 / jnp.sqrt(size))
    bound = mean + jnp.sign(score) * factor * jnp.sqrt((between + (size - 1) * within) / size)
    return jnp.full(2, bound), first_status((first != 0, first), (True, second))
