"""The sampler of units whose distributions differ, with their covariates and their batches."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError
from ..._families.base import AbstractFamily, Params
from ..._families.effects import Levels
from ..._families.regression import Regression, as_params
from ..._numerics.derivatives import with_reverse_curvature
from ..._numerics.logspace import as_float
from ..._numerics.normal_mean import log_normal_mean, log_quadratic_mean, misses_a_peak, peak_of, with_derivatives
from ..._numerics.predictors import sum_of_terms
from ..._numerics.pytree import Module, is_traced, replace
from ..covariates import Covariates, by_slot, entries_of
from ..entered import UnitScores
from ..observed import Canonical, Expectation, Observed, ParamsAt, SlotValues, arrays_for, bucket
from ..steps import Steps
from .base import Block
from .censored import Censored, SlidingIf
from .inspections import Cells
from .left_truncated import LeftTruncated, with_entry
from .wrapper import Wrapper

_MANY_PARAMETERS = 8  # From here on, a Hessian is found sooner through a gradient in reverse mode.
_STREAM_OF_BATCHES = 2**31 - 1  # Folded into a sample's key. No sampler uses so large a number.


@final
class Batches(Module):
    """The covariate `name` as each slot's number among `count` batches. Some of those may be empty."""

    name: str
    numbers: Any
    count: int

    @classmethod
    def of(cls, name: str, covariate: Any) -> "Batches":
        entries = entries_of(covariate)
        if not is_traced(entries):
            distinct, numbers = np.unique(entries, return_inverse=True)
            return cls(name, numbers.astype(float), bucket(len(distinct), 4))
        if isinstance(covariate, Levels):
            return cls(name, entries, len(covariate.labels))
        numbers = jnp.unique(entries, return_inverse=True, size=entries.size)[1]
        return cls(name, jnp.where(jnp.isnan(entries), jnp.nan, as_float(numbers)), entries.size)

    def by_slot(self, draws: Array) -> dict[str, Array]:
        """Each slot's batch's entry of `draws`, as a parameter."""
        return as_params({self.name: draws[jnp.asarray(self.numbers).astype(jnp.int32)]})

    def totals(self, terms: Array) -> Array:
        return jax.ops.segment_sum(terms, jnp.asarray(self.numbers).astype(jnp.int32), self.count)


