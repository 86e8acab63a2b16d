"""Observed strengths and stresses."""

from collections.abc import Callable, Mapping
from typing import Any, Self, final

import numpy as np

from .._errors import InputError
from .._numerics.pytree import ASIDE, Module, build, contents, is_traced, replace
from .._numerics.types import Numbers
from .arrays import check_same_order, check_scheme, is_count, refuse_first, to_array, to_ends, to_rows
from .covariates import broadcast, for_users, from_slots, to_covariates
from .entry import check_entry, described, simplest, to_entry
from .frames import check_columns, sides_of
from .lookalikes import odd_column
from .observed import Ends, Observed, arrays_for, marks_of
from .roles import LIKE, by_role, by_side, stress_roles
from .schemes.base import Block, Recording, SampleFields, as_schemes, block_of
from .schemes.censored import Flags
from .schemes.complete import Values
from .schemes.intervals import Between, kind_of_intervals
from .schemes.left_truncated import with_entry
from .schemes.progressive import Removals
from .source import Source

_MOST_EXPANDED = 10**7
_REMEDIES = {
    "flags": "Give flags as Sample(values, censored=flags), true where a unit had not failed",
    "counts": "Give counts as Sample(values, counts=counts)",
    "ends": "Give intervals as Sample.between(lower, upper)",
}


class _UnnamedArgumentError(InputError, TypeError):
    """An argument that must be named was not. Python itself would raise a `TypeError` for that."""


