"""Making sure that a checkpoint's replicates came from the user's code as it is now."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._families.registry import family
from .._families.shifted import PREFIX
from .._methods.estimator import FIELDS
from .._programs.editions import edited
from .description import OWN, has_own_code
from .dispatch import Finished
from .record import Cell, Record

Rerun = Callable[[dict[int, int]], Iterable[Finished]]
"""Computes the first replicates of some scenarios, given as counts by the scenario's number."""

_RERUN = 256  # Replicates of each scenario, or one in `_RERUN_ONE_IN` if that is more.
_RERUN_ONE_IN = 20
_ROUNDING_ONE_IN = 100  # Rounding can tip a replicate over, as between a maximum and none, but hardly more often.
_TOLERANCE = 1e-6


class Verdict(NamedTuple):
    """What shows that the code has been edited; or else what could not be verified. Both are None if all is well."""

    edit: str | None = None
    unverified: str | None = None


def verify(stored: Record, wanted: Record, rerun: Rerun) -> Verdict:
    """Compare the fingerprints of the user's code. Where those cannot settle it, run some replicates again."""
    unsettled: dict[int, str] = {}
    for index, (old, new) in enumerate(zip(stored.cells, wanted.cells, strict=True)):
        if not (old.done and new.own_code):
            continue
        names = edited(old.own_code, new.own_code) if old.own_code else []
        if names and stored.traced_with == wanted.traced_with:
            return Verdict(f"some code of yours has changed: {' and '.join(names)}, or a value that is read there")
        if why := _why_unsettled(stored, wanted, old, new):
            unsettled[index] = why
    if not unsettled:
        return Verdict()

    done = {index: stored.cells[index].done for index in unsettled}
    counts = {index: min(count, max(_RERUN, count // _RERUN_ONE_IN)) for index, count in done.items()}
    differing = 0
    for index, parts in itertools.groupby(rerun(counts), lambda part: part.cell):
        old, again = stored.cells[index], np.concatenate([part.estimates for part in parts], axis=-1)
        differs, is_edit = _compare(stored, old.estimates[..., : counts[index]], again, wanted.cells[index])
        if is_edit and old.own_code != wanted.cells[index].own_code:
            cause = "so a family, system, prior or method of yours has changed"
            return Verdict(
                f"{differs} of {counts[index]} replicates of scenario {index} now give other results, {cause}"
            )
        differing += differs
    names = list(dict.fromkeys(each.name for index in unsettled for each in wanted.cells[index].own_code or ()))
    outcome = f"all but {differing:,} agree" if differing else "they agree"
    return Verdict(
        unverified=f"{next(iter(unsettled.values()))}. So it was not verified that your code is unchanged: "
        f"{', '.join(names)}. Of its {sum(done.values()):,} replicates, {sum(counts.values()):,} were run again, and "
        f"{outcome}. An edit that changes few results would pass. If you made one, give the study a new checkpoint"
    )


def _why_unsettled(stored: Record, wanted: Record, old: Cell, new: Cell) -> str | None:
    assert wanted.traced_with
    if not old.own_code or stored.traced_with is None:
        return "was written by an earlier jaxrel, which stored no fingerprint of your code"
    if stored.traced_with.jax != wanted.traced_with.jax:
        return f"was written with JAX {stored.traced_with.jax}, which traces code otherwise than this one"
    if old.own_code == new.own_code:  # Never so if the new ones have parts that are `unseen`, which no file holds.
        return None
    if stored.traced_with != wanted.traced_with:
        return "was written with another jaxrel, Python, library or processor, where code may trace otherwise"
    return "has fingerprints that leave out some of your code, such as a callback to Python"


def fields_unchanged_by_revision_3(method: Any) -> int:
    """How many of a described method's value, standard error and limits that revision computes as before."""
    kind, estimator = method.get("kind"), method.get("estimator")
    if kind == "Bootstrap" and isinstance(estimator, dict):
        reads_rows = estimator.get("kind") in (None, "FunctionMethod", "Nonparametric") and not method["parametric"]
        return 0 if estimator.get("kind") == "TierneyKadane" else 1 if reads_rows else len(FIELDS)
    return {"TierneyKadane": 0, "Bayes": 2, "Nonparametric": 2}.get(kind, len(FIELDS))


def _compare(stored: Record, old: np.ndarray, new: np.ndarray, cell: Cell) -> tuple[int, bool]:
    """How many replicates differ, and whether that is more than rounding and our own corrections explain.

    The arrays are indexed by method, quantity, field and replicate.
    """
    anywhere, is_edit, model = np.zeros(old.shape[-1], bool), False, cell.description["model"]
    for method, before, after in zip(stored.methods.values(), old, new, strict=True):
        # Later corrections changed some results of revision 0. NUTS turns a change of rounding into another chain.
        one_suffices = stored.revision == 0 or method.get("sampler") == "nuts"
        if stored.revision < 4 and is_rstar_under_a_shock(method, cell.description):
            before, after = before[:, :2], after[:, :2]
        for pair in zip(before, after, strict=True):
            same, compared = _agreement(*pair, method, stored.revision)
            fitted_less = stored.revision < 3 and (has_own_code(model) or may_have_a_jump(model))
            if fitted_less or (stored.revision < 4 and method.get("interval") == "profile"):
                compared &= ~np.isnan(pair[0][0])  # These fail less often now.
            count = int(compared.sum())
            allowed = count - 1 if one_suffices else count // _ROUNDING_ONE_IN
            has_other_sampler = cell.has_found_power or may_have_a_jump(model)
            if stored.revision < 3 and has_other_sampler and _is_another_posterior(method, same[compared]):
                same, allowed = _within_sampling_error(*pair), max(allowed, count // 4)
            differs = compared & ~same
            is_edit |= differs.sum() > max(allowed, 0)
            anywhere |= differs
    return int(anywhere.sum()), is_edit


def may_have_a_jump(model: Any) -> bool:
    """Whether a described model has a shifted family whose threshold revision 3 may estimate by the smallest value."""

    def may_jump(described: Any) -> bool:
        if isinstance(described, dict):
            own = described.get(OWN)
            return own.startswith(PREFIX) if isinstance(own, str) else any(map(may_jump, described.values()))
        return isinstance(described, str) and described.startswith(PREFIX) and family(described)._jumps[0]

    return may_jump(model["strength"]) or may_jump(model["stress"])


def is_rstar_under_a_shock(method: Any, scenario: Any) -> bool:
    """Whether these are the limits that revision 4 widened."""
    dependence = scenario.get("analysis", scenario["model"]).get("dependence") or {}
    return method.get("interval") == "rstar" and dependence.get("kind") == "CommonShock"


def uses_a_posterior(method: Any) -> bool:
    """Whether a described method samples or integrates one, which is done otherwise once a power has been found."""
    inner = method.get("estimator")
    return method.get("kind") in ("MCMC", "Bayes") or (isinstance(inner, dict) and uses_a_posterior(inner))


def _is_another_posterior(method: Any, same: np.ndarray) -> bool:
    """A user's method may call such a method. Then none of its results stay as they were."""
    return uses_a_posterior(method) or (has_own_code(method) and not same.any())


def _within_sampling_error(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Which estimates differ by less than half of their standard error, or else of their spread over the replicates."""
    values = old[0, ~np.isnan(old[0])]
    return np.abs(new[0] - old[0]) <= np.where(np.isnan(old[1]), values.std() if values.size else 0, old[1]) / 2


def _agreement(old: np.ndarray, new: np.ndarray, method: Any, revision: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of one method's replicates agree, and which can be compared. The arrays have a row for each field."""
    has_value, rtol, fields = ~np.isnan(old[0]), _TOLERANCE, slice(None)
    if revision >= 1:  # Under revision 1, a method with a prior failed wherever the fit did.
        compared = has_value | (revision >= 2 or not method.get("prior"))
    elif method.get("kind") in (None, "FunctionMethod"):  # A user's method.
        compared = has_value
    else:  # Limits have been corrected since, and Bayes could interpolate R between its nodes.
        compared, fields = has_value & ~np.isnan(new[0]), slice(2)
        rtol = 3e-3 if method["kind"] == "Bayes" else _TOLERANCE
    if revision < 3 and (unchanged := fields_unchanged_by_revision_3(method)) < len(old):
        compared, fields = compared & has_value & ~np.isnan(new[0]) & (unchanged > 0), slice(unchanged)
    atol = np.nan_to_num(old[1]) if method.get("sampler") == "nuts" else 0
    return np.isclose(new[fields], old[fields], rtol=rtol, atol=atol, equal_nan=True).all(axis=0), compared
