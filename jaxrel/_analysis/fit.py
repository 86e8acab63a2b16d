"""Fitting a model to strengths and stresses."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self, final

import numpy as np

from .._data.sample import Sample
from .._errors import FitError, InputError, choice, confidence_level, doubt, instance, number
from .._fitting.front import Fitted, fit_samples
from .._fitting.solution import Solution
from .._io.tables.table import Table, Tabular
from .._methods.base import NotEstimatedError, ShippedMethod
from .._methods.likelihood.mle import MLE
from .._methods.own import as_method
from .._methods.pivots.pivotal import Pivotal
from .._methods.resampling.bootstrap import Bootstrap
from .._model.model import AnyModel, Model, with_data
from .._numerics.status import VALID_AT_A_VALUE, Status
from .._quantities.parameter import Parameter
from .._quantities.reliability import checked_quantity
from .._runtime.fingerprints import edited
from .._runtime.settings import float64_defaults
from .analysis import Analysis, Unfitted
from .hypotheses import (
    ALTERNATIVES,
    FittedSamples,
    HypothesisTest,
    SharingTest,
    likelihood_ratio,
    normal_p_value,
    ratio_against,
    ratio_without_batches,
    sharing_test,
    tested_names,
)
from .residuals import doubts_about_pooling, residual_table
from .result import Result, parameter_table, warnings_of
from .rows import check_fitted_rows, check_rows_of_residuals

_PIVOTAL_DRAWS = 20_000
_SHARING_LEVEL = 0.05


class AbstractFit(Analysis, Tabular):
    """What all fits have.

    Attributes:
        params, std_errors: Dicts by parameter name.
        covariance: The inverse of the observed information, in the order of `params`.
        log_likelihood: At the maximum.
        warnings: Reasons to doubt the fit, with those from reading its data. Each was issued as an `EstimateWarning`
            when it arose, and every result of this fit has it too.
    """

    def __init__(self, fitted: Fitted, samples: Sequence[Sample], is_said_independent: bool) -> None:
        super().__init__(fitted.solution.model, samples, fitted.samples, is_said_independent)
        self._maximum, self._fingerprints, self._at_values = fitted.solution, fitted.fingerprints, fitted.at_values
        self._doubts = (*fitted.doubts, *doubts_about_pooling(self._model, fitted.samples, fitted.solution))
        self.params = self._estimates = fitted.params
        self.std_errors: dict[str, float] = fitted.std_errors
        self.covariance: np.ndarray = fitted.covariance
        self.log_likelihood = float(fitted.solution.log_likelihood)

    def _check_rows(self) -> None:
        super()._check_rows()
        check_fitted_rows(self._maximum)
        if not self._is_said_independent:
            check_rows_of_residuals(self._maximum, self._fitted_samples)

    def _why_outdated(self) -> str | None:
        if not self._fingerprints:
            return None
        with float64_defaults():
            names = edited(self._fingerprints, self._maximum.model.fingerprints())
        cause = f"Since this fit was made, you have edited {' and '.join(names)}, or a value that is read there."
        return f"{cause} Fit the data again." if names else None

    @property
    def _solution(self) -> Solution:
        """The maximum, for further work. It is refused if it belongs to a family as that was before an edit."""
        if why := self._why_outdated():
            raise InputError(why)
        return self._maximum

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.params) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of recorded values as the sample size.

        It is NaN for a `CustomModel`, whose sample size is not known.
        """
        if self._model.own_likelihood:
            return math.nan
        return (
            math.log(sum(sample._size for sample in self._given_samples)) * len(self.params) - 2 * self.log_likelihood
        )

    def intervals(self, method: Any = None, level: float = 0.95, seed: int = 0) -> Table:
        """Each parameter's estimate, standard error and interval by `method`, which is `MLE()` by default.

        >>> import jaxrel
        >>> row = jaxrel.fit(jaxrel.Model("chen", shared=["beta"]), jaxrel.datasets.load("musa")).intervals().rows[2]
        >>> row["parameter"], round(row["lower"], 3), round(row["upper"], 3)
        ('beta', 0.201, 0.246)
        """
        method, level = as_method(MLE() if method is None else method), confidence_level(level)
        estimation, outcomes = self._estimation(method, level, seed), {}
        for name in self.params:
            try:
                outcomes[name] = estimation.of(Parameter(name))
            except NotEstimatedError as error:
                refusal = error
        if not outcomes:
            raise refusal
        return parameter_table(outcomes, level, list(self.params), self._warnings_with(method))

    def test(self, quantity: Any, null: float, alternative: str = "two-sided", method: Any = None) -> HypothesisTest:
        """Test that a quantity, or a system's R, has the value `null`.

        The p-value is under a level just where the method's bound at that level excludes `null`.

        >>> import jaxrel
        >>> fit = jaxrel.fit(jaxrel.Model("chen", shared=["beta"]), jaxrel.datasets.load("musa"))
        >>> round(fit.test(jaxrel.SOutOfK(3, 6), null=0.5, alternative="greater").p_value, 3)
        0.03

        Args:
            alternative: "two-sided"; or "greater" or "less", if the quantity is to be shown to be so.
            method: An `MLE` with any interval but the exact one. By default the test is by r*. Its `side` plays no
                part.
        """
        method, alternative = (
            as_method(MLE() if method is None else method),
            choice("alternative", alternative, ALTERNATIVES),
        )
        if not isinstance(method, MLE):
            raise InputError(f"{method._label()} has no test. Use MLE(), or compare its bound with the null value.")
        method, quantity, null = (
            MLE(method.interval, method.information),
            self._checked(quantity),
            number("null", null),
        )
        name = f"R of {quantity}" if quantity._is_reliability else str(quantity)
        is_of_dependence = isinstance(quantity, Parameter) and quantity.name == self._model.dependence_name
        if is_of_dependence and self._model.dependence._checked(null) in self._model.dependence._edges:
            return self._test_at_an_edge(null, alternative)
        if not (domain := quantity._domain(self._model)).contains(null):
            raise InputError(f"The null value of the {name} must be {domain}; got {null:g}.")
        self._refuse_at_a_value("This test", f"Compare a bound with the null value. {VALID_AT_A_VALUE}")
        estimation = self._estimation(method, 0.95, 0)
        found = estimation.of(quantity, lambda problem: method._tester(problem, null).with_finish()).found
        status, statistic = Status(int(found.status)), float(found.details)
        label = method._label_of_a_test(estimation.problem(quantity), status)
        for text in (warnings := warnings_of(label, quantity, status)):
            doubt(text)
        other = {"two-sided": "another value", "greater": "a greater one", "less": "a lesser one"}[alternative]
        return HypothesisTest(
            hypothesis=f"Test that the {name} has the value {null:.15g}, against {other}",
            method=label,
            statistic=statistic,
            p_value=normal_p_value(statistic, alternative),
            warnings=self._warnings_with(method, warnings),
        )

    def residuals(self) -> Table:
        """A row for each value, with its covariates and its place in its own fitted distribution, as a normal score.

        Under a right model the residuals are standard normal at every condition. A batch is taken at its likeliest
        effect, so they show the spread within batches.
        """
        return residual_table(self._solution, self._fitted_samples, self.warnings)

    def test_batches(self, of: str | None = None) -> HypothesisTest:
        """The likelihood-ratio test of whether the batches differ.

        Its p-value allows for the statistic's being 0 half of the time (Self and Liang, 1987). With few batches it is
        cautious, so a large p-value is no reason to pool them.

        Args:
            of: The side or type, if several have batches.
        """
        model = self._model
        names = {side.role: name for side in model.sides for name in side.names if name in model.between_batches}
        if not names:
            raise InputError(
                "This model estimates no spread between batches. Give it a jaxrel.Batch among its effects."
            )
        name = names[choice("side with batches,", of, names)] if of or len(names) > 1 else min(names.values())
        statistic, freedom, p_value = ratio_without_batches(self._solution, self._given_samples, name)
        return HypothesisTest(
            hypothesis=f"Test that the batches are alike, so that {name} is 0",
            method="likelihood ratio, on an edge",
            statistic=statistic,
            p_value=p_value,
            degrees_of_freedom=freedom,
            warnings=self.warnings,
        )

    def _method_for_a_bound(self, side: str) -> ShippedMethod:
        if not self._at_values:
            return super()._method_for_a_bound(side)
        pivotal = Pivotal(_PIVOTAL_DRAWS, side)
        return pivotal if self._applies(pivotal, Parameter(self._at_values[0])) else Bootstrap("t", side=side)

    def _test_of_dependence(self, null: float, hypothesis: str) -> HypothesisTest:
        statistic, freedom, p_value = ratio_against(self._solution, self._given_samples, null)
        is_on_an_edge = null in self._model.dependence._edges
        return HypothesisTest(
            hypothesis=hypothesis,
            method="likelihood ratio" + (", on an edge" if is_on_an_edge else ""),
            statistic=statistic,
            p_value=p_value,
            degrees_of_freedom=freedom,
            warnings=self._warnings_without([Status.AT_AN_EDGE]),
        )

    def _test_at_an_edge(self, null: float, alternative: str) -> HypothesisTest:
        name, inward = self._model.dependence_name, "greater" if null == self._model.dependence._edges[0] else "less"
        if alternative not in (inward, "two-sided"):
            raise InputError(f"{name} cannot be {alternative} than {null:g}. Use alternative={inward!r}.")
        return self._test_of_dependence(null, f"Test that {name} has the value {null:g}, against one that is {inward}")

    def test_against(self, larger: Any) -> HypothesisTest:
        """The likelihood-ratio test of this fit against one of a larger model, which holds this one, to the same data.

        `larger` may be a list of fits that divide the data among them. So this asks whether two batches differ:

        >>> import jaxrel
        >>> first, second = [1.0, 2.0, 3.0], [4.0, 8.0, 12.0]
        >>> apart = [jaxrel.fit_sample("exponential", batch) for batch in (first, second)]
        >>> round(jaxrel.fit_sample("exponential", first + second).test_against(apart).statistic, 4)
        2.6777
        """
        fits = list(larger) if isinstance(larger, list | tuple) else [larger]
        for each in fits:
            instance("larger", each, AbstractFit, "jaxrel.fit(model, data), or a list of fits")
        smaller, *others = (
            FittedSamples(each._solution, each._given_samples, each._at_values) for each in (self, *fits)
        )
        statistic, freedom, p_value = likelihood_ratio(smaller, others)
        return HypothesisTest(
            hypothesis=f"Test of a model with {len(self.params)} parameters, against one with {freedom} more",
            method="likelihood ratio",
            statistic=statistic,
            p_value=p_value,
            degrees_of_freedom=freedom,
            warnings=tuple(dict.fromkeys(text for each in (self, *fits) for text in each.warnings)),
        )

    def _table(self, title: str, notes: Iterable[str] = ()) -> Table:
        rows = [
            {"parameter": name, "estimate": value, "std_error": self.std_errors[name]}
            for name, value in self.params.items()
        ]
        bic = "" if math.isnan(self.bic) else f", BIC {self.bic:.2f}"
        criteria = f"Log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}{bic}."
        names = ", ".join(self._at_values)
        skewed = [f"Estimated by the nearest value, and so with an error that is not normal: {names}."] if names else []
        return Table(rows, title=title, notes=[criteria, *skewed, *notes], warnings=self.warnings)

    def _record(self) -> dict[str, Any]:
        return {
            "params": self.params,
            "std_errors": self.std_errors,
            "covariance": self.covariance.tolist(),
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
            "bic": self.bic,
            "warnings": list(self.warnings),
        }

    def _warn(self) -> Self:
        for text in self._own_warnings:
            doubt(text)
        return self