@final
class Sample(SampleFields):
    """One side's values: a vector, or a matrix with a row per system.

    A sample is checked when it is put to use, so that an error can name its side.

    Args:
        values: A list, or a NumPy, JAX or pandas object.
        removed: Progressive Type-II censoring: the units withdrawn at each failure, along the last axis. The values
            must then be in order of failure.
        censored: Right censoring: true where the unit had not failed at its value. False says that all failed.
        counts: How many units had each value of a vector.
        scheme: How the values were taken, such as a `LifeTest`; or a list with a scheme for each row. Rows may then
            differ in length, and `values` holds NaN after the end of a short one.
        entry: Left truncation: a unit is in the sample only because it exceeded this, as after a proof load. Give one
            number for all the units, or one for each value, with None or NaN for a unit that has no entry.
        covariates: A dict or a data frame of the conditions of the test, for a model with `effects`. Each is numbers
            or text, with an entry for each value or for each row. The units in a row of a life test share theirs.
    """

    def __new__(cls, *positional: Any, **_: Any) -> Self:
        if len(positional) > 1:
            raise _UnnamedArgumentError(
                "Sample takes just its values by position. Name the others: censored= for flags that are true where a "
                "unit had not failed, or removed= for the units withdrawn at each failure of a progressive test."
            )
        return super().__new__(cls)

    def __init__(
        self,
        values: Any,
        *,
        removed: Any = None,
        censored: Any = None,
        counts: Any = None,
        scheme: Any = None,
        entry: Any = None,
        covariates: Any = None,
    ) -> None:
        check_columns("a Sample", values, may_hold_the_stress=False)
        _check_order(covariates, values=values, removed=removed, censored=censored, counts=counts, entry=entry)
        array = to_array("values", values) if scheme is None else to_rows("values", values)
        self._set(
            values=array,
            removed=None if removed is None else to_array("removed", removed),
            censored=None
            if censored is None
            else _as_flags(np.zeros(array.shape, bool) if censored is False else censored),
            counts=None if counts is None else to_array("counts", counts),
            scheme=None if scheme is None else as_schemes("scheme", scheme),
            lower=None,
            upper=None,
            entry=to_entry(entry),
            **_given_covariates(covariates),
        )
        if removed is None and censored is None and scheme is None:
            _check_lifetimes("the values", self.values, values)

    @classmethod
    def between(
        cls, lower: Any, upper: Any, counts: Any = None, *, entry: Any = None, covariates: Any = None
    ) -> "Sample":
        """Values known to lie above `lower` and at or below `upper`. Equal ends are an exact value.

        None, NaN or infinity is an open end. The sample has `lower` and `upper`, with infinite open ends, and its
        `values` are NaN where they are not exact. List an interval in which no unit fell with a count of 0, so that
        a bootstrap or a test of fit knows of it. `entry` and `covariates` are as for `Sample`. An open lower end stands
        for the entry.

        >>> import jaxrel
        >>> print(jaxrel.Data(jaxrel.Sample.between([None, 1, 1.7, 3], [1, 2, 1.7, None], counts=[4, 6, 1, 3])))
        strength: 14 values, 4 left-censored, 6 interval-censored, 3 right-censored
        """
        _check_order(covariates, lower=lower, upper=upper, counts=counts, entry=entry)
        lower, upper = to_ends("lower", lower, -np.inf), to_ends("upper", upper, np.inf)
        if lower.ndim != 1 or lower.shape != upper.shape:
            raise InputError(
                f"lower has shape {lower.shape} and upper {upper.shape}. Give two vectors of equal length."
            )
        values = arrays_for(lower, upper).where(lower == upper, lower, np.nan)
        counts, marks = None if counts is None else to_array("counts", counts), {}
        if counts is not None and counts.shape == lower.shape and not is_traced((lower, upper, counts)):
            # Fitting drops these rows, but a redrawn unit may fall in one. As a set they are static, and so are kept.
            empty = (counts == 0) & (lower < upper)
            marks = {"_empty": frozenset(zip(lower[empty], upper[empty], strict=True))} if empty.any() else {}
        kind = {} if is_traced((lower, upper)) else {"_kind": kind_of_intervals(lower, upper)}
        others = marks | kind | _given_covariates(covariates)
        return sample_of(values, counts=counts, lower=lower, upper=upper, entry=to_entry(entry), **others)

    @property
    def covariates(self) -> dict[str, Any]:
        """The conditions of the test by name, each as an array of numbers or of text."""
        return for_users(self._covariates or {})

    @property
    def rows(self) -> list[np.ndarray]:
        """Each row's values, without the NaN that fill up a short one. A vector is one row."""
        return [row[~np.isnan(row)] for row in np.atleast_2d(self.values)]

    @property
    def withdrawals(self) -> tuple[np.ndarray, np.ndarray]:
        """The values at which units were last seen working, and how many at each, for all rows together.

        Under right censoring of any kind, the log-likelihood is the sum of log f over the failures, plus these numbers
        times log S at these values. A left-truncated sample also subtracts log S at each unit's `entry`.
        """
        layout, values = checked_sample("sample", self)._slots()
        if not layout.sampler.has_gamma_likelihood(reverse=False) or not layout.sampler.of_units:
            raise InputError(f"withdrawals describes right censoring, and this is a {layout.sampler.name} sample.")
        units = np.zeros(layout.size) if layout.survivors is None else np.asarray(layout.survivors)
        return np.ravel(values)[units > 0], units[units > 0]

    @property
    def notes(self) -> tuple[str, ...]:
        """If it was read from a file, what was left out of that or worked out about it."""
        return (*self._source.doubts, *self._source.notes) if self._source else ()

    @property
    def _source(self) -> Source | None:
        """The file that it was read from, if any."""
        return vars(self).get(ASIDE)

    def _read_from(self, source: Source | None) -> "Sample":
        """Itself, with a note of its file."""
        self._set(**{ASIDE: source} if source else {})
        return self

    @property
    def _recording(self) -> Recording:
        """Removals or flags that are all zero leave a sample complete."""
        if self.scheme is not None:
            return block_of("The sample", self.scheme, len(self.values) if self.values.ndim == 2 else None)
        if self.lower is not None:
            return Between()
        for recording, marks in ((Removals, self.removed), (Flags, self.censored)):
            if marks is not None and (is_traced(marks) or np.count_nonzero(marks)):
                return recording()
        return Values()

    def _slots(self) -> tuple[Observed, Any]:
        """The layout with its weights, and the slots' values."""
        layout, values = self._recording.slots(self)
        return with_entry(layout, simplest(self.entry)), values

    def _is_possible(self) -> Any:
        """For a sample that may be traced: whether its order and its counts would pass the checks of `Data`."""
        if not is_traced(self):
            return True
        are_counted = self.counts is None or is_count(self.counts).all()
        return are_counted & self._recording.is_possible(self, self._slots()[0])

    def _marks(self) -> np.ndarray:
        """Every value, limit and end of an interval that the likelihood reads."""
        return marks_of(*self._slots())

    def _failures(self) -> tuple[np.ndarray, float]:
        """The failures' values where they are known, and how many units are known to have failed."""
        layout, values = self._slots()
        if isinstance(values, Ends):
            return values.lower[layout.failed > 0], layout.units[np.isfinite(values.upper)].sum()
        count = layout.exposed(reverse=True).sum() if layout.sampler.may_lack_failures else layout.known_failures
        return np.ravel(values)[slice(None) if layout.failed is None else layout.failed > 0], count

    @property
    def _censoring(self) -> str:
        """The censoring that is assumed, as output names it."""
        return self._recording.name(self)

    @property
    def _size(self) -> int:
        """The number of recorded values, with each as often as it is counted."""
        return self._recording.size(self)

    def _expanded(self) -> "Sample":
        """The sample with a value for each unit, for work that treats units one by one."""
        if self.counts is None:
            return self
        if is_traced(self.counts):
            raise InputError(
                "This treats units one by one, so their counts cannot vary under jit or vmap. Give the counts from "
                "outside the transformed function, or repeat each value. MLE and the Bayesian methods take any counts."
            )
        if self._size > _MOST_EXPANDED:
            raise InputError(
                f"This treats units one by one, and takes counts that add up to at most {_MOST_EXPANDED:,}; these come "
                f"to {self._size:,}. MLE and the Bayesian methods take any counts."
            )
        units = np.repeat(np.arange(self.values.size), self.counts.astype(int))
        return sample_of(**contents(self) | {"counts": None})._taken(units)

    def _describe(self) -> str:
        shape, text = np.shape(self.values), f"{self._size:,} value{'s' if self._size != 1 else ''}"
        if len(shape) > 1 and self.scheme is None:
            text += f" ({' by '.join(f'{size:,}' for size in shape)})"
        elif len(shape) == 2 and shape[0] > 1:
            text += f" in {shape[0]:,} rows"
        covariates = f", with {', '.join(self._covariates)}" if self._covariates else ""
        return text + self._recording.details(self) + described(self) + covariates


