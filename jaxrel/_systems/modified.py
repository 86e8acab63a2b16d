"""The base of systems that put another one under other circumstances."""

from collections.abc import Mapping
from typing import Any

from jax import Array

from .._families.base import AbstractFamily
from .._numerics.pytree import replace
from .base import Form, Part, System
from .ranks import Rank
from .signature import Signature


class ModifiedSystem(System):
    """It has the components and the structure of `system`. A subclass overrides what it changes."""

    system: System

    @property
    def _ranks(self) -> tuple[Rank, Rank]:
        return self.system._ranks

    @property
    def _thresholds(self) -> tuple[Any, Any] | None:
        return self.system._thresholds

    @property
    def _loads(self) -> int:
        return self.system._loads

    @property
    def _is_separate(self) -> bool:
        return self.system._is_separate

    @property
    def _shares_load(self) -> bool:
        return self.system._shares_load

    @property
    def _size(self) -> int:
        return self.system._size

    @property
    def _signature(self) -> Signature | None:
        return self.system._signature

    @property
    def _form(self) -> Form | None:
        return self.system._form

    @property
    def _plain(self) -> System:
        return self.system._plain

    def _parts(self) -> list[Part]:
        def modified(system: System | bool) -> System | bool:
            return system if isinstance(system, bool) else replace(self, system=system)

        parts = self.system._parts()
        return [part._replace(working=modified(part.working), failed=modified(part.failed)) for part in parts]

    def _deciding(self, rows: Array) -> Array | None:
        return self.system._deciding(rows)

    def _check(self, strengths: Mapping[str, AbstractFamily], stress: AbstractFamily | float) -> None:
        self.system._check(strengths, stress)