@final
class WithCovariates(Wrapper):
    """`inner` says how the units were watched. The `covariates` have an entry for each slot."""

    covariates: Covariates
    batches: Any

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.inner.name

    @property
    def complete(self) -> bool:  # type: ignore[override]
        return self.inner.complete

    @property
    def is_truncated(self) -> bool:  # type: ignore[override]
        return self.inner.is_truncated

    @property
    def has_own_entries(self) -> bool:  # type: ignore[override]
        return self.inner.has_own_entries

    def _taken(self, slots: Any) -> Self:
        """With the covariates and batches of these slots."""
        fields = jax.tree.map(lambda x: arrays_for(x, slots).asarray(x)[slots], (self.covariates, self.batches))
        return replace(self, covariates=fields[0], batches=fields[1])

    def wrapped(self, layout: Observed) -> Observed:
        """The padding follows the real slots, and repeats the first as its values do."""
        slots, own = np.arange(layout.size), len(jax.tree.leaves((self.covariates, self.batches))[0])
        return replace(layout, sampler=replace(self._taken(np.where(slots < own, slots, 0)), inner=layout.sampler))

    def padded(self, layout: Observed, values: SlotValues) -> tuple[Observed, Any]:
        slots = self.inner.padded(plain := self.unwrapped(layout), np.arange(float(layout.size)))[1]
        layout, values = self.inner.padded(plain, values)
        return replace(layout, sampler=replace(self._taken(slots.astype(int)), inner=layout.sampler)), values

    def at_slots(self, slots: Array) -> Self:
        return replace(self._taken(slots), inner=self.inner.at_slots(slots))

    def conditioned_family(self, family: AbstractFamily) -> AbstractFamily:
        return self.inner.conditioned_family(family)

    def conditioned_params(self, sample: Observed, params: Params) -> Params:
        """An idle slot holds the value of the first, and so it takes the covariates of that one too."""
        covariates = self.covariates
        if sample.failed is not None and len(self.varying) > 1:
            covariates = jax.tree.map(lambda x: jnp.where(sample.present, x, x[0]), covariates)
        return {**self.inner.conditioned_params(sample, params), **as_params(covariates)}

    def of_each_batch(self, family: AbstractFamily) -> Callable[[Array, Any], Array]:
        """Each batch's log-likelihood, as a function of their standard normal draws and of (sample, parameters)."""

        def function(draws: Array, given: tuple[Observed, Params]) -> Array:
            (sample, params), batches = given, given[0].sampler.batches  # type: ignore[attr-defined]
            return batches.totals(sample.log_likelihood_terms(family, {**params, **batches.by_slot(draws)}))

        return function

    def log_likelihood(self, sample: Observed, family: AbstractFamily, params: Params) -> Array:
        assert isinstance(family, Regression)
        first, names = jax.tree.map(lambda x: jax.lax.stop_gradient(x[0]), self.covariates), family.base.parameters
        params = family.with_origin({name: as_float(params[name]) for name in family.parameters}, first)
        if self.batches:
            return self._over_batches(sample, family, params, first)

        def terms(predictors: Sequence[Array], plain: Observed) -> Array:
            own = dict(zip(names, map(family.from_predictor, names, predictors), strict=True))
            return plain.log_likelihood_terms(family.base, own)

        def design(name: str) -> Array:
            rows = jnp.stack([jnp.ones(sample.size), *family.terms_of(name, self.conditioned_params(sample, {}))[1:]])
            return rows - jax.lax.stop_gradient(rows[:, :1]).at[0].set(0.0)

        designs = [design(name) if name in family.effects else None for name in names]
        return sum_of_terms(terms, jnp.stack(list(params.values())), designs, self.unwrapped(sample))

    def _over_batches(self, sample: Observed, family: Regression, params: Params, origin: Covariates) -> Array:
        """`params` have their intercepts at the covariates `origin`."""
        mean = log_quadratic_mean if self.complete and family.has_normal_batches else log_normal_mean

        def of(params: Params, given: tuple[Observed, Covariates]) -> Array:
            arguments = given[0], family.with_origin(params, given[1], -1)
            return jnp.sum(mean(self.of_each_batch(family), arguments, (self.batches.count,)))

        given = sample, origin
        return of(params, given) if len(params) < _MANY_PARAMETERS else with_reverse_curvature(of, params, given)

    def fitted_params(self, sample: Observed, family: AbstractFamily, params: Params) -> Params:
        if self.batches:
            draws = peak_of(self.of_each_batch(family), (sample, dict(params)), (self.batches.count,), 1e-6)
            params = {**params, **self.batches.by_slot(draws)}
        return self.conditioned_params(sample, params)

    def misses_a_peak(self, sample: Observed, family: AbstractFamily, params: Params) -> Array:
        """Whether the likelihood of some batch has a second peak in its draw, for which its mean does not allow."""
        return jnp.any(misses_a_peak(self.of_each_batch(family), (sample, dict(params)), (self.batches.count,)))

    def precision_of_batches(self, sample: Observed, family: AbstractFamily, params: Params) -> Array:
        """For each batch, the information that its own units have about its standard normal draw."""
        function, given = self.of_each_batch(family), (sample, dict(params))
        return -with_derivatives(function, given, peak_of(function, given, (self.batches.count,)))[2]

    def has_gamma_likelihood(self, reverse: bool) -> bool:
        return self.inner.has_gamma_likelihood(reverse)

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        params = {**params, **as_params(self.covariates)}
        if self.batches:
            draws = jax.random.normal(jax.random.fold_in(key, _STREAM_OF_BATCHES), (self.batches.count,), float)
            params |= self.batches.by_slot(draws)
        return replace(self.inner.draw(self.unwrapped(like), family, params, key), sampler=self)

    def why_no_resampling(self, layout: Observed) -> str | None:
        if self.batches:
            return "The values of a batch are not independent, so they cannot be resampled one by one."
        if "failed" in self.varying and layout.block and not layout.block.kind._watches_each_unit:
            return None if isinstance(self.innermost, Cells) else "Each row of this test has covariates of its own."
        return super().why_no_resampling(layout)

    def by_scheme(self, layout: Observed) -> Iterator[tuple[Observed, Covariates, Any]]:
        """For each scheme: the layout of its rows, their distinct covariates, and the share of them that has each."""
        if self.batches or self.has_own_entries or getattr(self.innermost, "by_row", False):
            what = "batches" if self.batches else "covariates, if each unit has its own entry or each row its removals"
            raise InputError(f"The expected information is not computed for {what}. Use the observed one.")
        block, entry = layout.block, self.inner.entry if isinstance(self.inner, LeftTruncated) else None
        for scheme in dict.fromkeys(block.schemes if block else [None]):
            own, slots = self.unwrapped(layout), np.arange(layout.size)
            if block and len(block.schemes) > 1:
                is_own = np.array([each == scheme for each in block.schemes])
                own = with_entry(Block((scheme,), int(is_own.sum()), True).layout(), entry)
                slots = slots[np.repeat(is_own, block.widths)]
            units = np.ones(layout.size) if block or layout.units is None else layout.units
            yield own, *_distinct(self._taken(slots).covariates, units[slots])

    def expectation(self, layout: Observed) -> Expectation:
        parts = self.by_scheme(layout)
        return _OverConditions(tuple((own.sampler.expectation(own), *conditions) for own, *conditions in parts))

    def canonical(self, layout: Observed) -> Canonical | None:
        """Where a clock censors, expectations would need the law of the limits at each unit's covariates."""
        innermost, rule = self.innermost, self.inner.canonical(self.unwrapped(layout))
        if self.batches or rule is None:
            return None
        if isinstance(innermost, Cells):
            return _AtCovariates(rule, self.covariates)
        if "failed" not in self.varying:
            return _AtCovariates(rule, None)
        if isinstance(innermost, Censored) and not self.is_truncated and innermost.at_failures is not False:
            return _AtCovariates(SlidingIf(as_float(innermost.at_failures) > 0, UnitScores()), None)
        return UnitScores()

    def steps(self, layout: Observed, values: Any) -> Steps:
        return self.inner.steps(self.unwrapped(layout), values)

    def recorded(self, sample: Observed) -> dict[str, Any]:
        covariates = self.covariates | ({self.batches.name: self.batches.numbers} if self.batches else {})
        return self.inner.recorded(self.unwrapped(sample)) | {"covariates": covariates}

    def batching_key(self, layout: Observed, family: AbstractFamily) -> Hashable:
        own = jax.tree.structure((self.covariates, self.batches))
        return own, self.inner.batching_key(self.unwrapped(layout), family)


