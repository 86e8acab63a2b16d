"""Compiling a job for this process's devices, and calling it."""

import collections
import functools
import threading
from typing import Any, final

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._programs.effort import Effort, options
from .job import Job, in_batches, restart, run_chunk

_KEPT_PROGRAMS = 256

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

    def call(leaves: list[Array], *rows: Array) -> Any:
        return in_batches(functools.partial(run_chunk, jax.tree.unflatten(structure, leaves)), size, *rows)

    with entry[0]:
        if entry[1] is None:
            everywhere, split = PartitionSpec(), PartitionSpec("replicates")
            specs = everywhere, split, split, split
            function: Any = call
            if mesh.size > 1:
                function = jax.shard_map(call, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
            count = size * job.chunks_a_call * mesh.size
            rows = np.zeros(count, bool), np.zeros(count, np.uint32), np.zeros((count, len(job.model.names)))
            shardings = tuple(NamedSharding(mesh, spec) for spec in specs)
            entry[1] = (
                jax.jit(function, in_shardings=shardings)
                .lower(list(map(np.array, leaves)), *rows)
                .compile(options(Effort.SUSTAINED))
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
        numbers = chunks.swapaxes(0, 1).ravel()
        indices, order = (
            np.minimum(numbers, stop - 1).astype(np.uint32),
            np.argsort(numbers, kind="stable")[: stop - start],
        )

        def run_from(starts: np.ndarray) -> list[np.ndarray]:
            results = self.program(self.leaves, numbers < stop, indices, starts[numbers - start])
            return [np.asarray(result)[order] for result in results]

        estimates, status, unfitted = run_from(np.full((self.count, len(job.model.names)), np.nan))
        # Newton starts at the truth. The slower search is compiled, and run, only for replicates where that fails.
        if failed := np.flatnonzero(unfitted).tolist():
            starts = np.full((self.count, len(job.model.names)), np.nan)
            starts[failed] = [
                restart(job.model, job.params, job.layouts, job.stream, np.uint32(start + i)) for i in failed
            ]
            if np.isfinite(starts).any():
                estimates, status, _ = run_from(starts)
        return estimates, status
