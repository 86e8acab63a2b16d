"""The devices that work goes to: those of the kind of JAX's default device."""

import math
from typing import Any

import jax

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
    """What the fullest device can still hold. A CPU does not say."""
    known = [stats for device in all_devices() if "bytes_limit" in (stats := device.memory_stats() or {})]
    return min((stats["bytes_limit"] - stats.get("bytes_in_use", 0) for stats in known), default=math.inf)
