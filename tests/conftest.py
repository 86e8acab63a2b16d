import jax
import pytest

from jaxrel._programs.program import _make_room

# The strictest settings that a user might choose. Within its own functions jaxrel returns to JAX's defaults;
# a test that calls the core directly does so with `lenient`.
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


@pytest.fixture(autouse=True)
def float64():
    """The pure functions follow the caller's precision. Tests of the front in float32 switch this off again."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True, scope="session")
def own_cache(tmp_path_factory):
    """Each run starts with no compiled programs, and leaves the user's alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXREL_CACHE_DIR", str(tmp_path_factory.mktemp("programs")))
        yield


@pytest.fixture(autouse=True)
def few_programs():
    """The tests' own uses of `jax.jit` could exhaust the process's memory mappings too."""
    _make_room()
