"""Any function of the parameters that a user writes."""

import contextlib
import inspect
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, final

import jax
import numpy as np
from jax import Array

from .._errors import InputError, instance, unknown, untraceable
from .._families.interval import Interval, interval
from .._families.regression import INTERCEPT
from .._model.joint import JointModel
from .._numerics.logspace import as_float
from .._numerics.pytree import Partial
from .._runtime.fingerprints import Fingerprints, fingerprint
from .base import Padding, Quantity
from .evaluator import Evaluator
from .scales import free_scale


@final
class Function(Quantity):
    """Any number that follows from the parameters, written in `jax.numpy`.

    >>> import jaxrel
    >>> mean = jaxrel.Function(lambda params: 1 / params["rate"], domain="positive", name="mean")
    >>> round(jaxrel.fit_sample("exponential", [1.0, 2.0, 6.0]).estimate(mean).value, 6)
    3.0

    Args:
        function: It takes the dict of the estimated parameters, in which the known ones can be looked up too.
            They are not listed there, so `**params` passes the estimated ones alone. Within `At`, a parameter that has
            effects is listed with its value there, in place of its coefficients.
        domain: "real", "positive", "unit" or a pair (low, high). The limits stay within it.
        name: Its name in a table; by default, the function's.
    """

    function: Callable[[Mapping[str, Array]], Any]
    domain: Any = "real"
    name: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Function takes a function of the dict of parameters; got {self.function!r:.60}.")
        try:
            with contextlib.suppress(ValueError):  # Some built-in functions show no signature.
                inspect.signature(self.function).bind({})
        except TypeError:
            raise InputError(
                "Function takes a function of one argument, the dict of parameters: lambda params: params['shape']."
            ) from None
        if self.name is not None:
            instance("name", self.name, str, "'mean'")
        ends = tuple(interval("domain", self.domain))
        self._fix(function=self.function, domain=self.domain if isinstance(self.domain, str) else ends, name=self.name)

    def __str__(self) -> str:
        own = getattr(self.function, "__name__", "")
        return self.name or (own if own.isidentifier() else "function")

    def _check(self, model: JointModel) -> None:
        """The names that it uses show only when it is traced."""

    def _domain(self, model: JointModel) -> Interval:
        return interval("domain", self.domain)

    @property
    def _names_parameters(self) -> bool:
        return True

    @property
    def _why_no_value(self) -> str:
        return f"Or your function is not {interval('domain', self.domain)} there: check it, and its domain."

    def _fingerprints(self, model: JointModel) -> Fingerprints:
        estimated, known = (OrderedDict.fromkeys(names, np.ones(())) for names in _listed_and_hidden(model))
        return (fingerprint(f"the quantity {self}", _value, self, estimated, known, differentiated=True),)

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        return Evaluator(free_scale(self._domain(model)), Partial(_coordinate, quantity=self), is_elementwise=False)


@final
class _Params(dict[str, Array]):
    """The estimated parameters. The known ones are found by name, but not listed, so it suits `Model.reliability`."""

    def __init__(self, estimated: Mapping[str, Array], known: Mapping[str, Array]) -> None:
        super().__init__(estimated)
        self._known = known

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self._known

    def get(self, name: str, default: Any = None) -> Any:
        return self._known.get(name, super().get(name, default))

    def pop(self, name: str, *default: Any) -> Any:
        return super().pop(name, *((self._known[name],) if name in self._known else default))

    def setdefault(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else super().setdefault(name, default)

    def copy(self) -> "_Params":
        return _Params(self, self._known)

    def __or__(self, changes: Any) -> Any:
        return _Params({**self, **changes}, self._known)

    def __ror__(self, defaults: Any) -> Any:
        return _Params({name: x for name, x in defaults.items() if name not in self} | dict(self), self._known)

    def __missing__(self, name: str) -> Array:
        if f"{name}:{INTERCEPT}" in (*self, *self._known) and name not in self._known:
            raise InputError(f"{name} has effects. Put your Function in jaxrel.At, with a value for each covariate.")
        if name not in self._known:
            raise InputError(f"{unknown('parameter', name, [*self, *self._known])} Your Function asks for it.")
        return self._known[name]


def _listed_and_hidden(model: JointModel) -> tuple[list[str], list[str]]:
    """The names that a user's function is given, and those that it may only look up."""
    plain = {name: side.plain_name(name) for side in model.sides for name in side.coefficients}
    replaced = {name: own for name, own in plain.items() if model.conditions and own in model.names_at_conditions}
    listed = list(dict.fromkeys(replaced.get(name, name) for name in model.names))
    return listed, [name for name in (*model.known, *model.names, *model.names_at_conditions) if name not in listed]


def _value(quantity: Function, estimated: Mapping[str, Array], known: Mapping[str, Array]) -> Array:
    try:
        found = quantity.function(_Params(estimated, known))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise untraceable(f"the quantity {quantity}") from error
    if not isinstance(found, int | float | np.generic | np.ndarray | jax.Array) or np.shape(found) != ():
        what = f"an array of shape {found.shape}" if hasattr(found, "shape") else repr(found)
        raise InputError(f"The quantity {quantity} must return one number; got {what:.60}. Use one Function for each.")
    return as_float(found)


def _coordinate(model: JointModel, free: Array, quantity: Function) -> Array:
    domain, values = quantity._domain(model), model.values_at(free)
    values |= model.plain_values(values)
    listed, hidden = ({name: values[name] for name in names} for names in _listed_and_hidden(model))
    return domain.free(domain.point(_value(quantity, listed, hidden)))
