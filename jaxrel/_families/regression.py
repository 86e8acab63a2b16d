"""The map from a side's coefficients and a unit's covariates to the parameters of that unit's distribution."""

import functools
import operator
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._numerics.logspace import as_float
from .._numerics.types import Real
from .._runtime.fingerprints import Fingerprints
from .across_batches import BETWEEN, across_batches, is_normal_mean
from .base import AbstractFamily, End, Params
from .effects import Batch, Effect
from .interval import REAL, Point

Effects = tuple[tuple[str, tuple[Effect, ...]], ...]
"""Each parameter that has effects, with those."""

INTERCEPT = "intercept"

_MANY_TERMS = 6


def as_params(covariates: Mapping[str, Any]) -> dict[str, Any]:
    """The covariates under the keys that they have among the parameters. No parameter has such a name."""
    return {f"at {name}": value for name, value in covariates.items()}


class Coefficient(NamedTuple):
    """The parameter that a coefficient moves, and the effect that it belongs to. An intercept has none."""

    parameter: str
    label: str
    effect: Effect | None


@final
class Regression(AbstractFamily):
    """The family `base`, with coefficients in place of each parameter that has effects.

    Its formulas find the covariates among their parameters, as `as_params` puts them there: each one number, or an
    array with one for each value. A batch's covariate is its standard normal draw. So it has no distribution at
    unstated conditions, and it claims none of the closed forms of `base`, which need one law for a whole sample.
    """

    def __init__(self, base: AbstractFamily, effects: Effects) -> None:
        super().__init__(base.name, base._domains, base._support, (), base._start and self._start_of_base)
        self.base, self.effects, self._domains = base, dict(effects), {}
        self.coefficients: dict[str, Coefficient] = {}
        for name, domain in base._domains.items():
            own = {f"{name}:{each.label}": each for each in self._coefficients_of(name)}
            self.coefficients |= own
            self._domains |= dict.fromkeys(own, REAL) or {name: domain}
        self.parameters, self._shipped_as = tuple(self._domains), base._shipped_as and f"{base._shipped_as} {effects}"
        is_regular = base._traits.is_regular and not self.batch
        self._traits = base._traits._replace(location_and_scale=None, is_regular=is_regular)
        lower, upper = map(self._moved, base._moving_ends)
        self._moving_ends = lower, upper

    def __reduce__(self) -> Any:
        return regression, (self.base, tuple(self.effects.items()))

    def _coefficients_of(self, parameter: str) -> Iterator[Coefficient]:
        if parameter in self.effects:
            yield Coefficient(parameter, INTERCEPT, None)
        for effect in self.effects.get(parameter, ()):
            yield from (Coefficient(parameter, label, effect) for label in effect._labels)

    def _moved(self, end: End) -> End:
        names = (name for name in self.parameters if name.partition(":")[0] in end.moves_with)
        return End(tuple(names), end.is_parameter and not set(end.moves_with) & set(self.effects), end.is_finite)

    def _start_of_base(self, values: np.ndarray) -> dict[str, float]:
        """The user's start values, with those of the parameters that have effects as their intercepts."""
        assert self.base._start
        given = dict(self.base._start(values))
        for name in self.effects.keys() & given.keys():
            domain, value = self.base._domains[name], float(given.pop(name))
            given[f"{name}:{INTERCEPT}"] = domain.free_on_host(value) if domain.contains(value) else np.nan
        return given

    def _fingerprints(self) -> Fingerprints:
        return self.base._fingerprints()

    @property
    def batch(self) -> Coefficient | None:
        """The standard deviation of its batches, if it has any."""
        return next((each for each in self.coefficients.values() if isinstance(each.effect, Batch)), None)

    @property
    def has_normal_batches(self) -> bool:
        return bool(self.batch and is_normal_mean(self.base, self.batch.parameter))

    def parameter_at(self, name: str, params: Params) -> Any:
        """One parameter of `base`, at the covariates among `params`."""
        if name not in self.effects:
            return params[name]
        coefficients, terms = [], []
        for effect in self.effects[name]:
            if (covariate := params.get(f"at {effect.name}")) is None:
                raise InputError(
                    f"This needs one {self.name} distribution, but its {name} depends on {effect.name}. Ask for a "
                    "quantity at stated conditions, with jaxrel.At."
                )
            coefficients += [params[f"{name}:{label}"] for label in effect._labels]
            terms += effect._terms(covariate)
        free = params[f"{name}:{INTERCEPT}"] + _sum_of_products(coefficients, terms)
        return self.base._domains[name].point_from_free(as_float(free)).x

    def _own(self, params: Params) -> dict[str, Any]:
        return {name: self.parameter_at(name, params) for name in self.base.parameters}

    def in_median_batch(self, params: Params) -> dict[str, Any]:
        batch = self.batch
        return {**params, **as_params({batch.effect.name: 0.0} if batch and batch.effect else {})}

    def of_a_new_part(self, params: Params) -> tuple[AbstractFamily, dict[str, Any]]:
        """The family and the parameters of a part at the covariates among `params`, from a new batch if it has any."""
        own = self._own(self.in_median_batch(params))
        if not (batch := self.batch):
            return self.base, own
        assert isinstance(batch.effect, Batch)
        between = params[f"{batch.parameter}:{batch.label}"]
        return across_batches(self.base, batch.parameter, batch.effect.mixed), own | {BETWEEN: between}

    @property
    def _is_well_behaved(self) -> bool:
        return self.base._is_well_behaved

    def _tails(self, point: Point, params: Params) -> tuple[Array, Array]:
        return self.base._tails(point, self._own(params))

    def _log_density(self, point: Point, params: Params) -> Array:
        return self.base._log_density(point, self._own(params))

    def _gauge(self, point: Point, params: Params) -> Array:
        return self.base._gauge(point, self._own(params))

    def _closed_inverse(self, log_p: Array, log_q: Array, params: Params) -> Point | None:
        return self.base._closed_inverse(log_p, log_q, self._own(params))

    def _locate(self, log_p: Array, log_q: Array, params: Params, rough: bool = False) -> Point:
        return self.base._locate(log_p, log_q, self._own(params), rough)

    def _confirmed_quantile(self, log_p: Array, log_q: Array, params: Params, may_be_an_end: bool = False) -> Point:
        return self.base._confirmed_quantile(log_p, log_q, self._own(params), may_be_an_end)

    def _transform(self, log_p: Array, log_q: Array, params: Params) -> Point:
        return self.base._transform(log_p, log_q, self._own(params))

    def _draw(self, key: Array, shape: tuple[int, ...], params: Params) -> Point:
        """A user's own sampler need not take parameters that differ from draw to draw."""
        return self.base._draw(key, shape, self._own(params)) if self._shipped_as else super()._draw(key, shape, params)

    @property
    def _draws_by_prefix(self) -> bool:
        return not self._shipped_as or self.base._draws_by_prefix

    @property
    def _draws_as_life_test(self) -> bool:
        return False

    def _ends(self, params: Params) -> tuple[Real, Real]:
        return self.base._ends(self._own(params))

    @property
    def _jumps(self) -> tuple[bool, bool]:
        lower, upper = (
            own.is_parameter and jumps for own, jumps in zip(self._moving_ends, self.base._jumps, strict=True)
        )
        return lower, upper

    def _rises(self, params: Params) -> Array:
        """The least among the units."""
        own = self._own(params)
        by_unit = map(jnp.ravel, jnp.broadcast_arrays(*map(as_float, own.values())))
        return jnp.min(jax.vmap(self.base._rises)(dict(zip(own, by_unit, strict=True))), axis=0)

    def _is_level_at(self, near: Array, params: Params) -> Array:
        """It must be so at ordinary values of the parameters that have effects."""
        ordinary = {name: self.base._domains[name].point_from_free(as_float(0.5)).x for name in self.effects}
        return self.base._is_level_at(
            near, {name: ordinary.get(name, params.get(name)) for name in self.base.parameters}
        )


def _sum_of_products(coefficients: list[Any], terms: list[Any]) -> Any:
    """Many are one product with a matrix, whose derivatives compile and run far sooner than those of each on its own."""
    if len(terms) < _MANY_TERMS or any(map(jnp.ndim, coefficients)):
        return sum(map(operator.mul, coefficients, terms))
    return jnp.tensordot(as_float(coefficients), jnp.stack(jnp.broadcast_arrays(*map(as_float, terms))), 1)


@functools.lru_cache(maxsize=256)
def regression(base: AbstractFamily, effects: Effects) -> AbstractFamily:
    """One object for each, since compiled programs are found by the family's identity. With no effect it is `base`."""
    return Regression(base, effects) if effects else base
