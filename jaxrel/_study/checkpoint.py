"""Resuming a study from its file, after making sure that the file's replicates are of this study and this code."""

import itertools
import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, doubt
from .._io.writing import PathLike
from .._runtime.fingerprints import edited
from .archive import read
from .description import has_own_code
from .dispatch import Finished
from .record import REVISION, Cell, Record, joint_digest

Rerun = Callable[[dict[int, int]], Iterable[Finished]]
"""Computes the first replicates of some scenarios, given as counts by the scenario's number."""

_RERUN = 256  # Replicates of each scenario, or one in `_RERUN_ONE_IN` if that is more.
_RERUN_ONE_IN = 20
_TOLERANCE = 1e-6
_REVISION_OF_THE_SAMPLERS = 3  # Since then, posteriors have been sampled and integrated as they are now.


class _Verdict(NamedTuple):
    """What shows that the user's code has been edited; or else what could not be verified; or neither."""

    edit: str | None = None
    unverified: str | None = None


def resume(record: Record, path: PathLike, rerun: Rerun, redraw: Rerun) -> None:
    """Fill `record` from the checkpoint at `path`, if there is one.

    `rerun` computes cells' first replicates, and `redraw` just the digests of their data sets.
    Replicates beyond those asked for stay in the record, so that the next write does not lose them.
    """
    if not os.path.exists(path):
        return
    stored = read(path)
    difference = other_design(stored, record) or _other_data_sets(stored, record, redraw)
    verdict = _Verdict() if difference else _verify_own_code(stored, record, rerun)
    if difference or verdict.edit:
        raise InputError(
            f"{os.fspath(path)} is the checkpoint of another study: {difference or verdict.edit}. It was left as it "
            "is. For a new study, give a checkpoint path of its own."
        )
    for old, new in zip(stored.cells, record.cells, strict=True):
        if old.done >= record.replications:
            new.estimates, new.status = old.estimates, old.status
        else:
            new.estimates[..., : old.done], new.status[..., : old.done] = old.estimates, old.status
        new.done = old.done
    record.replications = max(record.replications, stored.replications)
    if any(cell.done for cell in stored.cells):
        record.revision = stored.revision
    if record.revision < REVISION:
        doubt(
            f"{os.fspath(path)} holds replicates from an earlier jaxrel, which are kept. Some results have been "
            "corrected since, as docs/changelog.md says. To compute all anew, give the study a new checkpoint."
        )
    if verdict.unverified:
        doubt(f"{os.fspath(path)} {verdict.unverified}.")


def other_design(stored: Record, wanted: Record) -> str | None:
    """The first way in which the stored study's settings, methods or scenarios are not the wanted ones."""
    for name in ("seed", "level"):
        if getattr(stored, name) != getattr(wanted, name):
            return f"its {name} is {getattr(stored, name)}, not {getattr(wanted, name)}"
    if list(stored.methods) != list(wanted.methods):
        return f"its methods are {list(stored.methods)}, not {list(wanted.methods)}"
    for name, description in wanted.methods.items():
        if stored.methods[name] != description:
            return f"its method {name!r} has other settings{_how_to_resume(stored.methods[name], description)}"
    if len(stored.cells) != len(wanted.cells):
        return f"it has {len(stored.cells)} scenarios, not {len(wanted.cells)}"
    for index, (old, new) in enumerate(zip(stored.cells, wanted.cells, strict=True)):
        for part in old.description | new.description:
            before, now = old.description.get(part), new.description.get(part)
            if before != now:
                other = "other" if part in ("params", "systems") else "another"
                return f"scenario {index} has {other} {part}{_how_to_resume(before, now)}"
        if len(old.quantities) != len(new.quantities):
            return f"it was run with parameters={len(old.quantities) > len(new.quantities)}"
    return None


def _how_to_resume(stored: Any, wanted: Any) -> str:
    """The arguments that would make the wanted model or method the stored one, as after a change of a default.

    Both are descriptions. The result is text to follow a sentence, and is empty if there is no such simple remedy.
    """
    if not (isinstance(stored, dict) and isinstance(wanted, dict)):
        return ""
    if stored.get("shared") != wanted.get("shared"):
        return f". To resume it, give the Model shared={stored.get('shared')!r}"
    if "kind" not in stored or stored["kind"] != wanted.get("kind"):
        return ""
    changed = {name: value for name, value in stored.items() if value != wanted.get(name)}
    arguments = [f"{name}={value!r}" for name, value in changed.items() if isinstance(value, str | int)]
    advice = f". To resume it, give {stored['kind']} {' and '.join(arguments)}" if arguments else ""
    return advice + _how_to_resume(stored.get("estimator"), wanted.get("estimator"))


