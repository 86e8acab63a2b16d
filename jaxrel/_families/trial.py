"""A dry run of a user's family, so that a formula JAX cannot trace fails with a plain message."""

import functools

import jax
import numpy as np

from .._errors import untraceable
from .._programs.settings import front
from .base import AbstractFamily
from .registry import is_shipped


@functools.lru_cache(maxsize=256)
def try_family(family: AbstractFamily) -> None:
    """Raise if the family's functions cannot be traced."""
    if is_shipped(family):
        return

    def use(z: jax.Array, params: dict[str, jax.Array]) -> object:
        point = family._support.point_from_free(z)
        return family._log_density(point, params), family._tails(point, params), family._closed_inverse(z, z, params)

    try:
        with front():
            jax.eval_shape(use, np.zeros(3), dict.fromkeys(family.parameters, np.ones(())))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise untraceable(f"the family {family.name}") from error
