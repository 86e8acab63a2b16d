"""What a method is, and what it returns."""

import abc
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, final

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from .._data.sample import Sample
from .._errors import InputError, choice
from .._fitting.solution import Solution
from .._joint import JointModel
from .._model import Model
from .._numerics.derivatives import derivatives
from .._numerics.linalg import quadratic_form
from .._numerics.logspace import as_float, sigmoid
from .._numerics.pytree import Module, check_fields, replace
from .._numerics.status import Status, first_status
from .._observed.observed import Observed
from .._programs.editions import Edition
from .._systems.base import AbstractSystem, System
from .._systems.padded import CHEAP, CLOSED, CONSTANT, MEMORYLESS
from .._systems.ranked import SOutOfK
from .._systems.ranks import RankCapacity
from .care import Care

SIDES = ("two-sided", "lower", "upper")
FIELDS = ("value", "std_error", "lower", "upper")


@final
class Estimate(Module):
    """What a method returns. Leave out what the method does not give.

    >>> import jaxrel
    >>> def plug_in(fit, system, level, key):
    ...     return jaxrel.Estimate(fit.model.reliability(fit.params, system))

    A value or limit that is not finite counts as a failure. `params=` takes the parameters that the method found, as
    a dict by name of numbers or of `Estimate`s; a result shows them, and a study can tabulate them.
    """

    value: Any
    std_error: Any = None
    lower: Any = None
    upper: Any = None
    _status: Any = None
    _complements: Any = None
    _details: Any = None
    params: Any = None


def from_log_odds(
    centre: Array, std_error: Any = None, limits: Any = None, *, status: Any = None, details: Any = None
) -> Estimate:
    """The estimate with these log odds, which also give 1 - R with all its digits."""
    odds = [centre, *((None, None) if limits is None else (limits[0], limits[1]))]
    value, lower, upper = (None if entry is None else sigmoid(entry) for entry in odds)
    complements = [None if entry is None else sigmoid(-entry) for entry in odds]
    return Estimate(value, std_error, lower, upper, status, complements, details)


class Setting(NamedTuple):
    """All that a method may know before it sees data. `_prepare` gets a plain system, and unpadded layouts."""

    model: Model
    system: Any
    layouts: Sequence[Observed]

    @property
    def size(self) -> int:
        return sum(layout.size for layout in self.layouts)

    @property
    def reliability_footprint(self) -> int:
        """Roughly how many floats one evaluation of R holds at once."""
        width, rule = (
            sum(capacity.size for capacity in self.system._capacities) + self._work // 8,
            self.model._rule(self.system),
        )
        if rule in (CLOSED, MEMORYLESS, CONSTANT):
            return 4 * width
        return 4000 + 40 * self._work if rule == CHEAP else 1000 * (width + 50)

    @property
    def _work(self) -> int:
        return self.system._form.work if self.system._form else 0

    @property
    def reliability_cost(self) -> float:
        """Roughly the nanoseconds of one evaluation of R."""
        (strength, stress), rule = self.system._capacities, self.model._rule(self.system, careful=False)
        if rule == CLOSED:
            return 30 + 6 * strength.size * stress.size + 2 * self._work
        if rule in (MEMORYLESS, CONSTANT):
            return 100 + 30 * strength.size + 4 * self._work
        return (4000 if rule == CHEAP else 200_000) + 50 * (strength.size + self._work)

    @property
    def likelihood_cost(self) -> float:
        """Roughly the nanoseconds of one evaluation of the likelihood."""
        return sum(layout.size * (6 if layout.sampler.complete else 8) for layout in self.layouts)

    @property
    def fit_cost(self) -> float:
        """Roughly the nanoseconds to draw and fit one data set."""
        return 10 * self.likelihood_cost


def stand_in_system(model: Model) -> System:
    """A system that suits the model, for where only the parameters are asked about."""
    return SOutOfK(1, dict.fromkeys(model.types, 1) if len(model.types) > 1 else 1)


def has_closed_form(model: Model, system: AbstractSystem) -> bool:
    """Whether R is a function of the ratio of the two powers alone."""
    return model._rule(system) == CLOSED


