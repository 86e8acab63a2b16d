"""XLA options for the two extremes: a program that runs once on a few numbers, and one that runs for hours."""

import functools
from collections.abc import Callable
from typing import Any

import jax

SMALL = 4096
"""Up to this many values, compiling takes far longer than running."""

_QUICK: dict[str, Any] = {"xla_backend_optimization_level": 0}
_QUICKER = _QUICK | {"xla_cpu_use_fusion_emitters": False}  # Gone from newer XLA.
# Each chunk of a study has a core of its own, so XLA's own threads, and the library calls that use them, only add
# waiting. And its default vectors are half the width of current cores'.
_SUSTAINED: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}


def _first_known(*candidates: dict[str, Any]) -> dict[str, Any]:
    """The first set of CPU options that this XLA accepts. They change between versions, and none is essential."""
    for options in candidates if jax.default_backend() == "cpu" else ():
        try:
            jax.jit(lambda x: x).lower(0.0).compile(options)
        except (jax.errors.JaxRuntimeError, ValueError):
            continue
        return options
    return {}


@functools.cache
def sustained_options() -> dict[str, Any]:
    return _first_known(_SUSTAINED)


@functools.cache
def _quick_options() -> dict[str, Any]:
    return _first_known(_QUICKER, _QUICK)


@functools.cache
def jitted(function: Callable[..., Any], quick: bool, static: int | tuple[int, ...] = ()) -> Callable[..., Any]:
    """`jax.jit` for the front. With `quick`, the program compiles about twice as fast and runs slower."""
    return jax.jit(function, static_argnums=static, compiler_options=_quick_options() if quick else None)