@final
class Fit(AbstractFit):
    """A model fitted by maximum likelihood: `params`, `std_errors`, `covariance`, `log_likelihood`, `aic`, `bic`.

    Attributes:
        sharing_test: The likelihood-ratio test of the shared parameters; None if there is none, or it cannot be made.
    """

    model: Any

    def __init__(self, model: AnyModel, data: Any, optimizer: str = "newton") -> None:
        joint, taken = with_data(model, data)
        super().__init__(
            fit_samples(joint, samples := joint.samples_of(taken), optimizer), samples, model._is_said_independent
        )
        self.model = model._for_covariates(self._maximum.observed) if isinstance(model, Model) else model
        self.data = data
        self.sharing_test: SharingTest | None = None
        with contextlib.suppress(FitError, InputError):  # A side may have no fit of its own.
            self.sharing_test = sharing_test(self._model, taken, self.log_likelihood, self._at_values)
        if (test := self.sharing_test) and test.p_value < _SHARING_LEVEL:
            self._doubts += (
                f"The data reject a common {' and '.join(test.parameters)} (p = {test.p_value:.2g}), so estimates and "
                "limits that assume one may be far off. Fit the sides apart with shared=(), or --shared none.",
            )

    @property
    def kendalls_tau(self) -> float:
        """Kendall's tau of two values that the model joins. It is 0 if the model has no dependence."""
        model = self._model
        return (
            model.dependence.kendalls_tau((model.known | self.params)[model.dependence_name])
            if model.dependence
            else 0.0
        )

    def test_independence(self) -> HypothesisTest:
        """The likelihood-ratio test of independence, against the model's dependence.

        Where independence is an edge of the dependence's range, the statistic is 0 half of the time, and the p-value
        allows for that (Self and Liang, 1987). A tie that a common shock explains gives a p-value of 0.
        """
        if self._model.dependence_name not in self.params:
            raise InputError(
                "This model estimates no dependence. Fit one that does: Model(..., dependence=jaxrel.Copula('frank'))."
            )
        dependence = self._model.dependence
        return self._test_of_dependence(dependence._independence, f"Test of independence, against the {dependence}")

    def _sharing_notes(self) -> list[str]:
        if not (names := " and ".join(tested_names(self._model, self.data))):
            return []
        if (test := self.sharing_test) is None:
            return [f"The shared {names} cannot be tested: one side has no fit on its own."]
        text = (
            f"Likelihood-ratio test of the shared {names}: {test.statistic:.2f} on {test.degrees_of_freedom} df, "
            f"p = {test.p_value:.2g}."
        )
        return [text]

    def table(self) -> Table:
        if own := self._model.own_likelihood:
            return self._table(f"Model: {self.model}\nData: {own.shape}")
        table = self._table(f"Model: {self.model}\nData: {self.data}", self._sharing_notes())
        if not (name := self._model.dependence_name):
            return table
        value = (self._model.known | self.params)[name]
        tau = f"{name} = {value:.6g} gives Kendall's tau = {self.kendalls_tau:.4g}."
        return Table(table.rows, title=table.title, notes=[tau, *table.notes], warnings=table.warnings)

    def _record(self) -> dict[str, Any]:
        if self._model.own_likelihood:
            return {"model": str(self.model), "known": self.model.known, **super()._record()}
        return {
            "model": {"strength": self._model.strength_name, "stress": self._model.stress_name},
            "shared": self._model.sharing if isinstance(self._model.sharing, dict) else list(self.model.shared),
            "known": self.model.known,
            **(
                {"effects": {x: list(map(str, own)) for x, own in self.model.effects.items()}}
                if self.model.effects
                else {}
            ),
            **(
                {"dependence": str(self.model.dependence), "kendalls_tau": self.kendalls_tau}
                if self.model.dependence
                else {}
            ),
            "values": {role: sample._size for role, sample in self.data._samples.items()},
            "censoring": {role: sample._censoring for role, sample in self.data._samples.items()},
            **super()._record(),
            "sharing_test": self.sharing_test and self.sharing_test._asdict(),
        }


