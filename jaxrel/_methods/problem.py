"""All that a method may know before it sees the values."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._data.observed import Observed
from .._fitting.solution import Solution
from .._model.joint import JointModel
from .._numerics.fallback import Fallback
from .._quantities.base import Padding, Quantity
from .._quantities.evaluator import Evaluator
from .._quantities.reliability import Reliability
from .._runtime.fingerprints import Fingerprints
from .._systems.base import System
from .._systems.ranks import RankCapacity


class Problem(NamedTuple):
    """A quantity to be estimated from samples of a known form.

    Attributes:
        layouts: The samples without their values. A method is prepared for layouts that are not padded.
        level: The level of the interval.
        example_fit: Makes a fit of the right shapes, on which a user's method is traced.
        fallback: What this attempt adds to the first.
        capacities: What the program holds of the ranks in the quantity's systems; or None for what they need.
        can_retry: False within another method, where no further attempt follows a status that asks for one.
        needs_interval: False if only the estimate will be read, as within a bootstrap.
        system_for_parameters: The system that a user's method gets when it is asked for its parameters.
    """

    model: JointModel
    quantity: Quantity
    layouts: Sequence[Observed]
    level: float = 0.95
    example_fit: Callable[[], Solution] | None = None
    fallback: Fallback = Fallback.NONE
    capacities: tuple[RankCapacity, ...] | None = None
    can_retry: bool = True
    system_for_parameters: System | None = None
    needs_interval: bool = True

    @property
    def system(self) -> System | None:
        """The system, if the quantity is its R."""
        return self.quantity.system if isinstance(self.quantity, Reliability) else None

    @property
    def why_not_independent(self) -> str | None:
        """What a method for independent samples lacks here."""
        return f"independent values, and the model has a {self.model.dependence}" if self.model.dependence else None

    @property
    def why_not_plain(self) -> str | None:
        """What is lacking for R to be that of independent components which all meet one unchanging stress."""
        if self.system and self.system._shares_load:
            return "components that do not share their load"
        if self.system and self.model.is_apart(self.system):
            return "one stress for all the components"
        return self.why_not_independent

    @property
    def has_a_threshold_at_a_value(self) -> bool:
        """Whether a threshold will be estimated by the nearest value. Under some schemes only the fit shows that."""
        model, layouts = self.model, self.layouts
        names = () if model.joined_places(layouts) else model.jumping_thresholds
        return any(
            all(layouts[place].sampler.has_gamma_likelihood(is_upper) for place in places if place < len(layouts))
            for places, is_upper in (model.unknown_thresholds[name] for name in names)
        )

    @property
    def _padding(self) -> Padding:
        return Padding(Fallback.ADAPTIVE_RULE in self.fallback, self.capacities)

    def evaluator(self) -> Evaluator:
        return self.quantity._evaluator(self.model, self._padding)

    def fingerprints(self) -> Fingerprints:
        """What the user's code in the quantity traces to now."""
        return self.quantity._fingerprints(self.model)

    def with_fallback(self, more: Fallback) -> "Problem":
        return self._replace(fallback=self.fallback | more)

    @property
    def size(self) -> int:
        return sum(layout.size for layout in self.layouts)
