"""How a pure fit or estimate ended."""

from typing import Any

import numpy as np
from jax import Array

from .._errors import InputError
from .._numerics.pytree import Module, is_traced
from .._numerics.status import Status, has_value


class WithStatus(Module):
    """A result that says how it ended."""

    status: Array

    @property
    def ok(self) -> Array:
        """Whether it has its numbers. If so, a `status` other than 0 is a reason to doubt them."""
        return has_value(self.status)


def explain(status: Any) -> Any:
    """The cause that a status stands for, and the remedy. It is empty for 0. An array of statuses gives a list.

    >>> import jaxrel
    >>> jaxrel.pure.explain(12).partition(".")[0]
    'A sample has no failure, so the likelihood has no maximum'
    """
    if is_traced(status):
        raise InputError("explain gives text, so it cannot run under jit or vmap. Return the status, and explain it.")
    codes = np.asarray(status)
    if codes.dtype.kind not in "iu" or not np.isin(codes, list(Status)).all():
        raise InputError(f"explain takes the status of a pure fit or estimate, as in fit.status; got {status!r:.60}.")
    return np.vectorize(lambda code: Status(code).message, otypes=[object])(codes).tolist()
