"""The F pivot of a power family with a known baseline, on which the exact methods rest.

Then alpha T is gamma with the number of failures as its shape, on each side. So the estimated ratio of the powers is
the true ratio times an F variable.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betainc

from ..._errors import InputError
from ..._families.power import PowerFamily
from ..._fitting.profile import own_power
from ..._fitting.solution import Solution
from ..._numerics.logspace import sigmoid
from ..._numerics.roots import bisect
from ..._systems.base import Law, log_power_ratio
from ..base import Setting


def require_pivot(setting: Setting, what: str, instead: str) -> None:
    """Raise unless the pivot exists and R depends on the ratio of the powers alone."""
    model, family = setting.model, setting.model._sides[0].family
    designs = [(layout.design, layout.design.why_no_pivot(layout)) for layout in setting.layouts]
    powers = [own_power(model, side) for side in model._sides]
    if len(model.types) > 1 or setting.system._is_custom:
        reason = "a coherent system of like components"
    elif len(setting.layouts) == 1:
        reason = "a sample of stresses"
    elif not model._proportional or not isinstance(family, PowerFamily):
        reason = "one power family on both sides, with the same baseline"
    elif None in powers:
        reason = "the two powers to be unknown and unshared"
    elif baseline := [name for name in model.names if name not in powers]:
        reason = f"a known baseline, as in Model({family.name!r}, known={{{baseline[0]!r}: ...}})"
    elif why := next((why for _, why in designs if why), None):
        reason = f"complete or progressive samples, or records: {why}"
    elif odd := next((design for design, _ in designs if not design.closes(family._reversed)), None):
        kind, records = ("reversed", "lower") if family._reversed else ("proportional", "upper")
        reason = (
            f"complete samples for {family.name}, or {records} records: under {kind} hazards this {odd.name} sample "
            "has no gamma statistic"
        )
    elif setting.system._thresholds is not None:
        reason = "a system without thresholds: a conditional R depends on both powers, not on their ratio alone"
    else:
        return
    raise InputError(f"{what} needs {reason}. Use {instead} instead.")


def estimated_log_ratio(fit: Solution) -> Array:
    values = fit.model._values(fit._free)
    return log_power_ratio(*(Law(side.family, side.params(values)) for side in fit.model._sides))


def ratio_limits(fit: Solution, tail: Array) -> Array:
    """The lower and upper exact limits for log(stress power / strength power)."""
    n, m = (sample.failures for sample in fit._observed)
    # Each limit comes from a lower tail, with the two samples' roles swapped for the second.
    first, second = jnp.stack([m, n]), jnp.stack([n, m])
    edge = jnp.full(2, 100.0, n.dtype)
    log_odds = bisect(lambda t: betainc(first, second, sigmoid(t)) - tail, -edge, edge)
    return estimated_log_ratio(fit) + jnp.log(n / m) + log_odds * jnp.array([1, -1])
