"""The devices that work goes to: those of the kind of JAX's default device."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import jax

from .._errors import InputError
from .settings import config


def platform() -> str:
    chosen = config.jax_default_device
    return jax.default_backend() if chosen is None else getattr(chosen, "platform", chosen)


def on_cpu() -> bool:
    return platform() == "cpu"


def all_devices() -> list[Any]:
    return jax.local_devices(backend=None if config.jax_default_device is None else platform())


def first_device() -> Any:
    chosen = config.jax_default_device
    return chosen if isinstance(chosen, jax.Device) else all_devices()[0]


def free_bytes() -> float:
    """What is left of JAX's pool on the fullest device. A CPU does not say.

    The pool is not the card's free memory. By default JAX reserves three quarters of a card for it at the start. If
    told not to, it reports the same limit, though other processes may hold that memory by the time it is wanted.
    """
    known = [stats for device in all_devices() if "bytes_limit" in (stats := device.memory_stats() or {})]
    return min((stats["bytes_limit"] - stats.get("bytes_in_use", 0) for stats in known), default=math.inf)


@contextlib.contextmanager
def explaining_full_devices() -> Iterator[None]:
    """Meanwhile, a device that cannot give the memory that JAX's pool promised gets an error with the remedy."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise InputError(
            "A device ran out of memory. Another process may be using it, which JAX cannot see. Free the device or "
            "lower memory_gb, and run the study again; with a checkpoint, it resumes."
        ) from error
