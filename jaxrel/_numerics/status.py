"""How a pure computation ended. The core returns these codes; the front turns them into errors and warnings."""

import enum
import functools
import operator
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp


class Status(enum.IntEnum):
    """Codes below 100 are failures. From 100 on, the result stands but is flagged. Saved studies hold the codes."""

    OK = 0
    NO_MAXIMUM = 1
    STALLED = 2
    NOT_FINITE = 3
    OUT_OF_RANGE = 4
    NO_LIMIT = 5
    NO_MODE = 6
    POSTERIOR_UNRESOLVED = 7
    RESAMPLES_FAILED = 8
    NO_DATA = 9
    NO_VALUE = 10
    NO_POSTERIOR = 11
    NO_FAILURE = 12
    NO_OPTIMUM = 13
    NOT_MONOTONE = 14
    NO_PEAK = 15
    OUTSIDE_SUPPORT = 16
    NO_INTERIOR_MAXIMUM = 17
    TOO_FEW_VALUES = 18
    NODES_LEFT_OUT = 19
    NO_LEAST_LOSS = 20
    NO_SERIES_AT_AN_EDGE = 21
    INVALID_AT_A_VALUE = 22
    INVALID_DATA = 23
    UNIDENTIFIED = 24
    NEGATIVE_DEPENDENCE = 25
    TOO_IRREGULAR = 26
    ONLY_A_LOCAL_MAXIMUM = 27
    CERTAIN = 28
    DEPENDENT_ROWS = 29
    NO_CLEAR_TREND = 30
    NO_SPREAD_OF_BATCHES = 31
    WRONG_SAMPLER = 32
    PEAKS_IN_A_BATCH = 33
    OUTSIDE_UNIT_INTERVAL = 100
    SOME_RESAMPLES_FAILED = 101
    CONSERVATIVE = 102
    BEYOND_RANGE = 103
    LOCAL_MAXIMUM = 104
    IMPROPER_POSTERIOR = 105
    UNMODIFIED_ROOT = 106
    PIVOT_AT_EDGE = 107
    IRREGULAR = 108
    NO_WIDTH = 109
    ESTIMATE_OUTSIDE_INTERVAL = 110
    LARGE_CORRECTION = 111
    AT_AN_EDGE = 112
    THRESHOLD_AT_A_VALUE = 113

    @property
    def message(self) -> str:
        """The cause, and what to do about it."""
        return _MESSAGES[self]


UNFITTED = (
    Status.NO_MAXIMUM,
    Status.STALLED,
    Status.NOT_FINITE,
    Status.OUT_OF_RANGE,
    Status.NO_FAILURE,
    Status.NO_INTERIOR_MAXIMUM,
)
"""The ways in which a fit of valid data fails."""
HOPELESS = Status.NO_FAILURE, Status.OUTSIDE_SUPPORT, Status.PEAKS_IN_A_BATCH
"""The failures that no other start can mend."""
OF_THE_INTERVAL = Status.CONSERVATIVE, Status.NO_WIDTH, Status.ESTIMATE_OUTSIDE_INTERVAL, Status.THRESHOLD_AT_A_VALUE
"""The flags that say nothing against the estimate itself."""
# A result holds one status. These are the ones that give way to a graver flag.
MILDER_THAN_A_FAULTY_INTERVAL = Status.OK, Status.SOME_RESAMPLES_FAILED
MILDER_THAN_AN_EDGE = Status.OK, Status.SOME_RESAMPLES_FAILED, Status.UNMODIFIED_ROOT
MILDER_THAN_A_LOCAL_MAXIMUM = Status.OK, Status.ESTIMATE_OUTSIDE_INTERVAL, Status.LARGE_CORRECTION, Status.AT_AN_EDGE

