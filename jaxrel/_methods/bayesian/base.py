"""What the methods that take a prior have in common."""

import abc
from collections.abc import Callable
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from ..._fitting.criteria import searched_optimum
from ..._fitting.solution import Solution
from ..._model import Model
from ..._numerics.pytree import replace
from ..._numerics.status import Status
from ..._programs.editions import Edition
from ..._systems.base import System
from ..base import Method, Setting
from ..care import Care
from .losses import Loss
from .priors import Priors, check_priors, edition_of_priors, log_prior
from .propriety import (
    FIRM_SHAPE,
    Tails,
    check_cost,
    dies_out_with_failures,
    has_proper_prior,
    surely_dies_out,
    tails_of,
)


class Bayesian(Method, abc.ABC):
    """A method with a prior. Unless its posterior surely dies out, each data set is tested for that."""

    prior: Priors
    loss: Loss

    _tested: ClassVar[bool] = True  # `_prepare` sets these three on a copy.
    _if_few: ClassVar[bool] = False
    _firm: ClassVar[float] = 0.0  # 1 if the prior alone settles the test. As a float, it tells no programs apart.
    _takes_padding: ClassVar[bool] = True
    _takes_counts: ClassVar[bool] = True

    def _prepare(self, setting: Setting) -> Self:
        check_priors(self.prior, setting.model)
        random = any(layout.sampler.may_lack_failures for layout in setting.layouts)
        if_few = random and dies_out_with_failures(self.prior, setting)
        firm = float(has_proper_prior(self.prior, setting.model, FIRM_SHAPE))
        return replace(self, _tested=self._needs_test(setting), _if_few=if_few, _firm=firm)

    def _prepare_parameters(self, setting: Setting) -> Self:
        self.loss._check_parameters(setting.model)
        return self._prepare(setting)

    def _edition(self, model: Model, system: System, example_fit: Callable[[], Solution]) -> Edition:
        return edition_of_priors(self.prior, model)

    def _needs_test(self, setting: Setting) -> bool:
        return not surely_dies_out(self.prior, setting)

    def _tails(self, fit: Solution) -> Tails:
        return tails_of(fit, self.prior, self._if_few) if self._tested else Tails(jnp.bool_(False), jnp.bool_(False))

    @property
    def _needs_maximum(self) -> bool:
        """The default prior is flat in the logs, so the posterior then has a mode only where the likelihood has."""
        return not self.prior

    def _with_care(self, care: Care) -> Self:
        return replace(self, _alone=True, _tested=not self._firm, _if_few=False) if Care.START in care else self

    def _log_posterior(self, fit: Solution, free: Array) -> Array:
        """As a density in the model's own parameters."""
        return fit.log_likelihood_at(free) + log_prior(self.prior, fit.model, fit.model._params(free))

    def _stand_in(self, fit: Solution) -> Solution:
        def density(free: Array) -> Array:
            return self._log_posterior(fit, free) + jnp.sum(fit.model._log_slopes(free))

        return searched_optimum(density, fit, Status.NO_MODE)


class Expansion(Bayesian, abc.ABC):
    """An approximation from the posterior's derivatives at a peak. It never meets mass that is far out."""

    @property
    def _is_asymptotic(self) -> bool:
        return True

    def _needs_test(self, setting: Setting) -> bool:
        return super()._needs_test(setting) and not has_proper_prior(self.prior, setting.model)

    def _is_light(self, setting: Setting) -> bool:
        return setting.reliability_footprint < 100_000

    def _cost(self, setting: Setting) -> float:
        each = 2 * setting.likelihood_cost + setting.reliability_cost
        return len(setting.model.names) ** 2 * each + self._tested * check_cost(setting)

    def _footprint(self, setting: Setting) -> int:
        return 2 * len(setting.model.names) ** 3 * setting.size + 64 * setting.reliability_footprint
