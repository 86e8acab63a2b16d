"""A job's programs on this process's devices, and calling them."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, final

import jax
import numpy as np

from .._fitting.peaks import Climbs, far_hints, highest, is_in_doubt, may_have_peaks
from .._methods.base import has_closed_form
from .._methods.care import Care, further_care
from .._numerics.compiling import jitted
from .._numerics.status import Status
from .._programs.effort import Effort
from .._programs.program import Program, program_for
from .job import Job, Stage
from .programs import Asked, Fits, blank_fits, climbs, draw_and_fit, estimate, restart
from .sizing import Chunk, batch_size, fit_batch_size

_PILOT = 100  # The first replicates of a scenario, which show whether it is worth looking for higher peaks in all.


class _Ready(NamedTuple):
    """A program, and the arguments that all its calls share."""

    program: Program
    shared: Any


@final
class Kernel:
    """A job, for calls of `chunk.rows` replicates on each device. Its programs are compiled when first wanted."""

    def __init__(self, job: Job, chunk: Chunk) -> None:
        self.job, self.chunk, self.devices = job, chunk, jax.local_device_count()
        self.count = chunk.rows * self.devices
        self._ready: dict[Any, _Ready] = {}

    def compilations(self) -> list[Callable[[], _Ready]]:
        """A function for each program that every call needs, which compiles it. They can run side by side."""
        return [self._fitter, *(functools.partial(self._estimator, i) for i in range(len(self.job.stages)))]

    @property
    def working_bytes(self) -> int:
        """What one call holds on all devices, by the compiler's account."""
        fitting, *methods = (compile_it().program.working_bytes for compile_it in self.compilations())
        return (fitting + max(methods)) * self.devices

    def _compile(self, function: Callable[..., Any], batch: int, shared: Any, rows: Any, effort: Effort) -> _Ready:
        arguments = self.chunk.batch(batch), *shared, np.int32(0), (np.broadcast_to(np.uint32(0), self.count), rows)
        return _Ready(program_for(function, arguments, effort, static=[0], split_last=True), shared)

    def _fitter(self) -> _Ready:
        if "fit" not in self._ready:
            job, starts = self.job, np.broadcast_to(0.0, (self.count, len(self.job.model.names)))
            with jax.enable_x64(True):
                shared = job.model, job.params, job.layouts, job.stream
                self._ready["fit"] = self._compile(draw_and_fit, fit_batch_size(job), shared, starts, Effort.SUSTAINED)
        return self._ready["fit"]

    def _estimator(self, index: int, care: Care = Care.NONE) -> _Ready:
        if (index, care) not in self._ready:
            job, stage = self.job, self.job.stages[index]
            with jax.enable_x64(True):
                method, setting = stage.method._with_care(care), job.setting(stage, care)
                asked = Asked(method, job.model, setting.system, stage.layouts, job.level, job.stream, job.mirrored)
                fits = _seen_by(stage, blank_fits(job.model, job.layouts, self.count))
                slight = has_closed_form(job.model, job.system) and method._cost(setting) < 2 * job.fit_cost
                batch, effort = batch_size(method, setting), Effort.SLIGHT if slight else Effort.SUSTAINED
                self._ready[index, care] = self._compile(estimate, batch, [asked], fits, effort)
        return self._ready[index, care]

    def __call__(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and statuses of replicates start to stop, with the replicate on the last axis."""
        with jax.enable_x64(True):
            parts = [self._chunk(first, min(first + self.count, stop)) for first in range(start, stop, self.count)]
        estimates, status = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return estimates, status

    def _chunk(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        stages, local = self.job.stages, np.zeros(stop - start, bool)
        call = _Call(self, np.arange(start, stop, dtype=np.uint32))
        if any(stage.method._needs_fit for stage in stages):
            call = self._restarted(call)
            call, local = self._highest(call) if self._has_peaks else (call, local)
        results = [self._estimated(call, index, Care.NONE) for index in range(len(stages))]
        for stage, (_, status) in zip(stages, results, strict=True) if local.any() else ():
            status[local & (status == 0) & stage.method._needs_fit] = Status.LOCAL_MAXIMUM
        return np.stack([result[0].T for result in results]), np.stack([result[1] for result in results])

    def _restarted(self, call: "_Call") -> "_Call":
        """Newton starts at the truth. The slower search is compiled, and run, only for replicates where that fails."""
        if not call.unfitted.any():
            return call
        search, starts = functools.partial(jitted(restart, False), *self._fitter().shared), call.starts.copy()
        starts[call.unfitted] = [search(number) for number in call.numbers[call.unfitted]]
        return _Call(self, call.numbers, starts) if np.isfinite(starts).any() else call

    def _highest(self, call: "_Call") -> tuple["_Call", np.ndarray]:
        """The fits at their highest maxima, and which of these are only local."""
        job, starts, local = self.job, call.starts.copy(), np.zeros(call.numbers.size, bool)
        value, free, covariance, status = (np.asarray(field)[call.places] for field in call.fits[:4])
        moved = False
        for i in np.flatnonzero(is_in_doubt(job.model, job.layouts, covariance, status)):
            hints = far_hints(job.model, job.layouts, self._truth if status[i] else free[i])
            others = jax.device_get(jitted(climbs, False)(*self._fitter().shared, call.numbers[i], hints))
            better, beaten = highest(Climbs(value[i], free[i], status[i]), others)
            local[i] = beaten and not status[i]
            if better is not None:
                starts[i], moved = better, True
        return _Call(self, call.numbers, starts) if moved else call, local

    @functools.cached_property
    def _truth(self) -> np.ndarray:
        return np.asarray(self.job.model._free(self.job.params))

    @functools.cached_property
    def _has_peaks(self) -> bool:
        """Whether any of the pilot replicates has a higher peak or edge than the one that it first reached."""

        def shows_one(first: int) -> bool:
            call = _Call(self, np.arange(first, min(first + self.count, _PILOT), dtype=np.uint32))
            call = self._restarted(call)
            after, local = self._highest(call)
            return after is not call or bool(local.any())

        return may_have_peaks(self.job.model, self.job.layouts) and any(map(shows_one, range(0, _PILOT, self.count)))

    def _estimated(self, call: "_Call", index: int, care: Care) -> list[np.ndarray]:
        """One method's estimates and statuses, with further attempts for the replicates that need them."""
        program, (asked,) = self._estimator(index, care)
        estimates, status = call.results(program, asked, self.job.stages[index])
        for more, wanted in list(further_care(care, asked.system, status)) if status.any() else ():
            again = _Call(self, call.numbers[wanted], call.starts[wanted])
            estimates[wanted], status[wanted] = self._estimated(again, index, more)
        return [estimates, status]


def _seen_by(stage: Stage, fits: Fits) -> Fits:
    return fits if stage.method._reads_values() else fits._replace(points=None)


@final
class _Call:
    """Some replicates, dealt evenly to the devices and fitted there."""

    def __init__(self, kernel: Kernel, numbers: np.ndarray, starts: np.ndarray | None = None) -> None:
        self.numbers, self.each = numbers, np.int32(math.ceil(numbers.size / kernel.devices))
        self.starts = np.full((numbers.size, len(kernel.job.model.names)), np.nan) if starts is None else starts
        device, row = np.divmod(np.arange(numbers.size), self.each)
        self.places = device * kernel.chunk.rows + row
        # Spare rows repeat a real replicate, so that they are no harder than it is.
        source = np.zeros(kernel.count, int)
        source[self.places] = np.arange(numbers.size)
        self.rows = numbers[source]
        program, shared = kernel._fitter()
        self.fits = program(*shared, self.each, (self.rows, self.starts[source]))
        self.unfitted = np.asarray(self.fits.status)[self.places] != 0

    def results(self, program: Program, asked: Asked, stage: Stage) -> list[np.ndarray]:
        results = program(asked, self.each, (self.rows, _seen_by(stage, self.fits)))
        return [np.asarray(result)[self.places] for result in results]
