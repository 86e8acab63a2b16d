"""What a study computes for a chunk of replicates: it draws, fits and estimates."""

import functools
import math
from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._data.observed import Observed
from .._fitting.solution import Solution, solve
from .._fitting.start import rescue, search
from .._methods.base import Method, Setting, run
from .._model import Model
from .._numerics.blocks import BLOCK_FLOATS
from .._numerics.pytree import Module, replace
from .._systems.base import System
from .scenario import replicate_keys

_MOST_BATCH = 1024
_ACCELERATOR_FACTOR = 64  # An accelerator wants far more work in a call. Not tuned: none has been measured.


@final
class Job(Module):
    """All that a chunk needs. Its numbers are arguments of the program, so new ones compile nothing."""

    model: Model
    params: dict[str, Any]
    system: System
    layouts: tuple[Observed, ...]
    methods: tuple[Method, ...]
    level: Any
    stream: Any
    mirrored: Any

    @property
    def setting(self) -> Setting:
        return Setting(self.model, self.system, self.layouts)

    @property
    def chunks_a_call(self) -> int:
        """A chunk of light methods takes about a millisecond, so many share the cost of one call from Python."""
        light = self.model._proportional and all(method._is_light(self.setting) for method in self.methods)
        return 32 if light else 1

    def batch_size(self, method: Method) -> int:
        """The power of two nearest below the number of replicates with which `method` fills the cache."""
        # Where calls are shared anyway, smaller batches cost nothing and fit the nearest cache.
        floats = BLOCK_FLOATS if self.chunks_a_call == 1 else BLOCK_FLOATS // 3
        factor = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_FACTOR
        return 1 << max((factor * min(floats // method._width(self.setting), _MOST_BATCH)).bit_length() - 1, 0)


def _observed(model: Model, params: Any, layouts: Any, stream: Array, index: Array) -> tuple[Observed, ...]:
    return model._draw(model._with_known(params), layouts, replicate_keys(stream, index)[0])


def _fit(job: Job, index: Array, start: Array) -> Solution:
    """One replicate's fit, less what all replicates share. A NaN `start` stands for the truth."""
    observed = _observed(job.model, job.params, job.layouts, job.stream, index)
    fit = solve(job.model, observed, jnp.where(jnp.isnan(start), job.model._free(job.params), start))
    return replace(fit, model=None, _observed=[sample.point for sample in observed])


def _estimate(job: Job, method: Method, index: Array, fit: Solution) -> tuple[Array, Array]:
    observed = tuple(replace(layout, point=point) for layout, point in zip(job.layouts, fit._observed, strict=True))
    fit = replace(fit, model=job.model, _observed=observed)
    found = run(method, fit, job.system, job.level, replicate_keys(job.stream, index)[1])
    failure, at_lower, at_upper = found._complements
    plain = jnp.stack([found.value, found.std_error, found.lower, found.upper])
    mirrored = jnp.stack([failure, found.std_error, at_upper, at_lower])
    return jnp.where(job.mirrored, mirrored, plain), found._status.astype(jnp.uint8)


def in_batches(function: Callable[..., Any], size: int, wanted: Array, *arguments: Any) -> Any:
    """`function` of `size` replicates at a time, with zeros for a batch that is not wanted."""
    if size == wanted.size:
        return function(wanted, *arguments)
    batches = jax.tree.map(lambda leaf: leaf.reshape(-1, size, *leaf.shape[1:]), (wanted, *arguments))
    function = jax.jit(function)

    def one(batch: Any) -> Any:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *batch))
        return jax.lax.cond(batch[0][0], lambda: function(*batch), lambda: blank)

    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), jax.lax.map(one, batches))


def run_chunk(job: Job, wanted: Array, indices: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Each replicate's estimates, their statuses, and whether its fit failed."""
    fits = jax.vmap(functools.partial(_fit, job))(indices, starts)

    def apply(method: Method) -> Any:
        # A bootstrap fills the cache with one replicate, while a sampler needs many to be worth a step.
        batched = jax.vmap(lambda _, index, fit: _estimate(job, method, index, fit))
        size = (
            indices.size if job.batch_size(method) >= indices.size else math.gcd(job.batch_size(method), indices.size)
        )
        return in_batches(batched, size, wanted, indices, fits)

    estimates, status = (jnp.stack(parts, axis=1) for parts in zip(*map(apply, job.methods), strict=True))
    return estimates, status, (fits._status != 0) & any(method._needs_fit for method in job.methods)


@jax.jit
def restart(model: Model, params: Any, layouts: Any, stream: Array, index: Array) -> Array:
    """The maximum that `fit` would find for this replicate with no help from the truth, or NaN."""
    observed = _observed(model, params, layouts, stream, index)
    start = search(model, observed, jnp.full(len(model.names), jnp.nan))
    first = solve(model, observed, start)
    return jax.lax.cond(first._status == 0, lambda: first._free, lambda: rescue(model, observed, start))
