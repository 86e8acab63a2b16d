"""A job's programs on this process's devices, and calling them."""

import functools
import math
from collections.abc import Callable
from typing import Any, final

import jax
import numpy as np

from .._methods.base import has_closed_form, needs_care
from .._numerics.compiling import jitted
from .._programs.effort import Effort
from .._programs.program import Program, program_for
from .job import Job, Stage
from .programs import Asked, Fits, blank_fits, draw_and_fit, estimate, restart
from .sizing import Chunk, batch_size, fit_batch_size


@final
class Kernel:
    """A job, for calls of `chunk.rows` replicates on each device. Its programs are compiled when first wanted."""

    def __init__(self, job: Job, chunk: Chunk) -> None:
        self.job, self.chunk, self.devices = job, chunk, jax.local_device_count()
        self.count = chunk.rows * self.devices
        self._ready: dict[Any, tuple[Program, Any]] = {}

    def compilations(self) -> list[Callable[[], tuple[Program, Any]]]:
        """A function for each program that every call needs, which compiles it. They can run side by side."""
        return [self._fitter, *(functools.partial(self._estimator, i) for i in range(len(self.job.stages)))]

    @property
    def working_bytes(self) -> int:
        """What one call holds on all devices, by the compiler's account."""
        fitting, *methods = (compile_it()[0].working_bytes for compile_it in self.compilations())
        return (fitting + max(methods)) * self.devices

    def _compile(
        self, function: Callable[..., Any], batch: int, shared: Any, rows: Any, effort: Effort
    ) -> tuple[Program, Any]:
        arguments = self.chunk.batch(batch), *shared, np.int32(0), (np.broadcast_to(np.uint32(0), self.count), rows)
        return program_for(function, arguments, effort, static=[0], split_last=True), shared

    def _fitter(self) -> tuple[Program, Any]:
        if "fit" not in self._ready:
            job, starts = self.job, np.broadcast_to(0.0, (self.count, len(self.job.model.names)))
            with jax.enable_x64(True):
                shared = job.model, job.params, job.layouts, job.stream
                self._ready["fit"] = self._compile(draw_and_fit, fit_batch_size(job), shared, starts, Effort.SUSTAINED)
        return self._ready["fit"]

    def _estimator(self, index: int, careful: bool = False) -> tuple[Program, Any]:
        if (index, careful) not in self._ready:
            job, stage = self.job, self.job.stages[index]
            with jax.enable_x64(True):
                setting = job.setting(stage, careful)
                asked = Asked(
                    stage.method, job.model, setting.system, stage.layouts, job.level, job.stream, job.mirrored
                )
                fits = _seen_by(stage, blank_fits(job.model, job.layouts, self.count))
                slight = has_closed_form(job.model, job.system) and stage.method._cost(setting) < 2 * job.fit_cost
                batch, effort = batch_size(stage.method, setting), Effort.SLIGHT if slight else Effort.SUSTAINED
                self._ready[index, careful] = self._compile(estimate, batch, [asked], fits, effort)
        return self._ready[index, careful]

    def __call__(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and statuses of replicates start to stop, with the replicate on the last axis."""
        with jax.enable_x64(True):
            parts = [self._chunk(first, min(first + self.count, stop)) for first in range(start, stop, self.count)]
        estimates, status = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return estimates, status

    def _chunk(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        job, numbers = self.job, np.arange(start, stop, dtype=np.uint32)
        starts = np.full((numbers.size, len(job.model.names)), np.nan)
        call = _Call(self, numbers, starts)
        # Newton starts at the truth. The slower search is compiled, and run, only for replicates where that fails.
        if any(stage.method._needs_fit for stage in job.stages) and call.unfitted.any():
            search = functools.partial(jitted(restart, False), *self._fitter()[1])
            starts[call.unfitted] = [search(number) for number in numbers[call.unfitted]]
            call = _Call(self, numbers, starts) if np.isfinite(starts).any() else call
        results = []
        for index in range(len(job.stages)):
            estimates, status = call.estimate(index)
            again = needs_care(self._estimator(index)[1][0].system, status) & ~call.unfitted
            if again.any():
                estimates[again], status[again] = _Call(self, numbers[again], starts[again]).estimate(index, True)
            results.append((estimates.T, status))
        return np.stack([result[0] for result in results]), np.stack([result[1] for result in results])


def _seen_by(stage: Stage, fits: Fits) -> Fits:
    return fits if stage.method._reads_values() else fits._replace(points=None)


@final
class _Call:
    """Some replicates, dealt evenly to the devices and fitted there."""

    def __init__(self, kernel: Kernel, numbers: np.ndarray, starts: np.ndarray) -> None:
        self.kernel, self.each = kernel, np.int32(math.ceil(numbers.size / kernel.devices))
        device, row = np.divmod(np.arange(numbers.size), self.each)
        self.places = device * kernel.chunk.rows + row
        # Spare rows repeat a real replicate, so that they are no harder than it is.
        source = np.zeros(kernel.count, int)
        source[self.places] = np.arange(numbers.size)
        self.numbers = numbers[source]
        program, shared = kernel._fitter()
        self.fits = program(*shared, self.each, (self.numbers, starts[source]))
        self.unfitted = np.asarray(self.fits.status)[self.places] != 0

    def estimate(self, index: int, careful: bool = False) -> list[np.ndarray]:
        program, shared = self.kernel._estimator(index, careful)
        results = program(*shared, self.each, (self.numbers, _seen_by(self.kernel.job.stages[index], self.fits)))
        return [np.asarray(result)[self.places] for result in results]
