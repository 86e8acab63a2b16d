"""What a report answers, and how it puts an answer into words."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._analysis.analysis import Analysis
from .._analysis.result import Result
from .._data.roles import stress_of
from .._errors import FitError, InputError
from .._io.tables.cells import Probability, consistently
from .._methods.base import ShippedMethod
from .._model.conditions import described
from .._quantities.at import At, Crossing
from .._quantities.base import Quantity
from .._quantities.load_factor import LoadFactor
from .._quantities.quantile import Quantile
from .._quantities.rated_load import RatedLoad
from .._quantities.reliability import Reliability, as_quantity
from ..plots._effects import matching_side, unwrapped

DIGITS = 4  # The significant figures of an answer that is not a reliability.


def cautious_side(given: Any, is_one_sample: bool, fit: Analysis | None = None) -> str:
    """The side on which an engineer wants a quantity bounded, or "two-sided" where that cannot be told.

    A quantile is bounded toward its own tail, a strength from below and a stress from above. Where these disagree, as
    for a high quantile of a strength, either side may be the dangerous one. A sample alone may be of either kind.
    A crossing is bounded where the bound on its quantity crosses, and only a `fit` shows on which side that is.
    """
    if isinstance(given, At):
        return cautious_side(given.quantity, is_one_sample)
    if isinstance(given, Crossing):
        return matching_side(fit, given, cautious_side(given.quantity, is_one_sample)) if fit else "two-sided"
    quantity = as_quantity(given)
    if not isinstance(quantity, Quantile):
        return "lower" if isinstance(quantity, Reliability | RatedLoad | LoadFactor) else "two-sided"
    sides = set() if quantity.probability == 0.5 else {"upper" if quantity.probability > 0.5 else "lower"}
    if role := (None if is_one_sample and quantity.of in (None, "sample") else quantity.of or "strength"):
        sides.add("upper" if role == "stress" or role.endswith(stress_of("")) else "lower")
    return sides.pop() if len(sides) == 1 else "two-sided"


def _system_named(system: Any) -> str:
    name = str(system)
    return name if name.startswith("the ") else f"the system ({name})" if " " in name else f"the {name} system"


class Question(NamedTuple):
    """A system or another quantity, with the user's name for it if there is one, and how it is estimated."""

    given: Any
    label: str
    method: ShippedMethod
    level: float
    seed: int

    @property
    def quantity(self) -> Quantity:
        return as_quantity(self.given)

    @property
    def is_of_r(self) -> bool:
        return self.quantity._is_reliability

    @property
    def side(self) -> str:
        return getattr(self.method, "side", "two-sided")

    @property
    def name(self) -> str:
        inner, conditions = unwrapped(self.given)
        at = f" at {described(conditions)}" if conditions else ""
        own = f"the reliability of {_system_named(inner)}{at}" if self.is_of_r else f"the {self.given}"
        if self.label:
            return f"{self.label}, {own},"
        return f"{own}," if "," in own and (conditions or isinstance(self.given, Crossing)) else own

    @property
    def heading(self) -> str:
        return self.label or (f"R of {self.given}" if self.is_of_r else str(self.given))

    def answer(self, fit: Analysis) -> Result | str:
        """The result, or why there is none."""
        try:
            return fit.estimate(self.given, self.method, self.level, self.seed)
        except (InputError, FitError) as error:
            return str(error)

    def does_not_hold(self, result: Result) -> bool:
        """Whether the method itself warns against its figures, or they claim certainty."""
        is_certain = result.failure_upper == 0 if self.is_of_r else result.lower == result.upper
        return bool(result._objections) or is_certain

    def answer_elsewhere(self, fit: Analysis) -> Result | str:
        """The same for another model or other data, by the default method if this one does not serve those."""
        found, default = self.answer(fit), fit._method_for_a_bound(self.side)
        if isinstance(found, str) and self.method != default:
            return self._replace(method=default).answer(fit)
        return found

    def figures(self, result: Result) -> dict[str, float]:
        """The estimate and those limits that say something, by the names "value", "lower" and "upper"."""
        if self.does_not_hold(result):
            return {}
        complements = {"value": "failure_probability", "lower": "failure_upper", "upper": "failure_lower"}
        low, high = (0.0, 0.0) if self.is_of_r else (-math.inf, math.inf)
        is_open = {
            "value": False,
            "lower": self.side == "upper" or result.lower == low,
            "upper": self.side == "lower" or (result.failure_lower if self.is_of_r else result.upper) == high,
        }
        values = {name: getattr(result, name) for name in complements if not is_open[name]}
        return {
            name: Probability(value, getattr(result, complements[name])) if self.is_of_r else float(value)
            for name, value in values.items()
            if not math.isnan(value)
        }

    def columns(self, result: Result) -> dict[str, float]:
        """The same under the headings of a table."""
        level = f"{100 * self.level:.10g}%"
        headings = {"value": "estimate", "lower": f"{level} lower", "upper": f"{level} upper"}
        return {headings[name]: value for name, value in self.figures(result).items()}

    def row(self, found: Result | str, own: Result | str, said: Sequence[str]) -> dict[str, Any]:
        """The `columns` of an answer that is compared with the report's `own`, and a note of what is not yet `said`."""
        if isinstance(found, str):
            return {"note": found}
        by_another = [f"By {found.method}."] if isinstance(own, Result) and found.method != own.method else []
        texts = [*by_another, *(text for text in found.warnings if found is not own and text not in said)]
        return {**self.columns(found), **({"note": " ".join(texts)} if texts else {})}

    def texts(self, result: Result) -> dict[str, str]:
        """The `figures` for a sentence, all with the same decimals."""
        figures = self.figures(result)
        return dict(zip(figures, consistently(list(figures.values()), DIGITS), strict=True))

    def refusal(self, reason: str) -> str:
        return f"No bound is given for {self.name.removesuffix(',')}, because {reason}."

    def sentence(self, found: Result | str, unit: str) -> str:
        if isinstance(found, str):
            return f"There is no answer for {self.name.removesuffix(',')}. {found}"
        if self.does_not_hold(found):
            return self.refusal(f"the figures of {found.method} do not hold on these data")
        figures = {name: f"{text} {unit}".strip() for name, text in self.texts(found).items()}
        value, lower, upper = map(figures.get, ("value", "lower", "upper"))
        if not (lower or upper):
            return (
                f"The estimate of {self.name} is {value}, with no bound."
                if value
                else f"There is no bound on {self.name}."
            )
        limits = (
            f"between {lower} and {upper}" if lower and upper else f"at least {lower}" if lower else f"at most {upper}"
        )
        estimate = f"; its estimate is {value}" if value else ""
        return f"With {100 * self.level:.10g}% confidence, {self.name} is {limits}{estimate}."

    def in_odds(self, found: Result | str) -> str:
        """For a reliable system, the same as a chance of failure."""
        if isinstance(found, str) or self.does_not_hold(found) or not 0 < found.failure_upper < 0.2:
            return ""

        def odds(failure: float) -> str:
            return f"1 in {float(f'{1 / failure:.3g}'):,.0f}" if failure > 1e-12 else f"{failure:.1e}"

        estimate = f", and estimated at {odds(found.failure_probability)}" if found.failure_probability > 0 else ""
        return f"So its chance of failure is at most {odds(found.failure_upper)}{estimate}."

    def is_worse(self, found: Result | str, than: Result | str) -> bool:
        """Whether a bound is less favourable by enough to matter: by half in the chance of failure, or else by 5%."""
        if isinstance(found, str) or isinstance(than, str) or self.does_not_hold(found) or self.does_not_hold(than):
            return False
        if self.is_of_r:
            return found.failure_upper > 1.5 * than.failure_upper or found.lower < than.lower - 0.05
        is_lower = self.side != "upper" and found.lower < than.lower - 0.05 * abs(than.lower)
        return is_lower or (self.side != "lower" and found.upper > than.upper + 0.05 * abs(than.upper))


Answers = Sequence[tuple[Question, Result | str]]
"""Each question with its result, or with the reason why it has none."""


class Section(NamedTuple):
    """A part of the page.

    Attributes:
        parts: Its tables and sentences, in order.
        warnings: Those that it adds to the page's list.
        objection: If it shows that the model's answers are not to be used, the reason, as a clause.
    """

    parts: list[Any]
    warnings: list[str]
    objection: str = ""