def _check_order(covariates: Any, **arguments: Any) -> None:
    columns = covariates.items() if isinstance(covariates, Mapping) else [("covariates", covariates)]
    check_same_order(arguments | {f"the {name}": column for name, column in columns})


def _given_covariates(given: Any) -> dict[str, Any]:
    return {"_covariates": covariates} if given is not None and (covariates := to_covariates(given)) else {}


def sample_of(values: Any, removed: Any = None, censored: Any = None, counts: Any = None, **others: Any) -> Sample:
    """The `Sample` of arrays whose meaning is not in doubt."""
    others = dict.fromkeys(("scheme", "lower", "upper", "entry")) | others
    return build(Sample, values=values, removed=removed, censored=censored, counts=counts, **others)


def as_sample(observed: Observed) -> Sample:
    """A sample of the core as a user would have it."""
    return from_fields(observed.sampler.recorded(observed), observed.block)


def from_fields(fields: dict[str, Any], block: Any) -> Sample:
    """The sample of what a sampler `recorded`."""
    fields = dict(fields)
    entry, covariates = fields.pop("entry", None), fields.pop("covariates", None)
    fields = fields if block is None else block.kind._folded(block, fields) | {"scheme": block.given}
    if covariates:
        is_by_row = "removed" in fields or (block and not block.kind._watches_each_unit)
        fields["_covariates"] = from_slots(covariates, fields["values"].shape, block, bool(is_by_row))
    return sample_of(**fields, entry=entry.reshape(fields["values"].shape) if np.ndim(entry) else entry)


def _check_lifetimes(what: str, values: Any, given: Any) -> None:
    """Refuse a matrix that seems to hold something else beside its lifetimes."""
    if is_traced(values) or values.ndim != 2 or not np.isfinite(values).all():
        return
    headings, line = list(getattr(given, "columns", ())), "Column"
    found = odd_column(values, headings)
    if not found and values.shape[0] == 2 and (found := odd_column(values.T)):
        line = "Row"
    if found:
        looks = "the upper ends of intervals" if found[1] == "ends" else found[1]
        raise InputError(
            f"{line} {found[0] + 1} of {what} looks like {looks}, but a matrix is read as lifetimes, with a row per "
            f"system. {_REMEDIES[found[1]]}. If all are lifetimes, say so with Sample(values, censored=False)."
        )


def _as_flags(given: Any) -> Numbers:
    """Booleans, unless a flag is neither 0 nor 1: that is reported once the sample's side is known."""
    flags = to_array("censored", given, flags=True)
    return flags != 0 if is_traced(flags) or ((flags == 0) | (flags == 1)).all() else flags


