"""A rule of thumb for how much work a method is, from its options and the sizes of the problem.

It chooses how much is compiled, how hard that is optimised, and where it runs. No time is measured for that, so the
same call always gives the same bits. A method that is not named here counts as one more fit.
"""

from .._methods.base import ShippedMethod
from .._methods.bayesian.bayes import Bayes
from .._methods.bayesian.mcmc import MCMC
from .._methods.likelihood.integrated import POINTS
from .._methods.likelihood.mle import MLE
from .._methods.pivots.pivotal import Pivotal
from .._methods.problem import Problem
from .._methods.resampling.bootstrap import Bootstrap
from .._runtime.compiling import FEW_VALUES, effort_for, is_one_off
from .._runtime.effort import Effort
from .._runtime.fingerprints import Fingerprints
from .._systems.padded import ADAPTIVE, TRAPEZOID_THEN_ADAPTIVE

SECOND = 1e9 / 6
"""The workload that one core does in about a second."""

FIT_PASSES, _PROFILE_PASSES, _GRID_PASSES = 10, 300, 1000

_QUADRATURE_VALUES = 700  # Integrating R is about as much work as the likelihood of so many values.
_BATCH_NODES = 80  # The draws at which a mean over batches evaluates each value.
_PAIRS_PASSES = 40_000  # Of `Bayes` with two parameters a side, whose grid has far more nodes.
_BYTES_PER_DRAW = 256


def passes(method: ShippedMethod) -> int:
    """About how often the method evaluates the likelihood and the quantity for one data set."""
    match method:
        case Bootstrap():
            return method.resamples * (FIT_PASSES + (passes(method.estimator) if method.estimator else 0))
        case MCMC():
            return method.chains * (method.draws + method.burn_in) * (20 if method.sampler == "nuts" else 1)
        case Pivotal():
            return method.draws
        case Bayes():
            return _GRID_PASSES
        case MLE(interval="auto" | "profile" | "rstar" | "integrated"):
            return _PROFILE_PASSES
        case MLE():
            return 2
    return FIT_PASSES


def is_integrated(problem: Problem) -> bool:
    """Whether the quantity needs a quadrature."""
    return any(problem.model.rule(each) in (TRAPEZOID_THEN_ADAPTIVE, ADAPTIVE) for each in problem.quantity._systems)


def _is_integrated_over_batches(method: ShippedMethod, problem: Problem) -> bool:
    has_batches = any(side.batch for side, _ in problem.model.paired(problem.layouts))
    return has_batches and isinstance(method, MLE) and method.interval in ("auto", "integrated")


def _passes_for(method: ShippedMethod, problem: Problem) -> int:
    """The method's `passes` under this model. Batches, or two parameters a side, can need many more."""
    if isinstance(method, Bayes) and len(problem.model.sides) <= 2 and len(problem.model.names) >= 4:
        return _PAIRS_PASSES
    return POINTS if _is_integrated_over_batches(method, problem) else passes(method)


def workload(method: ShippedMethod, problem: Problem) -> int:
    """About how many values the method goes through for one data set."""
    batches = _BATCH_NODES if any(side.batch for side in problem.model.sides) else 1
    return _passes_for(method, problem) * (problem.size + _QUADRATURE_VALUES * is_integrated(problem)) * batches


def bytes_of_draws(method: ShippedMethod) -> int:
    """About what its draws or resamples take. Far too many are refused by this, since tracing them needs memory too."""
    return _BYTES_PER_DRAW * (
        getattr(method, "resamples", 0) + getattr(method, "draws", 0) * getattr(method, "chains", 1)
    )


def is_brief(method: ShippedMethod, problem: Problem, fingerprints: Fingerprints) -> bool:
    """Whether optimising its programs for one small data set would take longer than it saves.

    A shipped program is optimised once and then kept on disk, so that soon pays. It takes more work to pay in a
    command, or for a program with a user's code, which is new with every edit.
    """
    seconds = 0.4 if is_one_off() or fingerprints else 0.002
    has_few_passes = passes(method) <= _PROFILE_PASSES and not _is_integrated_over_batches(method, problem)
    return has_few_passes or workload(method, problem) < seconds * SECOND


def effort_for_workload(work: int, values: int, is_brief: bool) -> Effort:
    """The effort for this workload on one data set of so many values. Long work repays compiling for every core."""
    return Effort.DEFAULT if work > SECOND and values > FEW_VALUES else effort_for(values, is_brief)