class Method(Module, abc.ABC):
    """The base of all methods. A subclass is a frozen dataclass, and its `estimate` is a pure JAX function.

    Fields that hold floats or arrays are arguments of the compiled code. Others must be hashable.

    >>> import jaxrel
    >>> class Shrunk(jaxrel.Method):
    ...     weight: float = 0.9
    ...     def estimate(self, fit, system, level, key):
    ...         value = fit.model.reliability(fit.params, system)
    ...         return jaxrel.Estimate(self.weight * value + (1 - self.weight) / 2)
    """

    _takes_padding: ClassVar[bool] = (
        False  # If so, it gets padded samples, and a `PaddedSystem` in place of the system.
    )
    _takes_counts: ClassVar[bool] = False  # If not, a counted value is repeated.
    _needs_fit: ClassVar[bool] = True
    _alone: ClassVar[bool] = False  # Whether it begins from its `_stand_in`. `_with_care` sets it on a copy.

    @abc.abstractmethod
    def estimate(self, fit: Solution, system: System, level: Array, key: Array) -> Estimate:
        """Estimate R from a fit, with an interval at `level` if the method has one."""

    def _parameters(self, fit: Solution, system: Any, level: Array, key: Array) -> Estimate | None:
        """Its estimates of the parameters, as vectors in the order of their names; None if it has none.

        A method that takes padding gets a `stand_in_system`, whose R it has no use for.
        """
        found = self.estimate(fit, system, level, key)
        return stacked(self, fit.model, found) if isinstance(found, Estimate) and found.params else None

    @property
    def _uses_likelihood(self) -> bool:
        """If not, a fit is only its start, and doubts about that do not concern it."""
        return True

    @property
    def _at_maximum(self) -> bool:
        """Whether its estimate is R at the maximum of the likelihood."""
        return False

    @property
    def _is_asymptotic(self) -> bool:
        """Whether it rests on the likelihood's being nearly normal."""
        return self._at_maximum

    @property
    def _needs_maximum(self) -> bool:
        """If not, it has a `_stand_in`."""
        return self._uses_likelihood

    def _stand_in(self, fit: Solution) -> Solution:
        """What it begins from in place of a fit that failed."""
        raise NotImplementedError

    def _label(self) -> str:
        return type(self).__name__

    def _prepare(self, setting: Setting) -> Self:
        """Raise where the method does not apply. Otherwise return it, with whatever it tabulates on the host."""
        return self

    def _prepare_parameters(self, setting: Setting) -> Self:
        """`_prepare`, for `_parameters`."""
        return self._prepare(setting)

    def _edition(self, model: Model, system: System, example_fit: Callable[[], Solution]) -> Edition:
        """What the user's code within a shipped method, such as a prior, traces to now."""
        return ()

    def _question(
        self, model: Model, system: System, careful: bool, capacities: Sequence[RankCapacity] | None = None
    ) -> Any:
        """The system as `estimate` gets it. Unless `careful`, `further_care` says where to ask again."""
        return model._padded(system, careful, capacities) if self._takes_padding else system

    def _with_care(self, care: Care) -> Self:
        """The method as it makes a further attempt."""
        return replace(self, _alone=True) if Care.START in care else self

    def _reads_values(self) -> bool:
        """Whether it needs more of the samples than their numbers of failures."""
        return True

    def _rows_read(self, fit: Solution, system: Any) -> list[bool]:
        """For each sample, whether it matters to a shipped method which values share a row."""
        return [False] * len(fit.observed)

    def _cost(self, setting: Setting) -> float:
        """Roughly its nanoseconds for one data set. Of a user's method nothing is known, so it counts as heavy."""
        return 100 * setting.likelihood_cost + 4 * setting.reliability_cost

    def _footprint(self, setting: Setting) -> int:
        """Roughly how many floats it holds at once for one data set, beyond what the fit does."""
        return 16 * setting.reliability_footprint

    def _width(self, setting: Setting) -> int:
        """Roughly how many floats its innermost loop works on. A study fits chunks of these into the cache."""
        return setting.size + setting.reliability_footprint // 8

    def _is_light(self, setting: Setting) -> bool:
        """Whether it does so little for a small data set that its program is not worth optimising."""
        return False

    def _diagnose(self, details: Any) -> tuple[dict[str, Any], list[str]]:
        """From one data set's details, on the host: further fields of the result, and warnings."""
        return {}, []

    def _advice(self, samples: Sequence[Sample]) -> str | None:
        """A better method for these samples, to be mentioned under the printed result. It is no warning."""
        return None

    @property
    def _is_advised(self) -> bool:
        """Whether it is the method that `_advice` points to, so that a table which holds it needs no advice."""
        return False

    def _doubts(self, details: Any) -> list[str]:
        """The warnings from the details of `_parameters`."""
        return []


