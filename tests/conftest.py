import gc
import os

import jax
import pytest
from jax._src import compiler

from jaxrel._runtime import program
from jaxrel._runtime.effort import Effort, options

# The strictest settings that a user might choose. Within its own functions jaxrel returns to JAX's defaults;
# a test that calls the core directly does so with `numpy_promotion`.
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_traceback_in_locations_limit", 0)  # As in jaxrel's own programs. It saves an eighth of the time.

gc.set_threshold(200_000)  # Tracing makes many small objects and little garbage.


def pytest_addoption(parser):
    parser.addoption("--optimised", action="store_true", help="compile every program as it is compiled for users")
    parser.addoption("--programs", help="a folder in which to keep compiled programs for the next run; empty for none")


@pytest.fixture(autouse=True)
def float64():
    """The pure functions follow the caller's precision. Tests of the front in float32 switch this off again."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True, scope="session")
def own_cache(request, tmp_path_factory):
    """The workers of a run share their compiled programs. They start with none, and leave the user's alone."""
    base = tmp_path_factory.getbasetemp()
    shared = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "programs"
    given = request.config.getoption("--programs")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXREL_CACHE_DIR", str(shared) if given is None else given)
        yield


@pytest.fixture(autouse=True)
def least_effort(request):
    """Most tests run each program for a moment, so nothing is optimised unless the test's marks ask for it."""
    find, compile_options, quick = program._find, compiler.get_compile_options, options(Effort.QUICK)

    def find_quick(function, arguments, effort, *others):
        runs_long = request.node.get_closest_marker("runs_long") and effort is not Effort.QUICK
        return find(function, arguments, Effort.SLIGHT if runs_long else Effort.QUICK, *others)

    def quick_options(*arguments, env_options_overrides=None, **others):
        """For a plain `jax.jit`, as in the pure functions. JAX has no public way to set its options for a while."""
        return compile_options(*arguments, env_options_overrides=env_options_overrides or quick, **others)

    with pytest.MonkeyPatch.context() as patch:
        if not (request.node.get_closest_marker("optimised") or request.config.getoption("--optimised")):
            patch.setattr(program, "_find", find_quick)
            patch.setattr(compiler, "get_compile_options", quick_options)
        yield


@pytest.fixture(autouse=True)
def few_programs():
    """The tests' own uses of `jax.jit` could exhaust the process's memory mappings too."""
    program._make_room()
