"""A task's programs on this process's devices, and calling them."""

import functools
from collections.abc import Callable
from typing import Any, final

import jax
import numpy as np

from .._methods.base import has_closed_form
from .._methods.care import Care, further_care
from .._numerics.status import MILDER_THAN_A_LOCAL_MAXIMUM, Status
from .._programs.devices import all_devices
from .._programs.editions import Edition
from .._programs.effort import Effort
from .._programs.program import program_for
from .._programs.settings import config, front
from .fitter import BoundProgram, FittedChunk, Fitter
from .programs import Asked, Fits, blank_fits, draw_and_fit, estimate, estimate_parameters
from .sizing import Chunk, batch_size, fit_batch_size
from .tasks import ScenarioTask, Stage


@final
class Kernel:
    """A task, for calls of `chunk.rows` replicates on each device. Its programs are compiled when first wanted."""

    def __init__(self, task: ScenarioTask, chunk: Chunk) -> None:
        self.task, self.chunk, self.devices = task, chunk, len(all_devices())
        self.count = chunk.rows * self.devices
        self._default = config.jax_default_device  # That of the thread that made it, for those that call it.
        self._ready: dict[Any, BoundProgram] = {}
        self._fits = Fitter(task, self._fitter, self.count, self.devices)

    def compilations(self) -> list[Callable[[], BoundProgram]]:
        """A function for each program that every call needs, which compiles it. They can run side by side."""
        return [self._fitter, *(functools.partial(self._estimator, i) for i in range(len(self.task.stages)))]

    @property
    def working_bytes(self) -> int:
        """What one call holds on all devices, by the compiler's account."""
        fitting, *methods = (compile_it().program.working_bytes for compile_it in self.compilations())
        return (fitting + max(methods)) * self.devices

    def _compile(
        self, function: Callable[..., Any], batch: int, shared: Any, rows: Any, effort: Effort, edition: Edition = ()
    ) -> BoundProgram:
        arguments = self.chunk.batch(batch), *shared, np.int32(0), (np.broadcast_to(np.uint32(0), self.count), rows)
        edition = self.task.edition + edition
        return BoundProgram(
            program_for(function, arguments, effort, static=[0], split_last=True, edition=edition), shared
        )

    def _fitter(self) -> BoundProgram:
        if "fit" not in self._ready:
            task, starts = self.task, np.broadcast_to(0.0, (self.count, len(self.task.model.names)))
            with front(always_compiled=True):
                shared = task.model, task.truth, task.layouts, task.stream
                self._ready["fit"] = self._compile(draw_and_fit, fit_batch_size(task), shared, starts, Effort.SUSTAINED)
        return self._ready["fit"]

    def _estimator(self, index: int, care: Care = Care.NONE) -> BoundProgram:
        if (index, care) not in self._ready:
            task, stage = self.task, self.task.stages[index]
            with front(always_compiled=True):
                method, setting = stage.method._with_care(care), task.setting(stage, care)
                asked = Asked(
                    method, task.model, setting.system, stage.layouts, task.level, task.stream, stage.mirrored
                )
                fits = _seen_by(stage, blank_fits(task.model, task.layouts, self.count))
                slight = has_closed_form(task.model, stage.system) and method._cost(setting) < 2 * task.fit_cost
                batch, effort = batch_size(method, setting), Effort.SLIGHT if slight else Effort.SUSTAINED
                function = estimate_parameters if stage.of_parameters else estimate
                self._ready[index, care] = self._compile(function, batch, [asked], fits, effort, stage.edition)
        return self._ready[index, care]

    def __call__(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and statuses of replicates start to stop, with the replicate on the last axis."""
        with front(always_compiled=True), jax.default_device(self._default):
            parts = [self._chunk(first, min(first + self.count, stop)) for first in range(start, stop, self.count)]
        estimates, status = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return estimates, status

    def _chunk(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        stages, numbers = self.task.stages, np.arange(start, stop, dtype=np.uint32)
        if any(stage.method._needs_fit for stage in stages):
            call, local = self._fits.best(numbers)
        else:
            call, local = self._fits.call(numbers), np.zeros(numbers.size, bool)
        results = [self._estimated(call, index, Care.NONE) for index in range(len(stages))]
        for stage, (_, status) in zip(stages, results, strict=True) if local.any() else ():
            if stage.method._needs_fit and stage.method._uses_likelihood:
                status[local[:, None] & np.isin(status, MILDER_THAN_A_LOCAL_MAXIMUM)] = Status.LOCAL_MAXIMUM
        estimates, status = (
            np.concatenate([np.moveaxis(each, 0, -1) for each in field]) for field in zip(*results, strict=True)
        )
        leading = self.task.methods, -1
        return estimates.reshape(*leading, *estimates.shape[1:]), status.reshape(*leading, numbers.size)

    def _estimated(self, call: FittedChunk, index: int, care: Care) -> tuple[np.ndarray, np.ndarray]:
        """A stage's estimates and statuses by replicate and quantity, with further attempts where they are needed."""
        stage, (program, (asked,)) = self.task.stages[index], self._estimator(index, care)
        results = program(asked, call.each, (call.rows, _seen_by(stage, call.fits)))
        estimates, status = (np.asarray(result)[call.places] for result in results)
        if not stage.of_parameters:
            estimates, status = estimates[:, None], status[:, None]
        question = None if stage.of_parameters else asked.system
        for more, wanted in further_care(care, question, status, stage.method._needs_maximum):
            rows = wanted.any(axis=1)
            again = self._estimated(self._fits.call(call.numbers[rows], call.starts[rows]), index, more)
            estimates[wanted], status[wanted] = (each[wanted[rows]] for each in again)
        return estimates, status


def _seen_by(stage: Stage, fits: Fits) -> Fits:
    return fits if stage.method._reads_values() else fits._replace(drawn=None)
