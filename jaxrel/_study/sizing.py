"""How many replicates go into a chunk: what fits the cache, within the memory budget."""

import os

import jax

from .._errors import InputError
from .job import Job
from .kernel import Kernel
from .record import BYTES_EACH

_GB = 2**30
_MOST_BATCHES = 32  # Of the heaviest method in one chunk, so that progress shows and Ctrl-C is prompt.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_threads() -> int:
    """Two calls under way for each core, or for the set of devices, so that none waits for Python."""
    return 2 * cores() if jax.local_device_count() == 1 and jax.default_backend() == "cpu" else 2


def working_budget(memory_gb: float, results: int) -> float:
    """The bytes left for chunks once `results` estimates are stored."""
    stored = results * BYTES_EACH
    if stored >= memory_gb * _GB:
        raise InputError(
            f"The results alone need {stored / _GB:,.3g} GB, and the memory budget is {memory_gb:g} GB. "
            "Lower replications, split the study, or raise memory_gb."
        )
    return memory_gb * _GB - stored


def _too_large(needed: float, budget: float, size: int) -> InputError:
    what = "One replicate on each device" if size == 1 else f"A chunk of {size:,} replicates on each device"
    return InputError(
        f"{what} needs about {needed / _GB:,.3g} GB, and the memory budget leaves {budget / _GB:,.3g} GB. "
        f"Raise memory_gb, or lower {'chunk_size, ' * (size > 1)}the sample size, draws or resamples."
    )


def planned(job: Job, budget: float, threads: int, asked: int | None) -> int:
    """A chunk size from estimates, before anything is compiled."""
    setting, batches = job.setting, [job.batch_size(method) for method in job.methods]

    def needed(size: int) -> int:
        fitting = 2 * (1 + len(job.model.names)) ** 2 * setting.size * size
        methods = sum(m._footprint(setting) * min(size, batch) for m, batch in zip(job.methods, batches, strict=True))
        return 8 * (fitting + methods) * jax.local_device_count()

    if needed(asked or 1) > budget:
        raise _too_large(needed(asked or 1), budget, asked or 1)
    size = asked or min(max(batches), _MOST_BATCHES * min(batches))
    while not asked and size > 1 and needed(size) * threads > budget:
        size //= 2
    return size


def fitted_kernel(job: Job, size: int, budget: float, threads: int, fixed: bool) -> Kernel:
    """The compiled job, in smaller chunks if it needs more than was estimated, as a user's method may."""
    while True:
        kernel = Kernel(job, size)
        needed = kernel.working_bytes * jax.local_device_count()
        if needed * threads <= budget or ((fixed or size == 1) and needed <= budget):
            return kernel
        if fixed or size == 1:
            raise _too_large(needed, budget, size)
        size = 1 << max(int(size * budget / threads / needed).bit_length() - 1, 0)
