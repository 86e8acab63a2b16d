"""The data of a `CustomModel`. The entries of its arrays lie end to end, and so go wherever a sample's values do."""

from typing import Any, ClassVar, NoReturn, final

import numpy as np
from jax import Array

from .._errors import InputError
from .._families.base import Params
from .._families.interval import REAL
from .._numerics.pytree import replace
from .._numerics.tree_shape import TreeShape, as_arrays, flattened
from .observed import Observed, SampleCapacity, Sampler, SlotValues
from .sample import Data, data_of, sample_of
from .schemes.base import Block, SampleFields, Scheme


@final
class TreeSampler(Sampler):
    """Its family is an `OwnLikelihood`. Its samples are never padded."""

    name: ClassVar[str] = "custom"
    of_units: ClassVar[bool] = False
    is_a_tree: ClassVar[bool] = True

    shape: TreeShape

    def log_likelihood(self, sample: Observed, family: Any, params: Params) -> Array:
        return family.log_likelihood(params, tree_in(sample))

    def draw(self, like: Observed, family: Any, params: Params, key: Array) -> Observed:
        """The draws keep their own types: they need not be whole numbers because the data happen to be."""
        tree = family.draw(params, key)
        if (shape := TreeShape.of(tree)).shapes != self.shape.shapes:
            raise InputError(
                f"sample gives {shape}, but the data have {self.shape}. Make it draw a data set of the same size."
            )
        return replace(like, sampler=TreeSampler(shape), point=REAL.point(flattened(tree)))

    def why_no_resampling(self, layout: Observed) -> str:
        return "A CustomModel does not say which of its data are exchangeable, so they cannot be resampled."

    def expectation(self, layout: Observed) -> NoReturn:
        raise InputError("The expected information of a CustomModel is not computed. Use the observed one.")

    def canonical(self, layout: Observed) -> None:
        return None

    def recorded(self, sample: Observed) -> dict[str, Any]:
        return {"values": sample.point.x}

    def within(self, layout: Observed, capacity: SampleCapacity) -> Observed:
        return layout.bare

    def padded(self, layout: Observed, values: SlotValues) -> tuple[Observed, Any]:
        return layout.bare, values


@final
class FlatTree(Scheme):
    """The scheme of a sample whose values are the entries of a tree of this shape."""

    tree: TreeShape

    def _arguments(self) -> dict[str, Any]:
        return {"tree": [list(each) for each in self.tree.shapes]}

    @property
    def _name(self) -> str:
        return TreeSampler.name

    @property
    def _width(self) -> int:
        return self.tree.size

    @classmethod
    def _layout(cls, block: Block) -> Observed:
        return Observed((block.slots_in_all,), TreeSampler(block.given.tree))

    @classmethod
    def _slots(cls, block: Block, sample: SampleFields) -> tuple[Observed, Any]:
        return cls._layout(block), sample.values

    @classmethod
    def _is_possible(cls, block: Block, sample: SampleFields, layout: Observed) -> bool:
        return True

    @classmethod
    def _measured(cls, sample: SampleFields) -> np.ndarray:
        return np.zeros(0)


def tree_in(sample: Observed) -> Any:
    """The arrays that a sample of a `TreeSampler` holds."""
    assert isinstance(sample.sampler, TreeSampler)
    return sample.sampler.shape.rebuilt(sample.point.x)


def raveled_arrays(sample: Observed) -> list[Any]:
    """Each array of `tree_in`, as a vector of floats."""
    assert isinstance(sample.sampler, TreeSampler)
    return sample.sampler.shape.pieces(sample.point.x)


def data_of_tree(given: Any) -> Data:
    """A user's pytree as the fronts take data."""
    tree = as_arrays("data", given)
    return data_of({"strength": sample_of(flattened(tree), scheme=FlatTree(TreeShape.of(tree)))})


def shape_of(data: Data) -> TreeShape:
    """That of the tree which `data_of_tree` was given."""
    return data.strength.scheme.tree


def tree_of(data: Data) -> Any:
    """The inverse of `data_of_tree`."""
    return shape_of(data).rebuilt(data.strength.values)