def _distinct(covariates: Covariates, units: Any) -> tuple[Covariates, Any]:
    """Each distinct set of covariates, and its share of the units. Traced ones all count as distinct."""
    if is_traced((covariates, units)):
        return covariates, units / units.sum()
    rows = np.column_stack(jax.tree.leaves(covariates))
    _, firsts, places = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return jax.tree.map(lambda x: x[firsts], covariates), np.bincount(places.ravel(), units) / units.sum()


def _at(params_at: ParamsAt, covariates: Covariates) -> ParamsAt:
    return lambda vector: {**params_at(vector), **as_params(covariates)}


@final
class _OverConditions(Expectation):
    """The sum over `parts` of the mean of a rule over some covariates. Each part has these, and their shares."""

    parts: tuple[tuple[Any, ...], ...]

    def _total(self, of: Callable[[Expectation, Covariates], Array]) -> Array:
        def mean(rule: Expectation, covariates: Covariates, shares: Any) -> Array:
            each = jax.lax.map(lambda own: of(rule, own), jax.tree.map(as_float, covariates))
            return jnp.tensordot(as_float(shares), each, 1)

        return as_float(sum(mean(*part) for part in self.parts))

    def information(self, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Array:
        return self._total(lambda rule, own: rule.information(family, _at(params_at, own), at))

    def expected_failures(self, family: AbstractFamily, params: Params) -> Array:
        return self._total(lambda rule, own: rule.expected_failures(family, {**params, **as_params(own)}))


@final
class _AtCovariates(Canonical):
    """A rule that works slot by slot. Unless it has slots of its own, with these `covariates`, it has the sample's."""

    rule: Canonical
    covariates: Any

    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        covariates = self.covariates or sample.sampler.covariates  # type: ignore[attr-defined]
        return self.rule.phi(sample, family, _at(params_at, covariates), at)


def with_covariates(layout: Observed, covariates: Covariates, batch: str | None) -> Observed:
    """The layout with these covariates, as `broadcast` gives them. That named `batch` says which are the batches."""
    spread = by_slot(covariates, layout)
    batches = Batches.of(batch, spread.pop(batch)) if batch else None
    return replace(layout, sampler=WithCovariates(layout.sampler, spread, batches))


def without_covariates(layout: Observed) -> Observed:
    return layout.sampler.unwrapped(layout) if isinstance(layout.sampler, WithCovariates) else layout