def fit(model: AnyModel, data: Any, *, optimizer: str = "newton") -> Fit:
    """Fit `model` by maximum likelihood, in float64. No start values or rescaling are needed.

    >>> import jaxrel
    >>> round(jaxrel.fit(jaxrel.Model("chen", shared=["beta"]), jaxrel.datasets.load("musa")).params["beta"], 5)
    0.22895

    Args:
        data: A `Data`; or for a `CustomModel`, whatever its likelihood takes.
        optimizer: "newton" is damped Newton, with optax's L-BFGS as its fallback. "lbfgs" starts with L-BFGS.
            Either way, Newton's test decides whether the end point is a maximum.

    Returns:
        The `Fit`. If nothing failed, and `known=` leaves the family one unknown parameter, there is no maximum but
        there is a bound. The result then has `estimate` and `estimates` alone, which give it for `MLE(side="lower")`.

    Raises:
        InputError: A value lies outside its family's support, or the model does not describe how the values in a row
            go together.
        FitError: The likelihood has no maximum, or none was reached.
    """
    found = fit_if_possible(model, data, optimizer)
    return found._warn() if isinstance(found, Fit) else for_its_bound(found)


def for_its_bound(unfitted: Unfitted) -> Any:
    """What stands in for a fit where nothing failed and a shape was given as known. Otherwise it raises the error."""
    model = unfitted._model
    sides = (side for side in model.sides if set(side.names) & set(model.names))
    if unfitted.error and not (unfitted.has_a_bound and any(set(side.names) & set(model.known) for side in sides)):
        raise unfitted.error
    return unfitted


