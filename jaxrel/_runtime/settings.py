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
def numpy_promotion() -> Iterator[None]:
    """NumPy's broadcasting and promotion, for a pure function, and for its derivative rules, which run later."""
    with _entered(_PROMOTION):
        yield


def on_the_cpu() -> contextlib.AbstractContextManager[Any]:
    """Meanwhile this thread computes on the CPU, and so takes no memory on a card."""
    if jax.default_backend() == "cpu":
        return contextlib.nullcontext()
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out.
        return contextlib.nullcontext()


def is_device_chosen() -> bool:
    """Whether the user has said where JAX is to compute, by `jax.default_device` or by JAX_PLATFORMS."""
    return config.jax_default_device is not None or bool(config.jax_platforms)


def for_short_work() -> contextlib.AbstractContextManager[Any]:
    """The CPU, unless the user chose the device. An accelerator takes longer to compile for than short work takes."""
    return contextlib.nullcontext() if is_device_chosen() else on_the_cpu()


@contextlib.contextmanager
def float64_defaults(is_study: bool = False) -> Iterator[None]:
    """Float64, and JAX's defaults for whatever else would stop a fit or change its numbers.

    A study is compiled even under jax_disable_jit, and sees to its own device. All other work counts as short.
    """
    aside = {*_set_aside.get(), *(name for name in _CHECKS if getattr(config, f"jax_{name}"))}
    token = _set_aside.set(tuple(sorted(aside)))
    try:
        with _entered(_FRONT | {"disable_jit": False} if is_study else _FRONT) as stack:
            if not is_study:
                stack.enter_context(for_short_work())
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
