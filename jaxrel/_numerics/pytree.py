"""Immutable dataclasses that are JAX pytrees."""

import dataclasses
import types
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar, dataclass_transform, final

import jax
import numpy as np

from .._errors import InputError
from .._runtime.jax_internals import Tracer

T = TypeVar("T", bound="Module")
_STATIC = "_static_fields"
ASIDE = "_aside"  # An attribute that is no field: compiled code, equality and copies with changes all go without it.
_NO_FIELDS = frozenset((_STATIC, ASIDE))
_TRACED = float, np.ndarray, np.floating, jax.Array
_FLOATS = (float, "float", float | None, "float | None")  # Annotations, which may have been left as text.


def is_traced(tree: object) -> bool:
    """Whether any value in `tree` is abstract, as inside `jit`, `vmap` or `grad`."""
    return type(tree) is not np.ndarray and any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def fresh(tree: Any) -> Any:
    """`tree` with a new view of each NumPy array.

    JAX remembers the precision at which it first captured an array object, and fails when the same object comes back
    in the other precision. So an array that outlives a call goes to JAX through here.
    """
    return jax.tree.map(lambda leaf: leaf.view() if isinstance(leaf, np.ndarray) else leaf, tree)


def _is_module(value: object) -> bool:
    return isinstance(value, Module)


def _is_static(value: object) -> bool:
    """Whether a field holds anything but floats, arrays and modules. A module sees to its own static parts."""
    if value is None or isinstance(value, (Module, float, np.ndarray)):
        return False
    if isinstance(value, (str, int, types.FunctionType)) or (type(value) is tuple and value and type(value[0]) is int):
        return True
    return not all(isinstance(leaf, _TRACED) or _is_module(leaf) for leaf in jax.tree.leaves(value, _is_module))


def contents(module: "Module") -> dict[str, Any]:
    """The fields of `module` by name."""
    return {name: value for name, value in vars(module).items() if name not in _NO_FIELDS}


def _flatten(module: "Module") -> tuple[list[Any], Any]:
    # A rebuilt module remembers which fields are static, as JAX may have put placeholders in the others.
    fields = vars(module)
    remembered, children, dynamic, static = fields.get(_STATIC), [], [], []
    for name in sorted(fields.keys() - _NO_FIELDS):
        value = fields[name]
        if _is_static(value) if remembered is None else name in remembered:
            static.append((name, value))
        else:
            children.append(value)
            dynamic.append(name)
    return children, (tuple(dynamic), tuple(static))


def check_fields(module: Any) -> None:
    """Refuse text in a float field of a user's subclass, which would fail obscurely once it is compiled."""
    for field in dataclasses.fields(module):
        if field.type in _FLOATS and isinstance(value := getattr(module, field.name, None), str | bytes):
            raise InputError(
                f"{field.name} of {type(module).__name__} must be a number; got the text {value!r:.60}. "
                "Convert it with float()."
            )


def build(cls: type[T], **fields: Any) -> T:
    """An instance of `cls` with these fields, made without running its checks."""
    module = object.__new__(cls)
    vars(module).update(fields)
    return module


def replace(module: T, **changes: Any) -> T:
    """A copy of `module` with some fields changed, made without running its checks."""
    return build(type(module), **(contents(module) | changes))


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Module:
    """Subclasses become frozen dataclasses and pytrees.

    Fields that hold floats or arrays are arguments of compiled code. All others (ints, strings, functions) are
    static: they must be hashable, and a new value compiles a new program.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        # The base class refuses assignment already. Removing the copies lets a subclass carry @dataclass as well.
        del cls.__setattr__, cls.__delattr__

        def unflatten(meta: Any, children: Any) -> "Module":
            dynamic, static = meta
            remembered = {_STATIC: tuple(name for name, _ in static)}
            return build(cls, **dict(zip(dynamic, children, strict=True)), **dict(static), **remembered)

        jax.tree_util.register_pytree_node(cls, _flatten, unflatten)

    def _set(self, **fields: Any) -> None:
        """Assign fields while the object is being constructed."""
        vars(self).update(fields)

    def _fix(self, **fields: Any) -> None:
        """Assign the static fields, floats too. Any others are traced."""
        self._set(**fields, **{_STATIC: tuple(fields)})

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError(f"{type(self).__name__} is immutable; make a new one.")

    def __delattr__(self, name: str) -> None:
        raise dataclasses.FrozenInstanceError(f"{type(self).__name__} is immutable; make a new one.")

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in contents(self).items() if not name.startswith("_"))
        return f"{type(self).__name__}({fields})"

    def __eq__(self, other: object) -> bool:
        mine: Any = jax.tree.flatten(self)
        theirs = jax.tree.flatten(other)
        return mine[1] == theirs[1] and all(map(np.array_equal, mine[0], theirs[0]))

    def __hash__(self) -> int:
        return hash(jax.tree.structure(self))


@final
class Frozen(Mapping[str, Any]):
    """A dict that can be a static field."""

    def __init__(self, items: Any) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


@final
class Partial(Module):
    """A function with its keyword arguments given. Like any fields, those that hold floats or arrays are traced."""

    function: Callable[..., Any]

    def __init__(self, function: Callable[..., Any], /, **options: Any) -> None:
        self._set(function=function, **options)

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in contents(self).items() if name != "function"}

    def with_static(self, **options: Hashable) -> "Partial":
        """The same with further options that are part of the program, even if they hold floats."""
        static = (*(name for name, value in contents(self).items() if _is_static(value)), *options)
        return replace(self, **options, **{_STATIC: static})

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments, **self.options)


def value_key(tree: object) -> Hashable:
    """A key that is equal for trees of the same structure whose numbers are the same, to the last bit."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(leaf), np.asarray(leaf).tobytes()) for leaf in leaves)
