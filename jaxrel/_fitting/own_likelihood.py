"""What can be wrong with a user's likelihood: it may have no maximum, or disagree with its sampler."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.flat_tree import FlatTree
from .._data.observed import Observed
from .._data.plan import Plan
from .._errors import InputError
from .._model.joint import JointModel
from .._numerics.blocks import repeat
from .._numerics.derivatives import derivatives
from .._numerics.keys import key_from, seed_words
from .._runtime.compiling import effort_for, jitted
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from .solution import Solution

_MOST_VALUES = 2_000_000  # In all the data sets that are drawn for the test of a sampler,
_DRAWS = 200, 5000  # and the least and the most of those.
_PLAIN = 6.0  # In standard errors. A right sampler is next to never refused.
_MOST_KURTOSIS = 30.0  # Of a score. Beyond it, so few draws do not show its variance.


def _series(model: JointModel, observed: Sequence[Observed], free: Array) -> list[Array]:
    return derivatives(lambda at: model.log_likelihood(model.values_at(at), observed), free, 2)


def _at(model: JointModel, free: Any) -> str:
    return ", ".join(f"{name} = {float(value):.4g}" for name, value in model.params_at(free).items())


def why_no_maximum(fit: Solution) -> str:
    """The cause and the remedy, from the likelihood's derivatives where the search has ended."""
    model, names = fit.model, np.array(fit.model.names)
    with float64_defaults():
        value, score, hessian = jax.device_get(
            jitted(_series, True, fingerprints=model.fingerprints())(model, fit.observed, fit.free)
        )
        where = _at(model, fit.free)
    if not np.isfinite(value):
        gaps = " The data hold NaN." if np.isnan(fit.observed[0].point.x).any() else ""
        return (
            f"The log_likelihood is not finite at any start value that was tried: at {where} it is {value}.{gaps} "
            "Check the formula, the data and the parameters' domains, or give the CustomModel start=."
        )
    if not np.isfinite(score.sum() + hessian.sum()):
        return (
            f"The derivatives of the log_likelihood are not finite at {where}. A NaN or an infinity spoils them even "
            "in the unused branch of jnp.where, so give that branch harmless inputs. Or give the CustomModel start=."
        )
    if (is_idle := (score == 0) & ~hessian.any(axis=0)).any():
        return (
            f"The log_likelihood does not change with {' and '.join(names[is_idle])} at {where}, so it has no maximum. "
            "Check the formula and the data, or fix that with known=."
        )
    return (
        f"The likelihood has no strict maximum; the search ended at {where}. A parameter may run to the edge of its "
        "domain, or some cannot be told apart, or the likelihood has a corner or a jump. Fix a parameter with known=, "
        "add data, or give the CustomModel start=."
    )


class Agreement(NamedTuple):
    """How the log-likelihood behaves on data sets that are drawn at some parameters.

    Attributes:
        share_finite: The share of them on which it and its derivatives are finite.
        varies: Whether they differ.
        shifts: The mean of each parameter's score, in its own standard deviations. It should be 0.
        ratios: The variance of each score over the mean information. It should be 1.
        is_shifted, is_misspread: Where these plainly are not.
    """

    share_finite: Array
    varies: Array
    shifts: Array
    ratios: Array
    is_shifted: Array
    is_misspread: Array

    @property
    def holds(self) -> Array:
        return (self.share_finite > 0.99) & self.varies & ~jnp.any(self.is_shifted | self.is_misspread)


def agreement(model: JointModel, layouts: Sequence[Observed], free: Array) -> Agreement:
    """Bartlett's first two identities, by simulation with a fixed seed."""

    def once(key: Array, _: None) -> tuple[Array, ...]:
        drawn = model.draw(model.values_at(free), layouts, key)
        value, score, hessian = _series(model, drawn, free)
        return value, score, -jnp.diag(hessian), jnp.sum(jnp.nan_to_num(drawn[0].point.x, posinf=0, neginf=0))

    count = int(np.clip(_MOST_VALUES // layouts[0].size, *_DRAWS))
    values, scores, curvatures, totals = repeat(once, key_from(seed_words(0)), count)
    is_finite = jnp.isfinite(values + jnp.sum(scores + curvatures, axis=1))

    def mean(terms: Array) -> Array:
        return jnp.mean(terms, axis=0, where=is_finite[:, None])

    centred, information, excess = scores - mean(scores), mean(curvatures), scores**2 - curvatures
    variance, least = mean(centred**2), _PLAIN / jnp.sqrt(jnp.sum(is_finite))
    shifts = mean(scores) / jnp.sqrt(jnp.maximum(variance, information))  # A rare event may not have been drawn.
    gap = jnp.maximum(least * jnp.sqrt(mean((excess - mean(excess)) ** 2)), 0.1 * jnp.abs(information))
    is_misspread = (jnp.abs(mean(excess)) > gap) & (mean(centred**4) < _MOST_KURTOSIS * variance**2)
    varies = jnp.any(totals != totals[0]) | jnp.any(values != values[0])
    return Agreement(jnp.mean(is_finite), varies, shifts, variance / information, jnp.abs(shifts) > least, is_misspread)


def check_sampler(model: JointModel, layouts: Sequence[Observed], free: Any) -> None:
    """Raise unless the data sets that the sampler draws at this free vector follow the likelihood there."""
    with waiting("Testing the sampler"), float64_defaults():
        program = jitted(agreement, effort_for(layouts[0].size), fingerprints=model.fingerprints())
        found = jax.device_get(program(model, [layout.bare for layout in layouts], free))
        if found.holds:
            return
        lead = f"sample and log_likelihood disagree at {_at(model, free)}"
    if not found.share_finite > 0.99:
        raise InputError(
            f"{lead}: the log-likelihood or a derivative is not finite on {1 - found.share_finite:.0%} of the data "
            "sets that are drawn. Check both formulas, and give the unused branch of any jnp.where harmless inputs."
        )
    if not found.varies:
        raise InputError("sample gives the same data set for every key. Draw from the key that it is given.")
    if found.is_shifted.any():
        place = np.argmax(np.where(found.is_shifted, np.abs(found.shifts), 0))
        fault = f"does not have mean zero, but {found.shifts[place]:.2g} of its standard deviation"
    else:
        place = np.argmax(found.is_misspread)
        fault = f"has {found.ratios[place]:.2g} times the variance that the information implies"
    raise InputError(
        f"{lead}: on the data sets that are drawn, the score of {model.names[place]} {fault}. Look for a rate that is "
        "used as a scale, a missing term, or one key that is used twice. A range of the data that depends on a "
        "parameter needs a jaxrel.Family. To analyse data under a wrong model on purpose, give the Scenario analysis=."
    )


def check_sampler_at(model: JointModel, params: Mapping[str, float]) -> None:
    """`check_sampler` at parameters by name, for data of whatever shape the sampler gives."""
    assert model.own_likelihood
    free = np.array([model.domain(name).free_on_host(params[name]) for name in model.names])
    check_sampler(model, model.layouts_of(Plan(FlatTree(model.own_likelihood.shape_of_draws()))), free)
