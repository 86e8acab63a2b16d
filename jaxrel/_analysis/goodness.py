"""Fitting one sample alone, and testing that fit."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.sample import Sample, checked_sample, padded
from .._errors import FitError, InputError, whole
from .._families.interval import Point
from .._families.registry import family as find_family
from .._fitting.front import Fitted, fit_samples, observe
from .._fitting.solution import Solution, solve
from .._joint import model_of_one_sample
from .._model import FamilyLike
from .._numerics.blocks import repeat
from .._numerics.compiling import SMALL, jitted, side_by_side
from .._numerics.keys import MOST_SEED, key_from, seed_words
from .._numerics.logspace import LOG_ZERO
from .._numerics.pytree import replace
from .._observed.observed import Observed
from .._parameterisation import Side
from .._programs.settings import front
from .._progress import waiting
from .._tables.table import Table, Tabular
from .asking import Unfitted
from .fit import AbstractFit, for_its_bound

TESTS = {"ks": "Kolmogorov-Smirnov", "ad": "Anderson-Darling", "cvm": "Cramer-von Mises"}
_MOST_RESAMPLES = 10**7


def _statistics(fit: Solution) -> Array:
    (side,), (sample,) = fit.model.sides, fit.observed

    def tails(point: Point) -> tuple[Array, Array]:
        params = sample.conditioned_params(side.params(fit.model.values_at(fit.free)))
        log_p, log_q = sample.conditioned_family(side.family)._tails(point, params)
        return jnp.maximum(log_p, LOG_ZERO), jnp.maximum(log_q, LOG_ZERO)

    return sample.sampler.distances(sample, tails)


def _resampled_statistics(fit: Solution, units: Any, seed: Array, resamples: int) -> Array:
    fit = replace(fit, observed=observe(fit.model, [units[0]], [units[1]]))

    def once(key: Array, _: None) -> Array:
        drawn: tuple[Observed, ...] = fit.model.draw(fit.model.values_at(fit.free), fit.observed, key)
        again = solve(fit.model, drawn, fit.free)
        return jnp.where(again.status == 0, _statistics(again), jnp.nan)

    return repeat(once, key_from(seed), resamples, fit.observed[0].size)


@final
@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
class GoodnessOfFit(Tabular):
    """Tests of one sample's fit.

    Attributes:
        statistics, p_values: Dicts with the keys "ks", "ad" and "cvm". The p-values come from a parametric bootstrap
            that refits each resample, drawn under the sample's own scheme.
        classical_ks_p_value: From Kolmogorov's law, which takes the parameters as known and so is too large. NaN
            unless the sample is complete.
        resamples, failed_resamples: Those without a fit are left out. If over a tenth are, the p-values are NaN.
    """

    title: str
    statistics: dict[str, float]
    p_values: dict[str, float]
    classical_ks_p_value: float
    resamples: int
    failed_resamples: int

    def table(self) -> Table:
        rows = [
            {
                "test": name,
                "statistic": self.statistics[key],
                "bootstrap_p": self.p_values[key],
                "classical_p": self.classical_ks_p_value if key == "ks" else math.nan,
            }
            for key, name in TESTS.items()
        ]
        error = max(math.sqrt(p * (1 - p) / self.resamples) for p in self.p_values.values())
        chance = "" if math.isnan(error) else f", Monte Carlo error up to {error:.2g}"
        notes = [
            f"bootstrap_p allows for estimation and censoring ({self.resamples:,} resamples{chance}). "
            "classical_p takes the parameters as known, and flatters the fit."
        ]
        if self.failed_resamples:
            verdict = "too many for a p-value" if math.isnan(self.p_values["ks"]) else "which were left out"
            notes.append(f"{self.failed_resamples:,} resamples have no fit, {verdict}.")
        return Table(rows, title=self.title, notes=notes, digits=4)


@final
class SampleFit(AbstractFit):
    """One family fitted to one sample: `params`, `std_errors`, `covariance`, `log_likelihood`, `aic`, `bic`.

    It has `estimate`, `estimates`, `intervals`, `test` and `test_against` as a `Fit` does, where no stress is needed.
    """

    def __init__(self, sample: Sample, fitted: Fitted) -> None:
        super().__init__(fitted, [sample])
        self.family, self.sample = fitted.solution.model.sides[0].family, sample

    def table(self) -> Table:
        return self._table(f"Family: {self.family.name}\nData: {self.sample._describe()}")

    def distances(self) -> dict[str, float]:
        """The Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises statistics, as "ks", "ad" and "cvm".

        A failure at zero, or at a fitted threshold, makes the second infinite whatever the fit, so it is then NaN.
        """
        with front():
            program = jitted(_statistics, self.sample._slots()[0].size <= SMALL, edition=self.family._edition())
            found = program(self._solution)
        at_zero = self.family.support[0] in self.sample._failures()[0] or self._at_values
        return dict(zip(TESTS, np.asarray(found).tolist(), strict=True)) | ({"ad": math.nan} if at_zero else {})

    def goodness_of_fit(self, resamples: int = 2000, seed: int = 0) -> GoodnessOfFit:
        """The three statistics with bootstrap p-values. docs/schemes.md says what they compare under a scheme."""
        from scipy.stats import kstwo

        resamples, seed = whole("resamples", resamples, 10, _MOST_RESAMPLES), whole("seed", seed, 0, MOST_SEED)
        statistics, units = self.distances(), padded(self._fitted_samples[0]._expanded())
        if why := units[0].sampler.why_no_draws():
            raise InputError(f"{why} So there is no p-value. Use distances(), jaxrel.compare or plots.cdf.")
        with waiting("Testing the fit"), front():
            fit = replace(self._solution, observed=())
            program = jitted(_resampled_statistics, False, 3, edition=fit.model.edition(units[:1]))
            resampled = np.asarray(program(fit, units, seed_words(seed), resamples))
        valid = resampled[~np.isnan(resampled).any(axis=1)]
        # Where the fit leaves a statistic no freedom, as with two values, rounding must not decide the comparison.
        p_values = (1 + np.sum(valid >= (1 - 1e-9) * np.array(list(statistics.values())), axis=0)) / (1 + len(valid))
        complete = units[0].sampler.complete
        return GoodnessOfFit(
            title=f"Goodness of fit of {self.family.name}: {self.sample._describe()}",
            statistics=statistics,
            p_values={
                key: float(p) if len(valid) >= 0.9 * resamples and not math.isnan(statistics[key]) else math.nan
                for key, p in zip(TESTS, p_values, strict=True)
            },
            classical_ks_p_value=float(kstwo.sf(statistics["ks"], self.sample._size)) if complete else math.nan,
            resamples=resamples,
            failed_resamples=resamples - len(valid),
        )


def tests_by_side(fit: AbstractFit, resamples: int, seed: int) -> dict[str, GoodnessOfFit | str]:
    """The tests of each side's family, fitted to that sample alone; or the reason why there are none."""
    model = fit._model

    def tests(pair: tuple[Side, Sample]) -> GoodnessOfFit | str:
        side, sample = pair
        if model.dependence and side.role in model.types and sample.values.shape[1:] > (1,):
            return "No test of fit, since that takes the values as independent. Judge it by a plot, such as cdf."
        try:
            return fit_sample(side.family, sample, known=side.params(model.known)).goodness_of_fit(resamples, seed)
        except (FitError, InputError) as error:
            return f"No test of fit. {error}"

    pairs = model.paired(fit._given_samples)
    return {side.role: found for (side, _), found in zip(pairs, side_by_side(tests, pairs), strict=True)}


def fit_sample(
    family: FamilyLike, sample: Any, *, known: Mapping[str, Any] | None = None, optimizer: str = "newton"
) -> SampleFit:
    """Fit `family` to one `Sample`, or to plain values, by maximum likelihood.

    >>> import jaxrel
    >>> round(jaxrel.fit_sample("chen", jaxrel.datasets.load("musa").strength).distances()["ks"], 4)
    0.1442

    If nothing failed, a known shape still gives a bound, as it does for `fit`.
    """
    found = fit_sample_if_possible(family, sample, known, optimizer)
    return found._warn() if isinstance(found, SampleFit) else for_its_bound(found)


def fit_sample_if_possible(family: FamilyLike, sample: Any, known: Any, optimizer: str) -> SampleFit | Unfitted:
    """The fit, with no warning issued; or what stands in for it."""
    sample, model = checked_sample("sample", sample), model_of_one_sample(find_family(family), known)
    try:
        return SampleFit(sample, fit_samples(model, [sample], optimizer))
    except FitError as error:
        return Unfitted(model, [sample], error)
