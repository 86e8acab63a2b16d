"""Refusing to compare a strength with a stress in another unit."""

import itertools
from collections.abc import Sequence

from .._data.sample import Sample
from .._data.source import Source, are_in_unlike_units
from .._errors import InputError
from .._model.joint import JointModel
from .._quantities.base import Quantity
from .._quantities.rated_load import RatedLoad


def check_units(model: JointModel, samples: Sequence[Sample], quantity: Quantity) -> None:
    """Raise if the quantity compares a strength with a stress, and their files give them different units."""
    if model.has_stress_by_type or quantity._names_parameters or isinstance(quantity, RatedLoad):
        return
    sources, count = [sample._source or Source() for sample in samples], len(model.types)
    places = quantity._in_units_of(model) or range(len(sources))
    for i, j in itertools.product(range(count), range(count, len(sources))):
        if i in places and j in places and are_in_unlike_units(sources[i], sources[j]):
            raise InputError(
                f"The {model.sides[i].role} is in {sources[i].unit} and the stress in {sources[j].unit}, so their "
                "numbers cannot be compared. Convert one of them in the file."
            )
