"""What the methods that take a prior have in common."""

import abc
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from ..._fitting.criteria import searched_optimum, short_of_the_values
from ..._fitting.solution import Solution
from ..._numerics.fallback import Fallback
from ..._numerics.pytree import Partial, is_traced
from ..._numerics.status import Status
from ..base import ShippedMethod, opened
from ..estimator import Step, Summary, Traits
from ..problem import Problem
from .losses import Loss
from .priors import Priors, check_priors, fingerprints_of_priors, log_prior
from .propriety import FIRM_SHAPE, ProprietyTest, dies_out_with_failures, has_proper_prior, surely_dies_out


class Bayesian(ShippedMethod, abc.ABC):
    """A method with a prior. Unless its posterior surely dies out, each data set is tested for that."""

    prior: Priors
    loss: Loss

    @property
    def _traits(self) -> Traits:
        """The default prior is flat in the logs, so the posterior then has a mode only where the likelihood has."""
        return Traits(
            needs_maximum=not self.prior,
            takes_counts=True,
            takes_effects=True,
            takes_own_likelihood=True,
            needs_a_clear_trend=True,
            integrates=True,
        )

    def _check(self, problem: Problem) -> None:
        check_priors(self.prior, problem.model)
        self.loss._check(problem._replace(model=opened(problem.model)))

    def _needs_test(self, problem: Problem) -> bool:
        return not surely_dies_out(self.prior, problem)

    def _propriety_test(self, problem: Problem) -> ProprietyTest:
        if not problem.can_retry and is_traced((self, problem.layouts)):  # It is within a method of the user's.
            return ProprietyTest(True, False)
        if Fallback.OWN_START in problem.fallback:
            return ProprietyTest(not has_proper_prior(self.prior, problem.model, FIRM_SHAPE), False)
        may_lack = any(layout.sampler.may_lack_failures for layout in problem.layouts)
        return ProprietyTest(self._needs_test(problem), may_lack and dies_out_with_failures(self.prior, problem))

    def _with_prior(self, function: Callable[..., Any], problem: Problem, **options: Any) -> Step:
        """The step of `function`, with the options `prior` and `test` added."""
        compute = Partial(function, prior=self.prior, test=self._propriety_test(problem), **options)
        return Step(compute, fingerprints_of_priors(self.prior, problem.model))

    def _under_loss(self, function: Callable[..., Summary], **options: Any) -> Step:
        """The step of `function`, with the option `loss` added."""
        return Step(
            Partial(function, loss=self.loss._in_a_program(), **options), self.loss._fingerprints(), is_light=True
        )

    def _own_start(self, problem: Problem) -> Step:
        return Step(Partial(_posterior_mode, prior=self.prior), fingerprints_of_priors(self.prior, problem.model))


def log_posterior_at(fit: Solution, prior: Priors, free: Array) -> Array:
    """The log posterior at a free vector, as a density in the model's own parameters."""
    return fit.log_likelihood_at(free) + log_prior(prior, fit.model, fit.model.params_at(free))


def _posterior_mode(fit: Solution, key: Array, *, prior: Priors) -> Solution:
    def density(free: Array) -> Array:
        return log_posterior_at(fit, prior, free) + jnp.sum(fit.model.log_slopes(free))

    if fit.model.jumping_thresholds:  # The mode lies on a bound. In coordinates without one, it is sought later.
        return short_of_the_values(fit)
    return searched_optimum(density, fit, Status.NO_MODE)


class PeakApproximation(Bayesian, abc.ABC):
    """An approximation from the posterior's derivatives at a peak. It never meets mass that is far out."""

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(is_asymptotic=True)

    def _needs_test(self, problem: Problem) -> bool:
        return super()._needs_test(problem) and not has_proper_prior(self.prior, problem.model)

    def _expanding(self, function: Callable[..., Any], problem: Problem, **options: Any) -> Step:
        """`_with_prior`, with the option `quantity` added."""
        step = self._with_prior(function, problem, quantity=problem.evaluator(), **options)
        return step._replace(fingerprints=step.fingerprints + problem.fingerprints())
