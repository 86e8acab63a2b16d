"""How a standard error falls with the sample size, by the expected information."""

import contextlib
import math
from collections.abc import Callable
from typing import final

import numpy as np

from .._data.plan import Plan
from .._errors import InputError
from .assumed import Assumed, Expansion
from .information import covariance_from, expected_of, too_little

ENDLESS = 1e9  # A sample size that stands for infinity.


@final
class LargeSample:
    """The information of the sides that grow with n is taken to be proportional to n, near the size last `measured`.

    Attributes:
        fixed: The sides that do not grow.
        is_proportional: Whether the information has indeed grown in proportion. It does not if n only adds survivors.
    """

    def __init__(self, truth: Assumed, expansion: Expansion, plan: Callable[[int], Plan], n: int, other: int) -> None:
        self.truth, self.gradient, self.plan = truth, expansion.gradient, plan
        first, second = (plan(size)._by_role() for size in (n, other))
        self.fixed = [role for role in first if first[role] == second.get(role)]
        if len(self.fixed) == len(first):
            raise InputError("The plan does not change with n. Write it as in lambda n: jaxrel.Plan(n, 35).")
        self.expected, self.measured, self.is_proportional = expected_of(truth, plan(n)), n, True
        if math.isnan(self.error(n)):
            raise too_little(self.expected)

    def measure(self, n: int) -> None:
        """Take the information at this size, if there is any."""
        if self.expected.batches is not None:  # Joined rows are alike, and each size would compile anew.
            return
        before, foreseen = (self.expected, self.measured), self.error(n)
        with contextlib.suppress(InputError):
            self.expected, self.measured = expected_of(self.truth, self.plan(n)), n
        if math.isnan(self.error(n)):
            self.expected, self.measured = before
        self.is_proportional &= self.error(n) < 1.5 * foreseen

    def _grows(self, sides: str) -> bool:
        """`sides` is a role, or those of samples that are joined."""
        return sides not in self.fixed and not set(sides.split(" and ")) <= set(self.fixed)

    def error(self, n: float) -> float:
        """The standard error of the quantity's coordinate."""
        parts = self.expected.information.items()
        information = np.sum([own * n / self.measured if self._grows(role) else own for role, own in parts], axis=0)
        return math.sqrt(covariance_from(information) @ self.gradient @ self.gradient)

    @property
    def least_error(self) -> float:
        """That which no sample size gets below."""
        return next(error for n in (ENDLESS, 1e6, self.measured) if not math.isnan(error := self.error(n)))

    def size_for(self, error: float) -> float:
        """The sample size that has this standard error. It is infinite if there is none."""
        if not error > self.least_error:
            return math.inf
        low, high = 0.5, ENDLESS
        while high > low * (1 + 1e-6):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.error(middle) > error else (low, middle)
        return high
