"""XLA's options, for programs that run once on a few numbers and for those that run for hours."""

import enum
import functools
from typing import Any

import jax


class Effort(enum.Enum):
    """How hard a program for a CPU is optimised. docs/architecture.md has the times that each level saves."""

    QUICK = enum.auto()  # Not optimised. It compiles five times as fast as SUSTAINED, and runs a quarter as fast.
    SLIGHT = enum.auto()  # Lightly optimised for one core: a small data set, or a small part of a study's work.
    SUSTAINED = enum.auto()  # Optimised for one core, with the logarithms of `elementary.py`: the bulk of a study.
    DEFAULT = enum.auto()  # XLA's own options, which let a large data set use every core.


_UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}
# XLA's own threads, and the library calls that use them, only add waiting where the arrays are small.
_THREADING_PASS = "cpu-parallel-task-assigner"
_ONE_CORE: dict[str, Any] = {"xla_disable_hlo_passes": _THREADING_PASS, "xla_cpu_experimental_ynn_fusion_type": ""}
# Tidying loops and splitting sums takes a quarter of an unoptimised compilation, and gains such a program nothing.
_TIDYING_PASSES = (
    "simplify-while-loops,while-loop-invariant-code-motion,while-loop-constant-sinking,tree_reduction_rewriter"
)
_UNTIDIED: dict[str, Any] = (
    _UNOPTIMISED | _ONE_CORE | {"xla_disable_hlo_passes": f"{_THREADING_PASS},{_TIDYING_PASSES}"}
)
_OLD_EMITTERS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}
_WIDE: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}  # The default is half the width of current cores'.

# Only the XLA of JAX 0.10 knows the first option, and there the others make no slower code in less time.
_SOONER: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": True,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}

# In order of preference. Options come and go between versions of XLA, and none is essential.
_CANDIDATES: dict[Effort, list[dict[str, Any]]] = {
    Effort.QUICK: [_UNTIDIED | _OLD_EMITTERS, _UNTIDIED, _UNOPTIMISED],
    Effort.SUSTAINED: [_ONE_CORE | _WIDE | _SOONER, _ONE_CORE | _WIDE],
    Effort.SLIGHT: [_ONE_CORE | _WIDE | _SOONER | _OLD_EMITTERS, _ONE_CORE | _WIDE],
    Effort.DEFAULT: [],
}


@functools.cache
def options(effort: Effort) -> dict[str, Any]:
    """The first set of options for `effort` that this XLA accepts for a CPU."""
    for candidate in _CANDIDATES[effort]:
        try:
            jax.jit(lambda x: x).lower(0.0).compile(candidate)
        except (jax.errors.JaxRuntimeError, ValueError):
            continue
        return candidate
    return {}
