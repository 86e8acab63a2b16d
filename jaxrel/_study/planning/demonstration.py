"""Tests that show a reliability by counting failures."""

import dataclasses
import math
from typing import Any, final

from ..._analysis.importance import value_of
from ..._errors import InputError, confidence_level, instance, number, whole
from ..._families.registry import family
from ..._io.tables.cells import Probability
from ..._io.tables.table import Table, Tabular
from ..._model.joint import model_of_one_sample
from ..._quantities.base import probability
from ..._quantities.rated_load import RatedLoad
from ..._systems.base import System

_MOST_UNITS = 10**15
_SHOWN_MARGINS = (1, 2, 5, 10, 100)  # How many times less likely to fail than it must be shown to be.
_SHAPE_DOUBT = 1.25  # The factor by which a plan's note moves the shape each way.


@final
@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Demonstration(Tabular):
    """A test that shows a reliability. Its table has the chance of passing at some true reliabilities.

    Attributes:
        units: The components to test. The test is passed if at most `failures` of them fail.
        component_reliability: The chance to hold the stress that a component needs.
        test_reliability: The chance of such a component to hold the overload.
    """

    units: int
    failures: int
    reliability: float
    level: float
    system: Any
    overload: float
    shape: float | None
    component_reliability: float
    test_reliability: float

    def chance_of_passing(self, reliability: float) -> float:
        """The chance that the test is passed, if the system, or else the component, truly has this reliability."""
        hazard = _component_hazard(probability("reliability", reliability), self.system, self.shape)
        return _chance_of_passing(self.units, self.failures, _overloaded(hazard, self.overload, self.shape))

    def _record(self) -> dict[str, Any]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return fields | {"system": self.system and str(self.system), "chances": self.table().rows}

    def table(self) -> Table:
        risks = [risk for margin in _SHOWN_MARGINS if 1 - (risk := (1 - self.reliability) / margin) < 1]
        rows = [
            {"units": self.units, "failures": self.failures, "true_reliability": Probability(1 - risk, risk)}
            | {"chance_of_passing": self.chance_of_passing(1 - risk)}
            for risk in risks
        ]
        load = "the stress" if self.overload == 1 else f"{self.overload:.10g} times the stress"
        allowed = (
            f"at most {self.failures:,} fail{'s' if self.failures == 1 else ''}" if self.failures else "none fails"
        )
        title = (
            f"Test {self.units:,} component{'s' if self.units > 1 else ''} at {load}. If {allowed}, the reliability of "
            f"{self.system or 'a component'} is at least {self.reliability:.15g}, with {100 * self.level:.10g}% "
            "confidence."
        )
        notes = ["The stress is taken as constant, and the components as independent and alike."]
        if self.shape and (self.overload != 1 or (self.system and _needs_shape(self.system))):
            notes.append(self._note_on_shape(self.shape))
        return Table(rows, title=title, notes=notes)

    def _note_on_shape(self, shape: float) -> str:
        """An overload makes a low shape the cautious one, and a shared load a high one. So both are tried."""
        shapes = shape / _SHAPE_DOUBT, shape * _SHAPE_DOUBT
        hazards = (_overloaded(_component_hazard(self.reliability, self.system, c), self.overload, c) for c in shapes)
        counts = [_fewest_units(hazard, self.failures, self.level) for hazard in hazards]
        low, high = (f"{count:,}" if count < math.inf else f"over {_MOST_UNITS:.0e}" for count in counts)
        too_easy = " or ".join(way for way, n in zip(("lower", "higher"), counts, strict=True) if n > self.units)
        return (
            f"The plan rests on strengths that are Weibull with the shape {shape:.10g}. The shape {shapes[0]:.4g} "
            f"needs {low} units, and {shapes[1]:.4g} needs {high}."
        ) + (f" If the true shape is {too_easy}, this test is too easy." if too_easy else "")