def _unfitted(model: AnyModel, data: Any, error: FitError | None = None) -> Unfitted:
    joint, taken = with_data(model, data)
    return Unfitted(joint, joint.samples_of(taken), model._is_said_independent, error)


def fit_if_possible(model: AnyModel, data: Any, optimizer: str = "newton") -> Fit | Unfitted:
    """The fit, with no warning issued; or what stands in for it. It raises if the model does not describe the rows."""
    try:
        found: Fit | Unfitted = Fit(model, data, optimizer)
    except FitError as error:
        found = _unfitted(model, data, error)
    found._check_rows()
    return found


def estimate(model: AnyModel, data: Any, system: Any, method: Any = None, level: float = 0.95, seed: int = 0) -> Result:
    """`fit(model, data).estimate(system, method)`, but with no need of a maximum if the method has none.

    Those are `MPS`, `MinimumDistance` and their percentile `Bootstrap`; `Pivotal`; `Nonparametric`; and the Bayesian
    methods when they are given a prior, except `Lindley` at the MLE. Here ten units all outlast their test:

    >>> import jaxrel
    >>> survivors = jaxrel.Data(jaxrel.Sample([100.0] * 10, censored=[True] * 10))
    >>> model, prior = jaxrel.Model("exponential", stress=50.0), {"strength.rate": jaxrel.Gamma(1, 200)}
    >>> round(jaxrel.estimate(model, survivors, jaxrel.SOutOfK(1, 1), jaxrel.Bayes(prior)).value, 4)
    0.96
    """
    method = as_method(MLE() if method is None else method)
    fitted: Analysis = _unfitted(model, data)
    checked_quantity(system, fitted._model)
    if method._traits.needs_fit:
        fitted = fit_if_possible(model, data)
    result = fitted.estimate(system, method, level, seed)
    for text in fitted._own_warnings:
        if text in result.warnings:
            doubt(text)
    return result
