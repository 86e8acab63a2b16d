"""Drawing a bootstrap's resamples and fitting them. Neither depends on the quantity or on the interval."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array

from ..._data.observed import Observed
from ..._data.schemes.complete import resample_rows
from ..._fitting.solution import Optimum, Solution, solve
from ..._numerics.blocks import repeat
from ..._numerics.pytree import Module, replace
from ..criteria import PlugIn, fitted_by


class Refits(NamedTuple):
    """Where the resamples were drawn; and along a first axis, each one's MLE and its estimator's parameters."""

    origin: Optimum
    maxima: Optimum
    free: Array
    is_fitted: Array


@final
class Resampler(Module):
    """How the resamples are drawn. With the same key it gives the same ones again, so they need not be kept.

    Attributes:
        by_rows: For each sample, whether whole rows are drawn. Single values would mix the columns.
    """

    count: int
    is_parametric: bool
    by_rows: tuple[bool, ...]

    def _resampled(self, origin: Solution, keys: Array) -> Iterator[Observed]:
        """Samples whose rows belong together get one key, and so keep their pairing."""
        joined = origin.model.joined_places(origin.observed)
        for place, sample in enumerate(origin.observed):
            key = keys[joined[0] if place in joined and not origin.model.has_elements else place]
            yield (resample_rows if self.by_rows[place] or place in joined else sample.sampler.resample)(sample, key)

    def each(self, function: Callable[..., Any], origin: Solution, key: Array, rows: Any = None) -> Any:
        """function(`origin` with a resample as its data, that one's key, its row of `rows`) for each, stacked."""

        def once(key: Array, row: Any) -> Any:
            if self.is_parametric:
                observed = origin.model.draw(origin.model.values_at(origin.free), origin.observed, key)
            else:
                observed = tuple(self._resampled(origin, jax.random.split(key, len(self.by_rows))))
            return function(replace(origin, observed=observed), key, row)

        return repeat(once, key, self.count, rows)


def refits(fit: Solution, key: Array, *, resampler: Resampler, plug_in: PlugIn | None, needs_maxima: bool) -> Refits:
    """Resamples are drawn at the parameters of `plug_in`, if that is the estimator, and otherwise at the MLE."""
    origin = fitted_by(fit, None, method=plug_in) if plug_in else fit

    def refit(drawn: Solution, *_: Any) -> tuple[Optimum, Array, Array]:
        start = jnp.where(origin.status == 0, origin.away_from_zero(origin.free), jnp.nan)
        maximum = solve(fit.model, drawn.observed, start) if needs_maxima else drawn
        own = fitted_by(drawn, None, method=plug_in) if plug_in else maximum
        return Optimum.of(maximum), own.free, (maximum.status == 0) & (own.status == 0)

    return Refits(Optimum.of(origin), *resampler.each(refit, origin, key))
