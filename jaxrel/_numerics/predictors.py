"""A sum over units of terms that depend on many coefficients, but only through a few linear predictors.

Each unit's term is differentiated in the predictors alone, and the chain rule does the rest. So the dear functions in
a term cost the same however many coefficients there are.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .derivatives import from_series

_MOST_FUSED = 8  # The coefficients of one predictor. For more, a product of matrices is faster than a sum of products.

Terms = Callable[[Sequence[Array], Any], Array]
"""Maps the predictors and some constants to a term for each unit. A predictor is one number, or one for each unit."""


def _differentiated(function: Callable[[list[Array]], Array], place: int) -> Callable[[list[Array]], Array]:
    """The derivative of each unit's term in its own value of the predictor at `place`."""

    def slopes(at: list[Array]) -> Array:
        def moved(own: Array) -> Array:
            return function([*at[:place], own, *at[place + 1 :]])

        return jax.jvp(moved, (at[place],), (jnp.ones_like(at[place]),))[1]

    return slopes


def sum_of_terms(terms: Terms, coefficients: Array, designs: Sequence[Array | None], constants: Any) -> Array:
    """The sum, which has derivatives of any order in the coefficients, and in the designs and constants too.

    Each predictor has a design with a row for each of its coefficients and a column for each unit; or None, if it is
    one coefficient as it stands. `coefficients` has theirs one after another.
    """
    cuts = np.cumsum([1 if design is None else len(design) for design in designs])[:-1]

    def series(order: int, at: Array, given: tuple[Sequence[Array | None], Any]) -> list[Array]:
        designs, pairs = given[0], zip(jnp.split(at, cuts), given[0], strict=True)
        predictors = [own[0] if design is None else jnp.sum(own[:, None] * design, axis=0) for own, design in pairs]

        @functools.cache
        def by_unit(places: tuple[int, ...]) -> Array:
            return functools.reduce(_differentiated, places, lambda own: terms(own, given[1]))(predictors)

        def derivative(rank: int, places: tuple[int, ...] = ()) -> Array:
            """The part of that derivative whose first axes run over the coefficients of these predictors."""
            if len(places) < rank:
                blocks = [derivative(rank, (*places, place)) for place in range(len(designs))]
                return jnp.concatenate(blocks, axis=len(places))
            products = by_unit(tuple(sorted(places)))
            for turn, design in enumerate((designs[place] for place in places), 1):
                if turn == rank and design is not None and len(design) > _MOST_FUSED:
                    return products @ design.T
                products = products[..., None, :] if design is None else products[..., None, :] * design
            return jnp.sum(products, axis=-1)

        return [derivative(rank) for rank in range(order + 1)]

    return from_series(series, has_data=True)(coefficients, (tuple(designs), constants))
