"""A user's function that gives each replicate's data set, in place of a plan."""

import contextlib
import contextvars
import hashlib
import inspect
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, final

import jax
import numpy as np

from .._data.flat_tree import data_of_tree
from .._data.sample import Data, Sample
from .._errors import InputError
from .._numerics.pytree import Module, contents, replace
from .._runtime.settings import float64_defaults
from .description import OWN, describe

DataFunction = Callable[[int, np.random.Generator], Any]

DESCRIPTION = {OWN: "data sets"}  # It has no name of the function, so that renaming that changes no draw.

_EXAMPLE = "lambda replicate, rng: jaxrel.Data(rng.exponential(size=10), rng.exponential(size=10))"
_ROUNDING_BITS = 24  # Of a float's 52. Another processor may round the last few otherwise.

one_at_a_time = threading.RLock()  # So that a user's function need not be safe for threads.
_is_within_function = contextvars.ContextVar("is_within_function", default=False)


def takes(function: Callable[..., Any], count: int) -> bool:
    """Whether a function can be called with so many arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # Some compiled functions do not show their arguments.
        return True
    return True


def check_function(function: Callable[..., Any]) -> None:
    """Refuse a function that cannot take a replicate's number and a generator."""
    if not takes(function, 2):
        raise InputError(
            f"A function in place of the plan takes the replicate's number and a NumPy generator, as in {_EXAMPLE}; "
            f"got {function!r:.60}."
        )


@final
class DataSetMaker(Module):
    """The data sets of one scenario under one seed.

    Attributes:
        stream: The scenario's key, from which each replicate's generator is seeded.
        name: How a message names the scenario.
        gives_trees: Whether the function gives the data of a `CustomModel`.
        seconds: How long one call of the function took, once that is known.
    """

    function: DataFunction
    stream: np.ndarray
    seed: int
    name: str
    gives_trees: bool = False
    seconds: float = 0.0

    def data(self, replicate: int) -> Data:
        """What the function gives for this replicate, or an error that names the replicate."""
        with one_at_a_time, float64_defaults():
            return self.data_in_turn(replicate)

    def data_in_turn(self, replicate: int) -> Data:
        """`data`, for a caller that is within `one_at_a_time` and `float64_defaults`."""
        seeds = np.random.SeedSequence(self.stream.tolist(), spawn_key=(replicate,))
        token = _is_within_function.set(True)
        try:
            data = self.function(replicate, np.random.Generator(np.random.PCG64(seeds)))
        except Exception as error:
            too_few = f"; or if it has only {replicate:,} data sets, set replications={replicate}"
            raise InputError(
                f"For replicate {replicate} of {self.name}, your function raised {type(error).__name__}: "
                f"{str(error).rstrip('.')}. Correct it{too_few if replicate and isinstance(error, IndexError) else ''}."
            ) from error
        finally:
            _is_within_function.reset(token)
        if self.gives_trees:
            with self.naming(replicate):
                return data_of_tree(data)
        if not isinstance(data, Data):
            raise InputError(
                f"For replicate {replicate} of {self.name}, your function returned {type(data).__name__} {data!r:.60}. "
                "Return jaxrel.Data(strength, stress), or jaxrel.Data(strength) if the model specifies the stress."
            )
        is_on_host = all(isinstance(sample.values, np.ndarray) for sample in data._samples.values())
        return data if is_on_host else jax.tree.map(_on_host, data)

    def tried(self) -> tuple["DataSetMaker", Data]:
        """The same with its time measured, and the first data set. It raises unless a second call gives that again."""
        if _is_within_function.get():  # Its threads would wait for ever for their turn.
            raise InputError("A function that gives data sets cannot run a study of such data sets. Run that first.")
        first, started = self.data(0), time.perf_counter()
        if digest_of(self.data(0)) != digest_of(first):
            raise InputError(
                f"For replicate 0 of {self.name}, two calls of your function gave different data sets, so the study "
                "could not be repeated or resumed. Draw all random numbers from its second argument, as in "
                "rng.weibull(2.0, 10) or SciPy's rvs(random_state=rng), and keep nothing from one call to the next."
            )
        return replace(self, seconds=time.perf_counter() - started), first

    @contextlib.contextmanager
    def naming(self, replicate: int, method: str | None = None) -> Iterator[None]:
        """Meanwhile an error is said to be about this replicate's data set, and the model or this method."""
        try:
            yield
        except InputError as error:
            problem = "The model cannot take" if method is None else f"The method {method!r} does not apply to"
            raise InputError(
                f"{problem} the data set of replicate {replicate} of {self.name}. {error} To see that data set, call "
                f"the scenario's data({replicate}, seed={self.seed})."
            ) from None
        except Exception as error:
            error.add_note(f"This arose with the data set of replicate {replicate} of {self.name}.")
            raise


def _on_host(field: Any) -> np.ndarray:
    """A field of what `Model.sample` gave, as `Sample` holds one. Work on a JAX array would compile for each size."""
    array = np.asarray(field)
    return array if array.dtype == bool else array.astype(np.float64)


def digest_of(data: Data) -> int:
    return int(digests_of([data])[0])


def _fields_of(sample: Sample) -> dict[str, Any]:
    """Its arrays and its settings, with an entry for each covariate."""
    covariates = {
        f"covariate {name}": x.tolist() if x.dtype.kind == "U" else x for name, x in sample.covariates.items()
    }
    return contents(sample) | {"_covariates": None} | covariates


def digests_of(data_sets: Sequence[Data]) -> np.ndarray:
    """For each data set, 64 bits that tell it from another, unless their numbers agree to about eight digits.

    Checkpoints hold a hash of these, so a field that a sample does not use must not count.
    """
    fields = [
        [
            (f"{role} {name}", field)
            for role, sample in sorted(data._samples.items())
            for name, field in sorted(_fields_of(sample).items())
            if field is not None and name != "_kind"
        ]
        for data in data_sets
    ]
    numbers = [field.ravel() for own in fields for _, field in own if hasattr(field, "shape")]
    bits = np.concatenate(numbers, dtype="<f8").view("<u8")
    rounded, place = memoryview(((bits + (1 << _ROUNDING_BITS - 1)) >> _ROUNDING_BITS).astype("<u8")), 0
    digests = []
    for own in fields:
        digest = hashlib.blake2b(digest_size=8)
        for name, field in own:
            if hasattr(field, "shape"):
                digest.update(f"{name} {field.shape}".encode())
                digest.update(rounded[place : (place := place + field.size)])
            else:
                digest.update(f"{name} {describe(sorted(field) if isinstance(field, frozenset) else field)}".encode())
        digests.append(digest.digest())
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)
