"""How many replicates go into a chunk: what fits the cache, within the memory budget."""

import os

import jax

from .._errors import InputError
from .._numerics.blocks import BLOCK_FLOATS
from .kernel import Job, Kernel
from .record import BYTES_EACH

_GB = 2**30
_MOST_CHUNK = 1024
_ACCELERATOR_FACTOR = 64  # An accelerator wants far more work in a call. Not tuned: none has been measured.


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
    setting = job.setting
    fitting = 2 * (1 + len(job.model.names)) ** 2 * setting.size
    each = 8 * (fitting + sum(method._footprint(setting) for method in job.methods)) * jax.local_device_count()
    if each * (asked or 1) > budget:
        raise _too_large(each * (asked or 1), budget, asked or 1)
    size = asked
    if size is None:
        factor = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_FACTOR
        # Where calls are shared anyway, smaller chunks cost nothing and fit the nearest cache.
        floats = BLOCK_FLOATS if job.chunks_a_call == 1 else BLOCK_FLOATS / 3
        by_cache = factor * min(floats / max(method._width(setting) for method in job.methods), _MOST_CHUNK)
        # A power of two, so that a small change in the budget or the results does not compile a new program.
        size = 1 << max(int(min(by_cache, budget / threads / each)).bit_length() - 1, 0)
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
