"""The likelihood with every power that has a closed-form maximum maximised out.

Given the baseline, a power family's log-likelihood is n log(alpha) - alpha T + sum(log |H'|), with n failures and T
the weighted sum of H. So alpha = n / T. This holds for proportional hazards while only log f and log S appear, and for
reversed hazards while only log f and log F do.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.observed import Observed
from .._model.joint import JointModel
from .._model.side import Side
from .._numerics.logspace import as_float
from .._numerics.newton import Bounds
from .._numerics.types import Real


class PowerSums(NamedTuple):
    """All that a sample says about its power, at one baseline."""

    failures: Array
    log_total: Array
    log_derivatives: Array
    exponent: Real


def own_power(model: JointModel, side: Side) -> str | None:
    """The name of this side's power, if it has one that is neither known nor shared."""
    name = (form := side.family._power) and side.name_of(form.parameter)
    return name if name in model.own_names(side) else None


def closed_power(model: JointModel, side: Side, sample: Observed) -> str | None:
    """`own_power`, if the sample's likelihood is of gamma form in it."""
    name = None if model.dependence and sample.row else own_power(model, side)
    return name if name and sample.sampler.has_gamma_likelihood(side.power.is_reversed) else None


def power_sums(side: Side, sample: Observed, values: Mapping[str, Array]) -> PowerSums:
    power, params = sample.conditioned_family(side.family)._power, sample.conditioned_params(side.params(values))
    assert power
    return PowerSums(
        sample.failures,
        power.log_total(sample.point, sample.units, params),
        sample.over_failures(power.log_derivative(sample.point, params)),
        power.exponent(params),
    )


class Reduction:
    """A split of the free vector into some powers, at most one a side, and the `rest`."""

    def __init__(self, model: JointModel, observed: Sequence[Observed], powers: Iterable[str | None]) -> None:
        self.model, self.observed = model, observed
        self.parts = list(zip(model.sides, observed, powers, strict=False))
        self.powers = [power for _, _, power in self.parts if power]
        self.rest = [name for name in model.names if name not in self.powers]
        self.logarithmic = np.array(list(map(model.has_no_unit, self.rest)), dtype=bool)

    def values(self, rest: Array) -> dict[str, Array]:
        """The known parameters and those of `rest`."""
        return self.model.with_known(self.model.params_at(rest, self.rest))

    def with_dependence(self, log_likelihood: Array, values: Mapping[str, Array]) -> Array:
        """The log-likelihood from that under independence. The sides with a power that is split off are not joined."""
        return log_likelihood + self.model.log_gain(values, self.observed) if self.model.dependence else log_likelihood

    @property
    def bounds(self) -> Bounds | None:
        """Those of the rest. The coordinate that has them is the last."""
        bounds = self.model.bounds
        return bounds and (bounds[0][len(self.powers) :], bounds[1][len(self.powers) :])

    def rest_of(self, free: Array) -> Array:
        return free[np.array([self.model.names.index(name) for name in self.rest], dtype=int)]

    def join(self, rest: Array, powers: Any) -> Array:
        """The rows of both, in the order of the model's names."""
        rows = dict(zip(self.rest, rest, strict=True)) | dict(zip(self.powers, powers, strict=True))
        return as_float([rows[name] for name in self.model.names])


class Profile(Reduction):
    """The function that the solver climbs."""

    def __init__(self, model: JointModel, observed: Sequence[Observed]) -> None:
        powers = (closed_power(model, side, sample) for side, sample in model.paired(observed))
        super().__init__(model, observed, powers)

    def __call__(self, rest: Array) -> tuple[Array, Array]:
        """The profile log-likelihood, and the logs of the powers that reach it."""
        values = self.values(rest)
        total, log_powers = as_float(0), []
        for side, sample, power in self.parts:
            if power is None:
                total += sample.log_likelihood(side.family, side.params(values))
                continue
            sums = power_sums(side, sample, values)
            log_alpha = jnp.log(sums.failures) - sums.log_total
            total += sums.log_derivatives + sums.failures * (log_alpha - 1)
            log_powers.append(log_alpha / sums.exponent)
        return self.with_dependence(total, values), as_float(log_powers)

    def value(self, rest: Array) -> Array:
        return self(rest)[0]

    def conditional_variances(self, rest: Array) -> Array:
        """The variance of each free coordinate given `rest`: 1 / n for log(alpha), and zero for the rest itself."""
        values = self.values(rest)
        sums = [power_sums(side, sample, values) for side, sample, power in self.parts if power]
        return self.join(jnp.zeros_like(rest), [1 / (entry.failures * entry.exponent**2) for entry in sums])