def checked_sample(role: str, given: Any, may_be_pairs: bool = False) -> Sample:
    """`given` as a valid sample, or an error that names `role` and the position."""
    sample = given
    if not isinstance(given, Sample):
        check_columns(f"the {role}", given, may_hold_the_stress=False)
        sample = sample_of(to_array(role, given))
        _check_lifetimes(role, sample.values, given)
    values, removed, censored = sample.values, sample.removed, sample.censored
    are_pairs = may_be_pairs and values.shape[2:] == (2,) and removed is None and sample.scheme is None
    is_empty = values.size == 0 and (sample.scheme is None or values.shape[:-1] == (0,))
    if is_empty or not (are_pairs or values.ndim in (1, 2)):
        constant = ""
        if role == "stress" and values.ndim == 0:
            constant = " A constant stress goes in the model: Model(strength=..., stress=50.0)."
        raise InputError(
            f"{role} must be a non-empty vector, or a matrix with a row per system; got shape {values.shape}.{constant}"
        )
    if removed is not None and censored is not None:
        raise InputError(f"{role} has both removed= and censored=. Give one kind of censoring.")
    if censored is not None and censored.shape != values.shape:
        raise InputError(f"{role}.censored has shape {censored.shape}; give one flag per value, {values.shape}.")
    if censored is not None and not is_traced(censored):
        refuse_first(f"{role}.censored", censored, (censored != 0) & (censored != 1), "but a flag is true or false.")
    if removed is not None and not is_traced(removed):
        check_scheme(f"{role}.removed", removed, values.shape)
    if sample.counts is not None:
        _check_counts(role, sample)
    if not is_traced(sample) and sample.scheme is None and sample.lower is None:
        refuse_first(role, values, ~np.isfinite(values), "but values must be finite. Correct or remove it.")
    if sample._covariates:
        kind = sample._recording.kind if isinstance(sample._recording, Block) else None
        is_by_row = not kind._watches_each_unit if kind else isinstance(sample._recording, Removals)
        sample = replace(sample, _covariates=broadcast(role, sample._covariates, values.shape, is_by_row))._read_from(
            sample._source
        )
    checked = (recording := sample._recording).checked(role, sample)
    if checked.entry is not None:
        check_entry(role, checked, recording if isinstance(recording, Block) else None, recording.measured(checked))
    return checked._read_from(sample._source)


def _check_counts(role: str, sample: Sample) -> None:
    counts = sample.counts
    if sample.values.ndim != 1 or counts.shape != sample.values.shape:
        raise InputError(
            f"{role}.counts has shape {counts.shape} and its values {sample.values.shape}. Give a vector of values, "
            "and one count for each."
        )
    if sample.removed is not None:
        raise InputError(f"{role} has both counts= and removed=. List each failure of a progressive sample.")
    if not is_traced(counts):
        refuse_first(f"{role}.counts", counts, ~is_count(counts), "but a count is a whole number of at least 0.")
        if not counts.any() and sample.scheme is None:
            raise InputError(f"Every count of {role} is 0. Give at least one unit.")


@final
class Data(Module):
    """The strengths and the stresses, each a `Sample` or its plain values.

    For unlike components, `strength` is a dict by type; and so is `stress`, if each type has its own. Leave out a
    stress that the model specifies; `stress` is then None. Where each component is a pair of elements, the strengths
    have the shape (systems, components, 2). A data frame whose columns are headed strength and stress gives both sides.
    """

    strength: Any
    stress: Any = None

    def __init__(self, strength: Any, stress: Any = None) -> None:
        if stress is None and (sides := sides_of(strength)):
            strength, stress = sides
        check_columns("the strength", strength, may_hold_the_stress=stress is None)
        given = by_role("the data", strength, stress)
        if not given.keys() - stress_roles(given):
            checked_sample("strength", strength)
        samples = {role: checked_sample(role, each, role not in stress_roles(given)) for role, each in given.items()}
        self._set(**dict(zip(("strength", "stress"), by_side(samples), strict=True)))
        if isinstance(strength, Mapping) and not isinstance(self.strength, dict):
            self._set(strength={"strength": self.strength})

    @property
    def notes(self) -> tuple[str, ...]:
        """If they were read from files, what was left out of those or worked out about them."""
        return tuple(dict.fromkeys(text for sample in self._samples.values() for text in sample.notes))

    @property
    def _samples(self) -> dict[str, Sample]:
        """The sides that were measured, by role."""
        return by_role("the data", self.strength, self.stress)

    @property
    def _types(self) -> tuple[str, ...]:
        return tuple(self.strength) if isinstance(self.strength, dict) else LIKE

    def _changed(self, change: Callable[[Sample], Sample]) -> "Data":
        return data_of({role: change(sample) for role, sample in self._samples.items()})

    def __repr__(self) -> str:
        plain = all(isinstance(sample.values, np.ndarray) for sample in self._samples.values())
        return f"Data({self})" if plain else "Data(...)"

    def __str__(self) -> str:
        return "; ".join(f"{role}: {sample._describe()}" for role, sample in self._samples.items())


def data_of(samples: Mapping[str, Sample]) -> Data:
    """The `Data` of samples by role that need no checks."""
    strength, stress = by_side(samples)
    return build(Data, strength=strength, stress=stress)
