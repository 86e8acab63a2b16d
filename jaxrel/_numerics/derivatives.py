"""A function's value together with its derivatives in one forward-mode pass, and rules for those that JAX lacks."""

import functools
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.dtypes import float0
from jax.flatten_util import ravel_pytree

from .._errors import InputError
from .._runtime.settings import numpy_promotion
from .blocks import in_blocks
from .gathering import gathered

T = TypeVar("T")
Function = Callable[[Array, Any], Array]

_DIRECTIONS = 32  # In which the constants are moved at once.


def _once_more(function: Callable[[Array], list[Any]]) -> Callable[[Array], list[Any]]:
    def extended(x: Array) -> list[Any]:
        def along(direction: Array) -> tuple[list[Any], Any]:
            known, tangents = jax.jvp(function, (x,), (direction,))
            return known, tangents[-1]

        if x.size == 1:  # Without a direction axis, XLA shares the work of all orders.
            known, highest = along(jnp.ones_like(x))
            return [*known, jax.tree.map(lambda leaf: leaf[..., None], highest)]
        known, highest = jax.vmap(along, out_axes=(None, -1))(jnp.eye(x.size, dtype=x.dtype))
        return [*known, highest]

    return extended


def derivatives(function: Callable[[Array], Any], x: Array, order: int) -> list[Any]:
    """[f, f', ..., f^(order)] at the vector `x`. Each order appends one axis to every output."""

    def series(point: Array) -> list[Any]:
        return [function(point)]

    extended: Callable[[Array], list[Any]] = series
    for _ in range(order):
        extended = _once_more(extended)
    return extended(x)


def _in_moving_leaves(function: Callable[[Any], Any], tree: Any, tangents: Any) -> tuple[Any, list[Any], list[Any]]:
    """`function` as one of just those leaves of `tree` that have a tangent; and those leaves, with their tangents."""
    (leaves, structure), tangents = jax.tree.flatten(tree), jax.tree.leaves(tangents)
    places = [i for i, each in enumerate(tangents) if not isinstance(each, SymbolicZero) and each.dtype != float0]

    def of_moving(moving: list[Any]) -> Any:
        given = dict(zip(places, moving, strict=True))
        return function(jax.tree.unflatten(structure, [given.get(i, leaf) for i, leaf in enumerate(leaves)]))

    return of_moving, [leaves[i] for i in places], [tangents[i] for i in places]


def implicitly(solve: Callable[..., T], near: Callable[..., Callable[..., T]]) -> Callable[..., T]:
    """`solve`, with derivatives that come from the equations that it solves, and not from its iterations.

    `near(solution, *arguments)` gives a function of like arguments that has the same first derivative there, such as
    one step of Newton's method. It is traced only if a derivative is taken.
    """

    @jax.custom_jvp
    def solved(*arguments: Any) -> T:
        return solve(*arguments)

    @numpy_promotion()
    def rule(arguments: Any, tangents: Any) -> tuple[T, Any]:
        nearby = near(solution := solved(*arguments), *arguments)
        function, moving, changes = _in_moving_leaves(lambda given: nearby(*given), arguments, tangents)
        return solution, jax.jvp(function, (moving,), (changes,))[1]

    solved.defjvp(rule, symbolic_zeros=True)
    return solved


def without_derivative(tree: T, why: str) -> T:
    """`tree` as it is. To ask for a derivative through it raises an error that says `why`."""

    def refuse(*_: Any) -> NoReturn:
        raise InputError(why)

    return implicitly(lambda tree: tree, refuse)(tree)


def without_second_derivative(x: Array, why: str) -> Array:
    """`x` as it is. To ask for a second derivative through it raises an error that says `why`."""
    same = jax.custom_jvp(lambda x: x)
    same.defjvp(lambda at, change: (same(*at), change[0] * (1 + 0 * without_derivative(at[0], why))))
    return same(x)


def stop_gradient_unless(condition: Array, tree: T) -> T:
    """`tree`, which has derivatives only if `condition` holds. Otherwise not even a NaN gets back through it."""
    return jax.tree.map(lambda leaf: jnp.where(condition, leaf, jax.lax.stop_gradient(leaf)), tree)


def _change_with_constants(series: Callable[[Any], list[Array]], constants: Any, tangents: Any) -> list[Array] | None:
    """The tangent of `series` from those of the constants, if any has one.

    It is found from the whole Jacobian, so that reverse mode serves too.
    """
    function, moving, changes = _in_moving_leaves(series, constants, tangents)
    if not moving:
        return None
    flat, unravel = ravel_pytree(moving)

    def along(place: Array) -> list[Array]:
        return jax.jvp(function, (moving,), (unravel((jnp.arange(flat.size) == place).astype(flat.dtype)),))[1]

    slopes = in_blocks(along, jnp.arange(flat.size), min(flat.size, _DIRECTIONS))
    return [jnp.tensordot(ravel_pytree(changes)[0], each, 1) for each in slopes]


