"""Fitting one sample alone, and testing how well a fit describes each of its samples."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.observed import Observed
from .._data.sample import Sample, checked_sample
from .._errors import FitError, InputError, whole
from .._families.interval import Point
from .._families.registry import family as find_family
from .._fitting.front import fit_samples, observe
from .._fitting.solution import Solution, solve
from .._io.tables.table import Table, Tabular
from .._model.joint import JointModel, model_of_one_sample
from .._model.model import FamilyLike, says_independent
from .._model.side import Side
from .._numerics.blocks import repeat
from .._numerics.keys import MOST_SEED, key_from, seed_words
from .._numerics.logspace import LOG_ZERO
from .._numerics.pytree import replace
from .._runtime.compiling import effort_for, jitted, side_by_side
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from .analysis import Unfitted
from .fit import AbstractFit, for_its_bound
from .workload import FIT_PASSES, effort_for_workload

TESTS = {"ks": "Kolmogorov-Smirnov", "ad": "Anderson-Darling", "cvm": "Cramer-von Mises"}
_MOST_RESAMPLES = 10**7


def _statistics(fit: Solution) -> Array:
    """A row of distances for each sample."""

    def distances(side: Side, sample: Observed) -> Array:
        def tails(point: Point) -> tuple[Array, Array]:
            params = sample.sampler.fitted_params(sample, side.family, side.params(fit.model.values_at(fit.free)))
            log_p, log_q = sample.conditioned_family(side.family)._tails(point, params)
            return jnp.maximum(log_p, LOG_ZERO), jnp.maximum(log_q, LOG_ZERO)

        return sample.sampler.distances(sample, tails)

    return jnp.stack([distances(*pair) for pair in fit.model.paired(fit.observed)])


def _resampled_statistics(fit: Solution, units: Any, seed: Array, resamples: int) -> Array:
    fit = replace(fit, observed=observe(fit.model, *units))

    def once(key: Array, _: None) -> Array:
        drawn: tuple[Observed, ...] = fit.model.draw(fit.model.values_at(fit.free), fit.observed, key)
        again = solve(fit.model, drawn, fit.away_from_zero(fit.free))
        return jnp.where(again.status == 0, _statistics(again), jnp.nan)

    return repeat(once, key_from(seed), resamples)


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
        warnings: Those of the data and the fit.
    """

    title: str
    statistics: dict[str, float]
    p_values: dict[str, float]
    classical_ks_p_value: float
    resamples: int
    failed_resamples: int
    warnings: tuple[str, ...] = ()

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
        return Table(rows, title=self.title, notes=notes, warnings=self.warnings, digits=4)


@final
class SampleFit(AbstractFit):
    """One family fitted to one sample: `params`, `std_errors`, `covariance`, `log_likelihood`, `aic`, `bic`.

    It has `estimate`, `estimates`, `intervals`, `test` and `test_against` as a `Fit` does, where no stress is needed.
    """

    def __init__(self, model: JointModel, sample: Sample, is_said_independent: bool, optimizer: str = "newton") -> None:
        super().__init__(fit_samples(model, [sample], optimizer), [sample], is_said_independent)
        self.family, self.sample = self._model.sides[0].plain.family, sample

    def table(self) -> Table:
        return self._table(f"Family: {self.family.name}\nData: {self.sample._describe()}")

    def distances(self) -> dict[str, float]:
        """The Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises statistics, as "ks", "ad" and "cvm".

        A failure at zero, or at a fitted threshold, makes the second infinite whatever the fit, so it is then NaN.
        """
        return _distances(self)[0]

    def goodness_of_fit(self, resamples: int = 2000, seed: int = 0) -> GoodnessOfFit:
        """The three statistics with bootstrap p-values. docs/schemes.md says what they compare under a scheme."""
        return _tests(self, resamples, seed)[0]


def _distances(fit: AbstractFit) -> list[dict[str, float]]:
    """The statistics of each sample."""
    solution, samples = fit._solution, fit._given_samples
    with float64_defaults():
        effort = effort_for(sum(sample._slots()[0].size for sample in samples))
        rows = np.asarray(jitted(_statistics, effort, fingerprints=solution.model.fingerprints())(solution)).tolist()
    found = [dict(zip(TESTS, row, strict=True)) for row in rows]
    for own, (side, sample) in zip(found, fit._model.paired(samples), strict=True):
        if side.family.support[0] in sample._failures()[0] or set(side.names) & set(fit._at_values):
            own["ad"] = math.nan
    return found


