"""JAX's settings while our code runs. The caller's are theirs again afterwards, and other threads' never change."""

import contextlib
import contextvars
from collections.abc import Iterator, Mapping
from typing import Any

import jax

from .._errors import caution

config: Any = jax.config  # Its options are attributes that a type checker does not know of.

_PROMOTION = {"numpy_rank_promotion": "allow", "numpy_dtype_promotion": "standard"}
_CHECKS = ("debug_nans", "debug_infs")
_FRONT = {
    **_PROMOTION,
    **dict.fromkeys(_CHECKS, False),  # NaN marks a step that went too far, and what a method does not give.
    "enable_x64": True,
    "threefry_partitionable": True,  # Or a user's key would give other bits.
}
_TRANSFERS = ("host_to_device", "device_to_device", "device_to_host")

_set_aside: contextvars.ContextVar[tuple[str, ...]] = contextvars.ContextVar("set_aside", default=())


def _entered(settings: Mapping[str, Any]) -> contextlib.ExitStack:
    stack = contextlib.ExitStack()
    for name, value in settings.items():
        if getattr(config, f"jax_{name}", value) != value:
            stack.enter_context(getattr(jax, name)(value))
    return stack


@contextlib.contextmanager
def lenient() -> Iterator[None]:
    """NumPy's broadcasting and promotion, for a pure function, and for its derivative rules, which run later."""
    with _entered(_PROMOTION):
        yield


@contextlib.contextmanager
def front(always_compiled: bool = False) -> Iterator[None]:
    """Float64, and JAX's defaults for whatever else would stop a fit or change its numbers."""
    aside = {*_set_aside.get(), *(name for name in _CHECKS if getattr(config, f"jax_{name}"))}
    token = _set_aside.set(tuple(sorted(aside)))
    try:
        with _entered(_FRONT | {"disable_jit": False} if always_compiled else _FRONT) as stack:
            if any(getattr(config, f"jax_transfer_guard_{way}") for way in _TRANSFERS):
                stack.enter_context(jax.transfer_guard("allow"))
            if not jax.sharding.get_abstract_mesh().empty:  # A study makes a mesh of its own, and a fit needs none.
                with contextlib.suppress(ValueError):  # Within a trace, the mesh cannot be changed.
                    stack.enter_context(jax.set_mesh(None))
            yield
    finally:
        _set_aside.reset(token)


def explain_checks() -> None:
    """Tell a user whose own code is about to run that the checks they switched on will not see it."""
    if names := _set_aside.get():
        caution(
            f"{' and '.join(f'jax_{name}' for name in names)} cannot see into fits and studies, where NaN marks a "
            "failed step. Call your own code directly: a family's formula on the data, or a method on a fit, as in "
            "method.estimate(fit, system, 0.95, jax.random.key(0)). jaxrel.check_family(family) helps too."
        )