def from_series(
    series: Callable[[int, Array, Any], list[Array]], has_data: bool = False
) -> Callable[[Array, Any], Array]:
    """The function of (x, constants) whose `derivatives` to any order are `series(order, x, constants)`.

    However it is differentiated, forward or in reverse, `series` runs once, at the highest order. So it may loop.

    Args:
        has_data: Whether the constants hold data or known parameters, in which a user may differentiate. `series` must
            then have forward derivatives in them. Otherwise they are taken to have no tangent.
    """

    @functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
    def tower(order: int, x: Array, constants: Any) -> list[Array]:
        return series(order, x, constants)

    @numpy_promotion()
    def rule(order: int, primals: Any, tangents: Any) -> Any:
        if isinstance(tangents[0], SymbolicZero):
            found = tower(order, *primals)
            changes = list(map(jnp.zeros_like, found))
        else:
            *found, _ = higher = tower(order + 1, *primals)
            changes = [jnp.sum(each * tangents[0], axis=-1) for each in higher[1:]]
        at_x = functools.partial(series, order, primals[0])
        more = _change_with_constants(at_x, primals[1], tangents[1]) if has_data else None
        return found, list(map(jnp.add, changes, more)) if more else changes

    tower.defjvp(rule, symbolic_zeros=True)
    return lambda x, constants: tower(0, x, constants)[0]


def _series_of(function: Function, order: int, x: Array, constants: Any) -> list[Array]:
    return derivatives(lambda at: function(at, constants), x, order)


def forward_only(
    function: Function, x: Array, constants: Any, has_data: bool = False, careful: Function | None = None
) -> Array:
    """function(x, constants), with derivatives of either mode, though it has forward ones alone, as a loop has.

    Where it gives a NaN, a `careful` function takes its place. That is `gathered`, except for derivatives in the data.
    """

    def series(order: int, at: Array, fixed: Any) -> list[Array]:
        found = _series_of(function, order, at, fixed)
        if careful is None:
            return found
        again = functools.partial(_series_of, careful, order)
        mended = implicitly(
            lambda needed, found, *given: gathered(needed, again, given, found, one_in=16),
            lambda *_: lambda needed, found, *given: when(needed, lambda: again(*given), found),
        )
        return mended(jnp.any(jnp.isnan(found[0])), found, at, fixed)

    return from_series(series, has_data)(x, constants)


def forward_only_in_both(function: Callable[[Array, Array, Any], Array], x: Array, y: Array, constants: Any) -> Array:
    """`forward_only` in a vector x and a number y. Under `vmap`, what depends on one of them alone is still shared."""

    def series(order: int, _: Array, at: tuple[Array, Array, Any]) -> list[Array]:
        return derivatives(lambda by: function(at[0] + by[:-1], at[1] + by[-1], at[2]), jnp.zeros(x.size + 1), order)

    return from_series(series)(jnp.append(x, y), (x, y, constants))


def with_reverse_curvature(function: Callable[[Any, Any], Array], tree: Any, constants: Any) -> Array:
    """The number function(tree, constants), whose derivatives in `tree` all come from its gradient in reverse mode.

    A Hessian in p numbers then takes p passes, where forward mode alone takes p squared.
    """
    vector, unravel = ravel_pytree(tree)

    def series(order: int, at: Array, fixed: Any) -> list[Array]:
        def value(at: Array) -> Array:
            return function(unravel(at), fixed)

        if not order:
            return [value(at)]
        first, *higher = derivatives(jax.value_and_grad(value), at, order - 1)
        return [*first, *(each[1] for each in higher)]

    return from_series(series, has_data=True)(vector, constants)


@jax.custom_batching.custom_vmap
def _anywhere(condition: Array) -> Array:
    """The condition; or under `vmap`, whether it holds for any member of the batch."""
    return condition


@_anywhere.def_vmap
def _in_any_member(size: int, is_batched: Any, condition: Array) -> tuple[Array, bool]:
    return _anywhere(jnp.any(condition)), False


def when(needed: Array, compute: Callable[[], Any], otherwise: Any) -> Any:
    """The result of `compute` if it is `needed`. Unlike `cond`, it does no work under `vmap` if none is.

    Without the barrier, XLA would always run a `compute` that is elementwise, however large its arrays.
    """
    found = jax.lax.cond(_anywhere(needed), lambda: jax.lax.optimization_barrier(compute()), lambda: otherwise)
    return jax.tree.map(functools.partial(jnp.where, needed), found, otherwise)


def only_if(needed: Array, function: Function, x: Array, constants: Any) -> Array:
    """The number function(x, constants), `gathered` where it is needed, and else 0. It has derivatives in x."""

    @from_series
    def guarded(order: int, x: Array, fixed: Any) -> list[Array]:
        blank = [jnp.zeros((x.size,) * i, x.dtype) for i in range(order + 1)]
        return gathered(fixed[0], functools.partial(_series_of, function, order), (x, fixed[1]), blank, one_in=16)

    return guarded(x, (needed, constants))
