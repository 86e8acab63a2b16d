"""Every use of JAX that its makers do not promise to keep: private, experimental and undocumented names.

No other module may use one. Each has a test in tests/programs/test_jax_internals.py that fails when it stops working.
"""

import contextlib
import functools
import inspect
import sys
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
from jax.core import Tracer, eval_jaxpr
from jax.experimental import serialize_executable
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from jax.extend.random import define_prng_impl
from jax.interpreters import mlir, partial_eval

__all__ = ["ClosedJaxpr", "Jaxpr", "Literal", "Tracer", "define_prng_impl", "eval_jaxpr", "jaxpr_as_fun"]

JITTED_WITH_A_FUNCTION = ("_piecewise", "_odeint_wrapper")
"""JAX's own compiled functions that take a function as an argument, by their names in a jaxpr."""

_ASKED_ITS_CACHE = "/jax/compilation_cache/compile_requests_use_cache"
_FOUND_IN_ITS_CACHE = "/jax/compilation_cache/cache_hits"

_PLAIN_SOURCES = Path(jax.__file__).parent, *(Path(__file__).parents[1] / name for name in ("_numerics", "special.py"))

_this_thread = threading.local()


def all_settings() -> str:
    """The value of each of JAX's settings. It is text, because some values cannot be hashed."""
    return repr(tuple(jax.config.values.values()))


def key_generator(dtype: Any) -> str:
    """The generator behind a type of random key, which the type's name does not tell; empty for any other type."""
    return str(getattr(getattr(dtype, "_impl", None), "name", ""))


def driver_version(device: Any) -> str:
    return device.client.platform_version


def has_started() -> bool:
    """Whether JAX has started its threads. Its own way to ask takes a lock, which may be held for ever after a fork."""
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def function_behind(callback: Any) -> Any:
    """The Python function that the `callback` of a jaxpr's equation calls."""
    return getattr(callback, "callback_func", callback)


def is_of_a_known_library(jaxpr: ClosedJaxpr) -> bool:
    """Whether the function that was traced is JAX's, or of our numerics. If JAX no longer says, it is not."""
    file = getattr(getattr(jaxpr.jaxpr, "debug_info", None), "func_filename", None)
    return bool(file) and any(Path(str(file)).is_relative_to(each) for each in _PLAIN_SOURCES)


def needed_inputs(jaxpr: Jaxpr) -> list[bool]:
    """Whether each input of a jaxpr has any part in its outputs."""
    return partial_eval.dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1][-len(jaxpr.invars) :]


def lowering_rule(primitive: Any, replacement: Callable[..., Any], applies: Callable[..., bool]) -> Any:
    """A primitive with its rule: `replacement` where it `applies` to the arguments' shapes, and else JAX's own."""
    usual = sys.modules["jax._src.interpreters.mlir"]._lowerings[primitive].rule

    def rule(context: Any, *arguments: Any, **settings: Any) -> Any:
        if applies(*context.avals_in):
            return mlir.lower_fun(replacement, multiple_results=False)(context, *arguments)
        return usual(context, *arguments, **settings)

    return primitive, rule


def without_tracebacks() -> contextlib.AbstractContextManager[Any]:
    """Meanwhile, lowered operations do not each carry a hundred Python frames, which slow compiling by an eighth."""
    setting = getattr(sys.modules.get("jax._src.config"), "traceback_in_locations_limit", None)
    return setting(0) if callable(setting) else contextlib.nullcontext()


def lower(traced: Any, rules: Any) -> Any:
    """Lower with these rules, and with large constants in the text. If JAX withdraws the means, it costs only time."""
    try:
        parameters = mlir.LoweringParameters(override_lowering_rules=rules, hoist_constants_as_args=False)
    except (AttributeError, TypeError):
        return traced.lower()
    is_accepted = "_private_parameters" in inspect.signature(jax.stages.Traced.lower).parameters
    return traced.lower(_private_parameters=parameters) if is_accepted else traced.lower()


@functools.cache
def _listen_to_compiler() -> None:
    jax.monitoring.register_event_listener(lambda event, **_: getattr(_this_thread, "events", set()).add(event))


def compile_lowered(lowered: Any, options: Mapping[str, Any]) -> tuple[Any, bool]:
    """The executable, and whether it can be serialised: one that came from JAX's own cache loses its machine code."""
    settings: Any = jax.config
    if not (settings.jax_enable_compilation_cache and settings.jax_compilation_cache_dir):
        return lowered.compile(options), True
    _listen_to_compiler()
    events = _this_thread.events = set[str]()
    executable = lowered.compile(options)
    return executable, _ASKED_ITS_CACHE in events and _FOUND_IN_ITS_CACHE not in events


def serialize(executable: Any) -> Any:
    return serialize_executable.serialize(executable)


def deserialize(serialized: Any, devices: list[Any]) -> Any:
    code, inputs, outputs = serialized
    return serialize_executable.deserialize_and_load(code, inputs, outputs, devices[0].client, devices)
