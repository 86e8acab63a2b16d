"""Which exact limits serve which quantity."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._fitting.solution import Solution
from ..._numerics.pytree import Partial
from ..._quantities.evaluator import Evaluator
from ..._quantities.parameter import Parameter
from ..problem import Problem
from .quantiles import quantile_limits, why_no_exact_quantile
from .ratio import exact_moves, ratio_limits, why_no_ratio, why_not_powers


class Exact(NamedTuple):
    """`limits` takes a fit, an evaluator and a tail probability, and gives the two limits' coordinates and a status."""

    limits: Partial
    reads_values: bool = False


def why_not_exact(problem: Problem) -> str | None:
    """What is lacking for the problem to have exact limits, in a sentence."""
    if problem.system:
        what, reason = "", why_no_ratio(problem)
    elif level := problem.quantity._level(problem.model):
        what, reason = " of a quantile", problem.why_not_independent
        reason = reason or (why_not_powers(problem) and why_no_exact_quantile(problem, level))
    elif isinstance(problem.quantity, Parameter):
        what, reason = " of a parameter", why_not_powers(problem)
    else:
        what = f" of the {problem.quantity}"
        reason = "it to be R, a parameter, a quantile, or the rated load of like components"
    return reason and f"The exact interval{what} needs {reason}. Use MLE(interval='rstar') instead."


def exact_limits(problem: Problem) -> Exact:
    if problem.system:
        return Exact(Partial(_of_reliability))
    if (level := problem.quantity._level(problem.model)) and why_not_powers(problem):
        return Exact(quantile_limits(problem, level), reads_values=True)
    return Exact(Partial(_of_one_power))


def _of_reliability(fit: Solution, quantity: Evaluator, tail: Array) -> tuple[Array, int]:
    return ratio_limits(fit, quantity.formula.options["system"], tail), 0


def _of_one_power(fit: Solution, quantity: Evaluator, tail: Array) -> tuple[Array, int]:
    """The quantity rises or falls with one power, and depends on no other unknown."""
    return jnp.sort(quantity.at_each(fit.model, fit.free[:, None] + exact_moves(fit, tail))), 0
