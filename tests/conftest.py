import jax
import pytest


@pytest.fixture(autouse=True)
def float64():
    """The pure functions follow the caller's precision. Tests of the front in float32 switch this off again."""
    with jax.enable_x64(True):
        yield
