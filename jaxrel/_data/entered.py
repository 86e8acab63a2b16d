"""The rules for expected information and for r*, where the units were known to exceed their entries."""

from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._families.base import AbstractFamily, Params
from .._families.truncated import ENTRY, truncated
from .._numerics.derivatives import derivatives
from .._numerics.types import Numbers, Real
from .observed import Canonical, Expectation, Observed, ParamsAt


def _with_entry(params_at: ParamsAt, entry: Real) -> ParamsAt:
    return lambda vector: {**params_at(vector), ENTRY: entry}


@final
class ExpectedBeyond(Expectation):
    """The mean of a rule over the distinct `entries`, each with its share of the units."""

    rule: Expectation
    entries: Numbers
    shares: Numbers

    def _mean(self, of: Callable[[Any, Array], Array]) -> Array:
        each = jax.lax.map(lambda entry: of(self.rule.beyond(entry), entry), jnp.asarray(self.entries, float))
        return jnp.tensordot(jnp.asarray(self.shares, float), each, 1)

    def information(self, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Array:
        return self._mean(lambda rule, entry: rule.information(truncated(family), _with_entry(params_at, entry), at))

    def expected_failures(self, family: AbstractFamily, params: Params) -> Array:
        return self._mean(lambda rule, entry: rule.expected_failures(truncated(family), {**params, ENTRY: entry}))


@final
class CanonicalBeyond(Canonical):
    """A rule under the truncated distribution."""

    rule: Canonical

    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        entry = sample.conditioned_params({})[ENTRY]
        return self.rule.beyond(entry).phi(sample, truncated(family), _with_entry(params_at, entry), at)


@final
class UnitScores(Canonical):
    """The covariance, over independent units, of a unit's log-likelihood with its score (Severini, 1999).

    It needs no model of how the limits depend on the entries.
    """

    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        def terms(vector: Array) -> Array:
            return sample.log_likelihood_terms(family, params_at(vector))

        units, totals = sample.full(sample.units), derivatives(terms, at, 1)[1]
        scores = totals / jnp.maximum(units, 1)[:, None] - jnp.sum(totals, axis=0) / jnp.sum(units)
        return lambda vector: terms(vector) @ scores
