"""What the methods that take a prior have in common."""

import abc
from typing import ClassVar, Self

import jax.numpy as jnp

from ..._fitting.solution import Solution
from ..._numerics.pytree import replace
from ..base import Method, Setting
from .priors import Priors, check_priors
from .propriety import Tails, dies_out_with_failures, surely_dies_out, tails_of


class Bayesian(Method, abc.ABC):
    """A method with a prior. Unless its posterior surely dies out, each data set is tested for that."""

    prior: Priors

    _tested: ClassVar[bool] = True  # `_prepare` sets these two on a copy.
    _if_few: ClassVar[bool] = False
    _takes_padding: ClassVar[bool] = True
    _takes_counts: ClassVar[bool] = True

    def _prepare(self, setting: Setting) -> Self:
        check_priors(self.prior, setting.model)
        random = any(layout.design.may_lack_failures for layout in setting.layouts)
        if_few = random and dies_out_with_failures(self.prior, setting)
        return replace(self, _tested=self._needs_test(setting), _if_few=if_few)

    def _needs_test(self, setting: Setting) -> bool:
        return not surely_dies_out(self.prior, setting)

    def _tails(self, fit: Solution) -> Tails:
        return tails_of(fit, self.prior, self._if_few) if self._tested else Tails(jnp.bool_(False), jnp.bool_(False))