@final
class FunctionMethod(Method):
    """A plain function of (fit, system, level, key) as a method."""

    function: Callable[..., Estimate]

    def estimate(self, fit: Solution, system: System, level: Array, key: Array) -> Estimate:
        return self.function(fit, system, level, key)

    def _label(self) -> str:
        return getattr(self.function, "__name__", "function")


def as_method(given: Any) -> Method:
    if isinstance(given, type):
        raise InputError(f"A method is an object, not a class: write {given.__name__}(...).")
    if isinstance(given, Method):
        if is_own(given):
            check_fields(given)
        return given
    if not callable(given):
        raise InputError(
            f"A method is an object such as jaxrel.MLE(), or a function of (fit, system, level, key); got {given!r}."
        )
    return FunctionMethod(given)


def is_own(method: Method) -> bool:
    """Whether its `estimate` is a user's."""
    return isinstance(method, FunctionMethod) or not type(method).__module__.startswith("jaxrel.")


def stacked(method: Method, model: JointModel, found: Estimate) -> Estimate:
    """The `params` of an estimate as vectors, with NaN for what is not given."""
    if not isinstance(found.params, Mapping):
        raise InputError(f"The params of the Estimate from {method._label()} must be a dict by name.")
    given = {
        choice(f"parameter from {method._label()},", name, model.names): each
        if isinstance(each, Estimate)
        else Estimate(each)
        for name, each in found.params.items()
    }
    rows = [[getattr(given.get(name), field, None) for name in model.names] for field in FIELDS]
    if any(jnp.shape(entry) != () for row in rows for entry in row if entry is not None):
        raise InputError(f"Each of the params from {method._label()} must be one number, or an Estimate of such.")
    sums = as_float([sum(each[i] for each in (rows[0], *rows[2:]) if each[i] is not None) for i in range(len(rows[0]))])
    vectors = (as_float([jnp.nan if entry is None else entry for entry in row]) for row in rows)
    return replace(Estimate(*vectors), _status=first_status((jnp.isnan(sums), Status.NO_VALUE)))


def check_side(side: Any) -> None:
    choice("side", side, SIDES)


def tail_probability(level: Array, side: str) -> Array:
    """The probability left beyond each limit that is computed."""
    return (1 - level) / 2 if side == "two-sided" else 1 - level


def scores_of(level: Array, side: str) -> Array:
    """The normal scores of the limits that are computed."""
    signs = {"two-sided": [1.0, -1.0], "lower": [1.0], "upper": [-1.0]}[side]
    return as_float(signs) * ndtri(tail_probability(level, side))


def equal_tails(level: Array, side: str) -> Array:
    """The probabilities at which a distribution is read for the two limits."""
    tail = tail_probability(level, side)
    return jnp.stack([tail, 1 - tail])


def open_side(limits: Any, side: str, ends: tuple[Any, Any] = (-math.inf, math.inf)) -> Array:
    """`limits` with the one that a one-sided interval does not have moved to its end of the range."""
    return as_float([ends[0] if side == "upper" else limits[0], ends[1] if side == "lower" else limits[-1]])


def side_label(side: str) -> str:
    return "" if side == "two-sided" else f", {side} bound"


def log_odds_at(fit: Solution, system: AbstractSystem) -> Callable[[Array], Array]:
    """The log odds of R as a function of the free vector."""
    return lambda free: fit.model._log_odds(fit.model._values(free), system)


def delta_method(fit: Solution, system: AbstractSystem, covariance: Array | None = None) -> tuple[Array, Array, Array]:
    """The log odds of R at the maximum, their standard error, and their gradient in the free vector."""
    centre, gradient = derivatives(log_odds_at(fit, system), fit.free, 1)
    return (
        centre,
        jnp.sqrt(quadratic_form(fit.free_covariance if covariance is None else covariance, gradient)),
        gradient,
    )


def on_probability_scale(centre: Array, error: Array) -> Array:
    """The standard error of R, from that of its log odds."""
    return sigmoid(centre) * sigmoid(-centre) * error