def _needs_shape(system: System) -> bool:
    """Whether the load on a component changes, so that one chance of holding does not give R."""
    return system._shares_load or system._is_custom


def _component_hazard(reliability: float, system: System | None, shape: float | None) -> float:
    """Minus the log of the reliability that a component needs."""
    if system is None:
        return -math.log(reliability)
    model, load = model_of_one_sample(family("weibull")), RatedLoad(system, reliability)
    if level := load._level(model):
        return -math.log1p(-level.below) if level.below < level.above else -math.log(level.above)
    if shape is None:
        raise InputError(
            f"In {system} the load on a component changes, so one chance of holding does not give R. Give the Weibull "
            "shape of the strengths as shape=."
        )
    return value_of(model, {"shape": shape, "scale": 1.0}, load) ** shape


def _overloaded(hazard: float, overload: float, shape: float | None) -> float:
    return hazard * math.exp(min((shape or 1) * math.log(overload), 700))


def _chance_of_passing(units: int, failures: int, hazard: float) -> float:
    """The binomial chance of at most so many failures, where each unit holds with the chance exp(-hazard)."""
    from scipy.special import betaincc

    return float(betaincc(failures + 1, units - failures, -math.expm1(-hazard))) if units > failures else 1.0


def _fewest_units(hazard: float, failures: int, level: float) -> Any:
    """The fewest that pass with a chance of at most 1 - level; or infinity, if that is over `_MOST_UNITS`."""

    def is_enough(units: int) -> bool:
        return _chance_of_passing(units, failures, hazard) <= (1 - level) * (1 + 1e-13)

    if not is_enough(_MOST_UNITS):
        return math.inf
    too_few, enough = failures, _MOST_UNITS
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough


def demonstration(
    reliability: float = 0.999,
    level: float = 0.9,
    failures: int = 0,
    system: System | None = None,
    overload: float = 1,
    shape: float | None = None,
) -> Demonstration:
    """The fewest components to test at a constant stress, so that passing the test shows a reliability.

    >>> import jaxrel
    >>> test = jaxrel.demonstration(reliability=0.95, level=0.95, failures=2)
    >>> test.units, round(test.chance_of_passing(0.99), 3)
    (124, 0.872)

    Args:
        failures: The most that may fail.
        system: A system of like components, if `reliability` is to be its. Single components are tested all the same.
        overload: The test's load, as a multiple of the stress. It needs `shape`.
        shape: The known shape of the strengths' Weibull distribution. If in doubt, try both ends of its range, and
            take the plan with more units: an overload makes a low shape the cautious one, and a shared load a high one.
    """
    reliability, level = probability("reliability", reliability), confidence_level(level)
    failures, overload = whole("failures", failures, 0, 10**9), number("overload", overload)
    shape = None if shape is None else number("shape", shape)
    if overload <= 0 or (shape is not None and shape <= 0):
        raise InputError(f"overload and shape must be positive; got {overload:g} and {shape}.")
    if overload != 1 and shape is None:
        raise InputError("What an overload shows depends on the strengths' Weibull shape. Give that as shape=.")
    if system is not None:
        instance("system", system, System, "jaxrel.SOutOfK(3, 6)")
        if system._types or system._thresholds is not None:
            raise InputError(
                "A demonstration test serves a system of like components with no thresholds. For several types, plan "
                "a test for each, at the reliability that its components need."
            )
    hazard = _component_hazard(reliability, system, shape)
    on_test = _overloaded(hazard, overload, shape)
    if (units := _fewest_units(on_test, failures, level)) == math.inf:
        raise InputError(f"That would take over {_MOST_UNITS:.0e} units. Ask for less, or raise the overload.")
    needed, tested = (Probability(math.exp(-each), -math.expm1(-each)) for each in (hazard, on_test))
    return Demonstration(
        units=units,
        failures=failures,
        reliability=reliability,
        level=level,
        system=system,
        overload=overload,
        shape=shape,
        component_reliability=needed,
        test_reliability=tested,
    )
