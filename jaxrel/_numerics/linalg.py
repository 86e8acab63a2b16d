"""Work with small matrices, unrolled so that `vmap` turns them into vector arithmetic.

Unrolled work grows with the cube of the size, and so does the time to compile it. Larger matrices are taken in loops.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_LEAST_PIVOT = 1e-12
_MOST_UNROLLED = 8


class Factors(NamedTuple):
    """L D L' of a symmetric matrix. Where that is not positive definite, D is made positive."""

    lower: Any  # The entries below the diagonal, as lists by row; or for a large matrix, an array with zeros elsewhere.
    pivots: Any
    definite: Array

    def solve(self, vector: Array) -> Array:
        """The inverse matrix times `vector`, or times each column of a matrix."""
        size = len(self.pivots)
        if size == 0:
            return vector
        if size > _MOST_UNROLLED:
            forward = _substituted(self.lower, vector.reshape(size, -1)) / self.pivots[:, None]
            return _substituted(self.lower.T[::-1, ::-1], forward[::-1])[::-1].reshape(vector.shape)
        x = [vector[i] for i in range(size)]
        for i in range(size):
            x[i] = x[i] - sum(self.lower[i][j] * x[j] for j in range(i))
        for i in reversed(range(size)):
            x[i] = x[i] / self.pivots[i] - sum(self.lower[j][i] * x[j] for j in range(i + 1, size))
        return jnp.stack(x)

    def inverse(self) -> Array:
        return self.solve(jnp.eye(len(self.pivots)))

    def root(self) -> Array:
        """The lower triangular square root: Cholesky's factor."""
        size = len(self.pivots)
        if size > _MOST_UNROLLED:
            return (self.lower + jnp.eye(size)) * jnp.sqrt(self.pivots)
        unit = [[*row, 1.0] + [0.0] * (size - 1 - len(row)) for row in self.lower]
        return jnp.array(unit) * jnp.sqrt(jnp.stack(self.pivots))

    def log_determinant(self) -> Array:
        return jnp.sum(jnp.log(jnp.asarray(self.pivots, float)))


def _substituted(lower: Array, columns: Array) -> Array:
    """The x with (I + lower) x = columns."""
    return jax.lax.fori_loop(0, len(lower), lambda i, x: x - lower[:, i, None] * x[i], columns)


def _least_pivot(diagonal: Array) -> Array:
    return _LEAST_PIVOT * jnp.abs(diagonal) + 1e-300


def _factorized_in_a_loop(matrix: Array) -> Factors:
    places, least = np.arange(len(matrix)), _least_pivot(jnp.diag(matrix))

    def eliminate(rest: Array, i: Array) -> tuple[Array, tuple[Array, Array]]:
        pivot = jnp.maximum(jnp.abs(rest[i, i]), least[i])
        column = jnp.where(places > i, rest[:, i], 0.0) / pivot
        return rest - pivot * column[:, None] * column, (column, rest[i, i])

    columns, pivots = jax.lax.scan(eliminate, matrix, jnp.asarray(places))[1]
    return Factors(columns.T, jnp.maximum(jnp.abs(pivots), least), jnp.all(pivots > least))


def factorize(matrix: Array) -> Factors:
    """Factor `matrix`. Each pivot is judged against its own diagonal entry, so the units of a row do not matter."""
    if len(matrix) > _MOST_UNROLLED:
        return _factorized_in_a_loop(matrix)
    lower: list[list[Array]] = []
    pivots: list[Array] = []
    definite = jnp.bool_(True)
    for i in range(matrix.shape[0]):
        row: list[Array] = []
        for j in range(i):
            row.append((matrix[i, j] - sum(row[c] * lower[j][c] * pivots[c] for c in range(j))) / pivots[j])
        pivot = matrix[i, i] - sum(row[c] * row[c] * pivots[c] for c in range(i))
        least = _least_pivot(matrix[i, i])
        definite &= pivot > least
        lower.append(row)
        pivots.append(jnp.maximum(jnp.abs(pivot), least))
    return Factors(lower, pivots, definite)


def determinant(matrix: Array) -> Array:
    """That of any small square matrix, by elimination with partial pivoting.

    Beyond three rows JAX's own calls LAPACK, and a program that does so must be traced again in each process.
    """
    if len(matrix) in (2, 3):
        return jnp.linalg.det(matrix)
    places = np.arange(len(matrix))

    def eliminate(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Rows stay in place, and the column to be cleared is moved to the front."""
        rest, is_left, result = state
        best = jnp.argmax(jnp.where(is_left, jnp.abs(rest[:, 0]), -1.0))
        row = jnp.sum(jnp.where((places == best)[:, None], rest, 0.0), axis=0)
        sign = jnp.prod(jnp.where(is_left & (places < best), -1.0, 1.0))
        rest -= rest[:, :1] / jnp.where(row[0] == 0, 1.0, row[0]) * row[None]
        return jnp.roll(rest, -1, axis=1), is_left & (places != best), result * sign * row[0]

    return jax.lax.fori_loop(0, len(matrix), eliminate, (matrix, places >= 0, jnp.ones((), matrix.dtype)))[2]


def product(left: Array, right: Array) -> Array:
    """The matrix product of two small matrices, as elementwise work that fuses under `vmap`."""
    if left.shape[1] > _MOST_UNROLLED:
        return left @ right
    terms = (left[:, i, None] * right[None, i, :] for i in range(left.shape[1]))
    return sum(terms, jnp.zeros((left.shape[0], right.shape[1])))


def quadratic_form(matrix: Array, vector: Array) -> Array:
    """vector' matrix vector."""
    return jnp.sum(vector[:, None] * matrix * vector[None, :])
