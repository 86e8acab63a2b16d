"""`jax.jit` for the front: its programs are kept between processes, and optimised only where that pays."""

from collections.abc import Callable
from typing import Any

import jax

from .._programs.effort import Effort
from .._programs.program import program_for

SMALL = 4096
"""Up to this many values, compiling takes far longer than running."""


def jitted(function: Callable[..., Any], quick: bool, static: int | tuple[int, ...] = ()) -> Callable[..., Any]:
    """`function` of concrete arguments, compiled. With `quick`, the program compiles sooner and runs slower."""
    positions = (static,) if isinstance(static, int) else static

    def call(*arguments: Any) -> Any:
        if jax.config.jax_disable_jit:
            return jax.jit(function, static_argnums=positions)(*arguments)
        program = program_for(function, arguments, Effort.QUICK if quick else Effort.ALONE, static=positions)
        return program(*(value for i, value in enumerate(arguments) if i not in positions))

    return call
