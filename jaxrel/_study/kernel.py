"""The compiled program that draws, fits and estimates a chunk of replicates."""

import collections
import functools
import threading
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._data.observed import Observed
from .._fitting.solution import solve
from .._fitting.start import rescue, search
from .._methods.base import Method, Setting, run
from .._model import Model
from .._numerics.compiling import sustained_options
from .._numerics.pytree import Module
from .._systems.base import System
from .scenario import replicate_keys

_KEPT_PROGRAMS = 256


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


def _observed(model: Model, params: Any, layouts: Any, stream: Array, index: Array) -> tuple[Observed, ...]:
    return model._draw(model._with_known(params), layouts, replicate_keys(stream, index)[0])


def _replicate(job: Job, index: Array, start: Array) -> tuple[Array, Array, Array]:
    """One replicate's estimates, their statuses, and whether its fit failed. A NaN `start` stands for the truth."""
    observed = _observed(job.model, job.params, job.layouts, job.stream, index)
    fit = solve(job.model, observed, jnp.where(jnp.isnan(start), job.model._free(job.params), start))
    key = replicate_keys(job.stream, index)[1]
    rows, statuses = [], []
    for method in job.methods:
        found = run(method, fit, job.system, job.level, key)
        failure, at_lower, at_upper = found._complements
        plain = jnp.stack([found.value, found.std_error, found.lower, found.upper])
        rows.append(jnp.where(job.mirrored, jnp.stack([failure, found.std_error, at_upper, at_lower]), plain))
        statuses.append(found._status)
    unfitted = fit._status != 0 if any(method._needs_fit for method in job.methods) else jnp.bool_(False)
    return jnp.stack(rows), jnp.stack(statuses).astype(jnp.uint8), unfitted


@jax.jit
def _restart(model: Model, params: Any, layouts: Any, stream: Array, index: Array) -> Array:
    """The maximum that `fit` would find for this replicate with no help from the truth, or NaN."""
    observed = _observed(model, params, layouts, stream, index)
    start = search(model, observed, jnp.full(len(model.names), jnp.nan))
    first = solve(model, observed, start)
    return jax.lax.cond(first._status == 0, lambda: first._free, lambda: rescue(model, observed, start))


_programs: collections.OrderedDict[Any, list[Any]] = collections.OrderedDict()
_programs_lock = threading.Lock()


def _compiled(job: Job, size: int, mesh: Mesh) -> Any:
    """The program for jobs of this structure. Threads that want the same one wait for a single compilation."""
    leaves, structure = jax.tree.flatten(job)
    signature = structure, tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves), size, mesh
    with _programs_lock:
        entry = _programs[signature] = _programs.pop(signature, [threading.Lock(), None])
        if len(_programs) > _KEPT_PROGRAMS:
            _programs.popitem(last=False)

    def call(leaves: list[Array], wanted: Array, indices: Array, starts: Array) -> Any:
        chunk = functools.partial(jax.vmap(_replicate, (None, 0, 0)), jax.tree.unflatten(structure, leaves))
        count = len(job.methods)
        blank = jnp.zeros((size, count, 4)), jnp.zeros((size, count), jnp.uint8), jnp.zeros(size, bool)
        return jax.lax.map(
            lambda row: jax.lax.cond(row[0], lambda: chunk(*row[1:]), lambda: blank), (wanted, indices, starts)
        )

    with entry[0]:
        if entry[1] is None:
            everywhere, split = PartitionSpec(), PartitionSpec("replicates")
            specs = everywhere, split, split, split
            function: Any = call
            if mesh.size > 1:
                function = jax.shard_map(call, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
            shape = job.chunks_a_call * mesh.size, size
            rows = np.zeros(shape[0], bool), np.zeros(shape, np.uint32), np.zeros((*shape, len(job.model.names)))
            shardings = tuple(NamedSharding(mesh, spec) for spec in specs)
            entry[1] = (
                jax.jit(function, in_shardings=shardings)
                .lower(list(map(np.array, leaves)), *rows)
                .compile(sustained_options())
            )
        return entry[1]


@final
class Kernel:
    """A job, compiled for chunks of `size` replicates on each of this process's devices."""

    def __init__(self, job: Job, size: int) -> None:
        mesh = Mesh(np.array(jax.local_devices()), ("replicates",))
        self.job, self.size, self.count = job, size, size * mesh.size * job.chunks_a_call
        self.devices = mesh.size
        with jax.enable_x64(True):
            self.program = _compiled(job, size, mesh)
            leaves = list(map(np.array, jax.tree.leaves(job)))
            self.leaves = jax.device_put(leaves, NamedSharding(mesh, PartitionSpec()))

    @property
    def working_bytes(self) -> int:
        """What one call holds on one device, by the compiler's account."""
        analysis = self.program.memory_analysis()
        return analysis.temp_size_in_bytes + analysis.output_size_in_bytes if analysis else 0

    def __call__(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and statuses of replicates start to stop, with the replicate on the last axis."""
        with jax.enable_x64(True):
            parts = [self._chunk(first, min(first + self.count, stop)) for first in range(start, stop, self.count)]
        estimates, status = (np.moveaxis(np.concatenate(arrays), 0, -1) for arrays in zip(*parts, strict=True))
        return estimates, status

    def _chunk(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        job, chunks = self.job, np.arange(start, start + self.count).reshape(-1, self.devices, self.size)
        # Chunks are dealt to the devices in turn, so that a call which is not full still uses all of them.
        numbers = chunks.swapaxes(0, 1).reshape(-1, self.size)
        order = np.argsort(numbers[:, 0])
        indices = np.minimum(numbers, stop - 1).astype(np.uint32)

        def run_from(starts: np.ndarray) -> list[np.ndarray]:
            results = self.program(self.leaves, numbers[:, 0] < stop, indices, starts[numbers - start])
            return [
                np.asarray(result)[order].reshape(self.count, *result.shape[2:])[: stop - start] for result in results
            ]

        estimates, status, unfitted = run_from(np.full((self.count, len(job.model.names)), np.nan))
        # Newton starts at the truth. The slower search is compiled, and run, only for replicates where that fails.
        if failed := np.flatnonzero(unfitted).tolist():
            starts = np.full((self.count, len(job.model.names)), np.nan)
            starts[failed] = [
                _restart(job.model, job.params, job.layouts, job.stream, np.uint32(start + i)) for i in failed
            ]
            if np.isfinite(starts).any():
                estimates, status, _ = run_from(starts)
        return estimates, status