def _other_data_sets(stored: Record, wanted: Record, redraw: Rerun) -> str | None:
    """Where the user's functions no longer give the stored replicates' data sets. `wanted` gets the digests."""
    counts = {i: old.done for i, old in enumerate(stored.cells) if old.done and wanted.cells[i].digests is not None}
    for index, parts in itertools.groupby(redraw(counts) if counts else (), lambda part: part.cell):
        digests = np.concatenate([part.digests for part in parts if part.digests is not None])
        if joint_digest(digests) != stored.cells[index].stored_digest:
            return (
                f"the function of scenario {index} now gives other data sets for some of its {digests.size:,} "
                "finished replicates, as after an edit to it or to what it reads, or with another NumPy"
            )
        wanted.cells[index].digests = np.pad(digests, (0, max(wanted.replications - digests.size, 0)))
    return None


def _verify_own_code(stored: Record, wanted: Record, rerun: Rerun) -> _Verdict:
    """Compare the fingerprints of the user's code. Where those cannot settle it, run some replicates again."""
    unsettled: dict[int, str] = {}
    for index, (old, new) in enumerate(zip(stored.cells, wanted.cells, strict=True)):
        if not (old.done and new.own_code):
            continue
        names = edited(old.own_code, new.own_code) if old.own_code else []
        if names and stored.traced_with == wanted.traced_with:
            return _Verdict(f"some code of yours has changed: {' and '.join(names)}, or a value that is read there")
        if why := _why_unsettled(stored, wanted, old, new):
            unsettled[index] = why
    if not unsettled:
        return _Verdict()

    done = {index: stored.cells[index].done for index in unsettled}
    counts = {index: min(count, max(_RERUN, count // _RERUN_ONE_IN)) for index, count in done.items()}
    differing = 0
    for index, parts in itertools.groupby(rerun(counts), lambda part: part.cell):
        before = stored.cells[index].first(counts[index]).estimates
        again = np.concatenate([part.estimates for part in parts], axis=-1)
        differs = int(_differ(before, again).any(axis=(0, 1)).sum())
        by_method = zip(stored.methods.values(), before, again, strict=True)
        has_own_family = has_own_code(stored.cells[index].description["model"])
        is_edit = any(_shows_an_edit(*each, stored.revision, has_own_family) for each in by_method)
        if is_edit and stored.cells[index].own_code != wanted.cells[index].own_code:
            return _Verdict(
                f"{differs} of {counts[index]} replicates of scenario {index} now give other results, so a family, "
                "system, prior or method of yours has changed"
            )
        differing += differs
    names = list(dict.fromkeys(each.name for index in unsettled for each in wanted.cells[index].own_code or ()))
    outcome = f"{differing:,} of those gave other results" if differing else "they agree"
    return _Verdict(
        unverified=f"{next(iter(unsettled.values()))}. So it was not verified that your code is unchanged: "
        f"{', '.join(names)}. Of its {sum(done.values()):,} replicates, {sum(counts.values()):,} were run again, and "
        f"{outcome}. An edit that changes results little or seldom would pass. If you made one, give the study a new "
        "checkpoint"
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


def _differ(old: np.ndarray, new: np.ndarray, slack: np.ndarray | float = 0) -> np.ndarray:
    """Which results differ in any field, beyond rounding and `slack`. The last two axes are field and replicate."""
    return ~np.isclose(new, old, rtol=_TOLERANCE, atol=slack, equal_nan=True).all(axis=-2)


def _shows_an_edit(method: Any, old: np.ndarray, new: np.ndarray, revision: int, has_own_family: bool) -> bool:
    """Whether one method's results differ too much to come from the same code of the user's.

    Rounding can tip one replicate in a hundred over, as between a maximum and none. More may differ if jaxrel has been
    corrected since. Then three quarters of the old successes must agree, and a shipped method only in its estimate.
    A posterior that is now sampled otherwise need agree to half a standard error. So it is under NUTS, which turns a
    change of rounding into another chain.

    Args:
        method: Its description.
        old, new: Its results, indexed by quantity, field and replicate.
        revision: That of the old results.
    """
    is_nuts, is_own = method.get("sampler") == "nuts", method.get("kind") in (None, "FunctionMethod")
    if revision >= REVISION and not is_nuts:
        return bool((_differ(old, new).mean(axis=-1) > 0.01).any())
    may_have_a_posterior = "prior" in (method.get("estimator") or method) or (is_own and has_own_family)
    is_sampled_otherwise = is_nuts or (may_have_a_posterior and revision < _REVISION_OF_THE_SAMPLERS)
    fields = slice(None) if is_own and not is_sampled_otherwise else slice(1)
    for before, after in zip(old, new, strict=True):
        if (succeeded := np.isfinite(before[0])).any():
            before, after = before[:, succeeded], after[:, succeeded]
            slack = np.where(np.isfinite(before[1]), before[1], before[0].std()) / 2 if is_sampled_otherwise else 0
            if _differ(before[fields], after[fields], slack).mean() > 0.25:
                return True
    return False