def _tests(fit: AbstractFit, resamples: int, seed: int) -> list[GoodnessOfFit]:
    """The tests of each sample. Every resample draws all the samples from the fit, and fits the whole model again."""
    from scipy.stats import kstwo

    resamples, seed = whole("resamples", resamples, 10, _MOST_RESAMPLES), whole("seed", seed, 0, MOST_SEED)
    model, distances = fit._model, _distances(fit)
    layouts, values = model.padded_slots([sample._expanded() for sample in fit._fitted_samples])
    for why in filter(None, (layout.sampler.why_no_draws() for layout in layouts)):
        raise InputError(f"{why} So there is no p-value. Use distances(), jaxrel.compare or plots.cdf.")
    with waiting("Testing the fit"), float64_defaults():
        size = sum(layout.size for layout in layouts)
        effort = effort_for_workload(resamples * FIT_PASSES * size, size, is_brief=False)
        program = jitted(_resampled_statistics, effort, 3, fingerprints=model.fingerprints(layouts))
        solution = replace(fit._solution, observed=())
        resampled = np.asarray(program(solution, (layouts, values), seed_words(seed), resamples))

    def of_one(place: int, side: Side, sample: Sample) -> GoodnessOfFit:
        statistics, valid = distances[place], resampled[~np.isnan(resampled[:, place]).any(axis=1), place]
        # Where the fit leaves a statistic no freedom, as with two values, rounding must not decide the comparison.
        p_values = (1 + np.sum(valid >= (1 - 1e-9) * np.array(list(statistics.values())), axis=0)) / (1 + len(valid))
        is_classical = layouts[place].sampler.complete and not model.dependence
        return GoodnessOfFit(
            title=f"Goodness of fit of {side.family.name}: {sample._describe()}",
            statistics=statistics,
            p_values={
                key: float(p) if len(valid) >= 0.9 * resamples and not math.isnan(statistics[key]) else math.nan
                for key, p in zip(TESTS, p_values, strict=True)
            },
            classical_ks_p_value=float(kstwo.sf(statistics["ks"], sample._size)) if is_classical else math.nan,
            resamples=resamples,
            failed_resamples=resamples - len(valid),
            warnings=fit.warnings,
        )

    return [of_one(place, *pair) for place, pair in enumerate(model.paired(fit._given_samples))]


def tests_by_side(fit: AbstractFit, resamples: int, seed: int) -> dict[str, GoodnessOfFit | str]:
    """The tests of how well this fit describes each sample; or the reason why there are none.

    Where the sides have nothing in common, a sample's own fit is its part of the whole, and so it is tested alone.
    """
    model = fit._model
    pairs = model.paired(fit._given_samples)

    def tests(group: Sequence[tuple[Side, Sample]]) -> Sequence[GoodnessOfFit | str]:
        side, sample = group[0]
        try:
            part = fit
            if len(group) < len(pairs):
                part = SampleFit(model.of_one_side(side), sample, fit._is_said_independent)
            return [dataclasses.replace(each, warnings=fit.warnings) for each in _tests(part, resamples, seed)]
        except (FitError, InputError) as error:
            return [f"No test of fit. {error}"] * len(group)

    are_linked = model.dependence or set(model.shared) & set(model.names)
    found = side_by_side(tests, [pairs] if are_linked else [[pair] for pair in pairs])
    return dict(zip((side.role for side, _ in pairs), (each for group in found for each in group), strict=True))


def fit_sample(
    family: FamilyLike,
    sample: Any,
    *,
    known: Mapping[str, Any] | None = None,
    optimizer: str = "newton",
    dependence: str | None = None,
    effects: Mapping[str, Any] | None = None,
) -> SampleFit:
    """Fit `family` to one `Sample`, or to plain values, by maximum likelihood.

    >>> import jaxrel
    >>> round(jaxrel.fit_sample("chen", jaxrel.datasets.load("musa").strength).distances()["ks"], 4)
    0.1442

    If nothing failed, a known shape still gives a bound, as it does for `fit`. A matrix whose rows are plainly
    dependent is refused, unless `dependence` is "independent". `effects` are as for `Model`, by the family's own
    names for its parameters.
    """
    found = fit_sample_if_possible(family, sample, known, optimizer, says_independent(dependence), effects)
    return found._warn() if isinstance(found, SampleFit) else for_its_bound(found)


def fit_sample_if_possible(
    family: FamilyLike, sample: Any, known: Any, optimizer: str, is_said_independent: bool, effects: Any = None
) -> SampleFit | Unfitted:
    """The fit, with no warning issued; or what stands in for it. It raises if the rows are plainly dependent."""
    sample, model = checked_sample("sample", sample), model_of_one_sample(find_family(family), known, effects)
    try:
        found: SampleFit | Unfitted = SampleFit(model, sample, is_said_independent, optimizer)
    except FitError as error:
        found = Unfitted(model, [sample], is_said_independent, error)
    found._check_rows()
    return found