REFUSALS = {
    Status.IRREGULAR: Status.TOO_IRREGULAR,
    Status.LOCAL_MAXIMUM: Status.ONLY_A_LOCAL_MAXIMUM,
    Status.NO_WIDTH: Status.CERTAIN,
}
"""The flags which say that the limits do not hold, and the failure that each becomes where no method was named."""

VALID_AT_A_VALUE = (
    "Use Pivotal() for a Pareto or two-parameter exponential sample; or for any family, Bayes, MCMC or Bootstrap('t')."
)
_IMPROPER = (
    "The posterior is improper, or nearly so: toward an edge of the parameters' domain it does not die out within the "
    "range of floats. {}Give each parameter a proper prior, such as a jaxrel.Gamma with a shape of 0.1 or more."
)
_LOCAL = (
    "The fit is only a local maximum: the likelihood is higher toward the edge of the parameters' domain, where it has "
    "no maximum. {}Try a simpler family, fix a parameter with known=, or add data."
)
_IRREGULAR = (
    "The fitted law rises from an unknown end of its support no more gently than a Weibull law of shape 2, as an "
    "extreme-value law does at a shape of -0.5 or less. {}Use Bootstrap('percentile', estimator=MPS()), or fix the "
    "parameters that set that end with known=."
)
_NO_WIDTH = (
    "The interval has no width, which claims a certainty that no sample can give. That happens where a fitted "
    "threshold lies beyond the stress, or R is too near 0 or 1 to be followed. {}Nonparametric() gives a cautious "
    "bound."
)
_NO_INTERVAL = "No interval from the likelihood holds there. "
_FOR_THE_ESTIMATE = " For the estimate all the same, use MLE('logit')."
_MESSAGES = {
    Status.NO_POSTERIOR: _IMPROPER.format(""),
    Status.IMPROPER_POSTERIOR: _IMPROPER.format("The result describes just the part that the method reached. "),
    Status.LOCAL_MAXIMUM: _LOCAL.format(""),
    Status.ONLY_A_LOCAL_MAXIMUM: _LOCAL.format(_NO_INTERVAL) + _FOR_THE_ESTIMATE,
    Status.IRREGULAR: _IRREGULAR.format("Standard errors and the usual intervals then do not hold. "),
    Status.TOO_IRREGULAR: _IRREGULAR.format(_NO_INTERVAL) + _FOR_THE_ESTIMATE,
    Status.NO_WIDTH: _NO_WIDTH.format("Do not report it. "),
    Status.CERTAIN: _NO_WIDTH.format("") + _FOR_THE_ESTIMATE,
    Status.DEPENDENT_ROWS: (
        "The values within a row are correlated, and the model takes them as independent. Give the Model a dependence; "
        "or if you know that they are independent, dependence='independent'."
    ),
    Status.NO_SPREAD_OF_BATCHES: (
        "There is one batch only, or just one unit in each, so the spread between batches is unknown. Test more, or "
        "fix it with known=."
    ),
    Status.PEAKS_IN_A_BATCH: (
        "Under this family, with its heavy tails or several modes, quite different effects fit one batch, and their "
        "mean cannot be found accurately. Use another family, or name the batches as a factor in place of Batch."
    ),
    Status.WRONG_SAMPLER: (
        "The CustomModel's sample disagrees with its log_likelihood. Ask jaxrel.fit for this estimate, which says how."
    ),
    Status.NO_CLEAR_TREND: (
        "The data do not show clearly which way the quantity moves with the covariate, so a crossing has no mean and "
        "its draws give no limits. Use MLE(), or ask for the quantity at stated conditions with At."
    ),
    Status.NO_FAILURE: (
        "A sample has no failure, so the likelihood has no maximum. Let the test run longer, put more units on it, or "
        "make it wait for some failures with at_least=. A method with a proper prior needs no maximum."
    ),
    Status.UNMODIFIED_ROOT: (
        "r* needs expectations under the scheme, which intervals alone do not give, nor a life test of very many "
        "units; and it has no value where the profile runs along an edge of the parameters' domain, or levels off as "
        "that of a Crossing with a weak trend does. The limit is then that of MLE(interval='profile')."
    ),
    Status.NO_OPTIMUM: (
        "The criterion has no optimum: it keeps improving, or levels off, as a parameter goes to the edge of its "
        "domain. Try a simpler family, fix a parameter with known=, or add data."
    ),
    Status.NOT_MONOTONE: (
        "On these data the pivot is constant or not monotone in the baseline's parameter, so it has no solution. "
        "Use MLE(interval='rstar')."
    ),
    Status.NO_PEAK: (
        "The posterior, or its product with what is averaged, has no peak in the model's own parameters to expand "
        "about. Use Bayes or MCMC."
    ),
    Status.OUTSIDE_SUPPORT: (
        "A value lies outside the support of the family that analyses it. Correct it, or analyse with a family on a "
        "wider support."
    ),
    Status.INVALID_DATA: (
        "These data could not have been observed: a value is not finite, out of order or not above its entry, a count "
        "is no whole number, or the scheme does not fit. Give the same numbers to jaxrel.Data, which names the fault."
    ),
    Status.NEGATIVE_DEPENDENCE: (
        "The fitted dependence is negative, and that can join only two components, which share no load. To estimate it "
        "without negative values, use Copula(negative=False)."
    ),
    Status.UNIDENTIFIED: (
        "Some parameters cannot be told apart: other values of them give the very same distribution. Write the family "
        "with fewer parameters, or fix some with known=. jaxrel.fit names them."
    ),
    Status.NO_INTERIOR_MAXIMUM: (
        "The likelihood has no interior maximum: it keeps rising as an end of the support nears a value, or "
        "recedes without end. Use MPS(), through jaxrel.estimate or --method mps; or fix the threshold with known=."
    ),
    Status.TOO_FEW_VALUES: "There are fewer distinct values than parameters. Fix one with known=, or add data.",
    Status.INVALID_AT_A_VALUE: (
        "This method does not hold here: a threshold is estimated by the nearest value, so its error is not normal. "
        f"{VALID_AT_A_VALUE} MLE() gives the estimate alone."
    ),
    Status.THRESHOLD_AT_A_VALUE: (
        "A threshold is estimated by the nearest value, so its error is not normal. The estimate stands, but this "
        f"method has no valid interval there, and gives none. {VALID_AT_A_VALUE}"
    ),
    Status.PIVOT_AT_EDGE: (
        "Some draws of the pivot have no solution, and were given the limit that the family has at the edge of its "
        "domain. The parameters' figures then say little. Try a simpler family."
    ),
    Status.ESTIMATE_OUTSIDE_INTERVAL: (
        "The estimate lies outside its own interval. A posterior mean can, where it comes from a far tail; the "
        "limits then hold. A bootstrap can, where its estimator is badly biased or the model does not fit the data; "
        "its limits then do not. Compare with MLE(interval='rstar')."
    ),
    Status.LARGE_CORRECTION: (
        "The series changes the estimate's distance from the nearer end of its domain, such as 1 - R, by a factor of "
        "over two, so it cannot be trusted here. Use Bayes or MCMC."
    ),
    Status.NODES_LEFT_OUT: "The loss gives weight to a far tail of the posterior, which the grid left out. Use MCMC.",
    Status.NO_LEAST_LOSS: (
        "No minimum of the expected loss was found. A loss must fall and then rise in the estimate, and have a "
        "derivative there; Lindley needs it to be smooth, and 1 - R must exceed 1e-11. Use Bayes or MCMC with such a "
        "loss."
    ),
    Status.AT_AN_EDGE: (
        "The dependence is estimated at an edge of its range, such as independence. The estimates stand, but standard "
        "errors, and Wald, logit and bootstrap intervals, do not hold there. MLE() and MLE('rstar') do."
    ),
    Status.NO_SERIES_AT_AN_EDGE: (
        "The maximum of the likelihood lies at an edge of the dependence's range, or has no spread between batches, so "
        "there is no series about it. Use MCMC."
    ),
    Status.OK: "",
    Status.NO_MAXIMUM: (
        "The likelihood has no maximum: it keeps rising, or levels off, as a parameter goes to the edge of its "
        "domain. Try a simpler family, fix a parameter with known=, or add data."
    ),
    Status.STALLED: (
        "The search stalled before it reached a maximum of the likelihood, which may have none. "
        "Try another family, or fix a parameter with known=."
    ),
    Status.NOT_FINITE: (
        "The likelihood has no maximum that can be computed: it was not finite at any start value. "
        "Check that the family suits the data; test a family of your own with jaxrel.check_family."
    ),
    Status.OUT_OF_RANGE: (
        "The likelihood has no maximum within the range of float64: a parameter runs beyond 1e+-300. "
        "Use a family with a scale parameter, such as weibull."
    ),
    Status.NO_LIMIT: (
        "The likelihood could not be followed to a confidence limit. Lower the level, or fix a parameter with known=. "
        "With no batches, Bootstrap() may serve; with batches, test until more of them have a failure. If the trend "
        "of a Crossing is weak, ask for its quantity at stated conditions with At." + _FOR_THE_ESTIMATE
    ),
    Status.NO_MODE: (
        "No posterior mode was found: the posterior may be improper, or the prior zero wherever the likelihood is not. "
        "Give proper, smooth priors, such as jaxrel.Gamma(shape, rate)."
    ),
    Status.POSTERIOR_UNRESOLVED: (
        "The quadrature does not resolve the posterior, which may be cut off by its prior, or give an "
        "infinite expected loss. Raise Bayes(refine=...), or use MCMC."
    ),
    Status.RESAMPLES_FAILED: (
        "More than a tenth of the resamples have no fit, so the bootstrap distribution is not to be trusted. "
        "Use MLE(interval='rstar')."
    ),
    Status.NO_DATA: (
        "Too few observations lie above the thresholds for this system. Lower the thresholds, or use MLE()."
    ),
    Status.NO_VALUE: (
        "The estimate or its interval is not a finite number: the quantity or its information could not be computed "
        "to full accuracy at the fitted parameters. Test a family of your own with jaxrel.check_family, and give it "
        "both log_cdf and log_survival."
    ),
    Status.OUTSIDE_UNIT_INTERVAL: (
        "The estimate lies outside [0, 1], or another quantity's domain, and is reported unclipped. Bayes, MCMC and "
        "MLE always stay inside."
    ),
    Status.SOME_RESAMPLES_FAILED: "Some resamples have no fit and were left out of the bootstrap distribution.",
    Status.BEYOND_RANGE: (
        "R is within 1e-270 of 0 or 1, or 1e-34 under a dependence, too near to be followed, so the interval is left "
        "as [0, 1]. jaxrel.nonparametric gives a conservative bound."
    ),
    Status.CONSERVATIVE: (
        "The data give no variance estimate, so the interval is Hoeffding's conservative bound. "
        "A fitted model gives a shorter one."
    ),
}


def has_value(status: Any) -> Any:
    """Whether a result with this status stands, flagged or not."""
    return (status == Status.OK.value) | (status >= Status.OUTSIDE_UNIT_INTERVAL.value)


def is_among(status: Any, codes: Iterable[Status]) -> Any:
    """Whether a status, which may be traced, is one of `codes`."""
    return functools.reduce(operator.or_, (status == code.value for code in codes))


def first_status(*checks: tuple[Any, Any]) -> jax.Array:
    """The status of the first (condition, status) pair whose condition holds, else OK."""
    status = jnp.int32(Status.OK.value)
    for condition, code in reversed(checks):
        status = jnp.where(condition, jnp.asarray(code, jnp.int32), status)
    return status
