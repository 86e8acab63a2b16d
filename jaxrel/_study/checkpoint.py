"""Resuming a study from its file."""

import itertools
import os
from typing import Any

import numpy as np

from .._errors import InputError, doubt
from .._families.registry import family
from .._methods.estimator import FIELDS
from .._numerics.status import UNFITTED
from .._tables.table import PathLike
from .description import has_own_code
from .loading import read
from .own_code import (
    Rerun,
    Verdict,
    fields_unchanged_by_revision_3,
    is_rstar_under_a_shock,
    may_have_a_jump,
    uses_a_posterior,
    verify,
)
from .record import Record, joint_digest


def _other_settings(old: Any, new: Any) -> str:
    """Those of a stored method that are to be named, such as an interval that was once the default."""
    if old.get("kind") != new.get("kind") or old.keys() != new.keys():
        return ""
    if isinstance(inner := old.get("estimator"), dict) and isinstance(new["estimator"], dict):
        own = _other_settings(inner, new["estimator"])
    else:
        own = ""
    named = [f"{key}={value!r}" for key, value in old.items() if value != new[key] and isinstance(value, str | int)]
    return (f". To resume it, give {old.get('kind')} {' and '.join(named)}" if named else "") + own


def _other_sharing(old: Any, new: Any) -> str:
    if isinstance(old, dict) and isinstance(new, dict) and old.get("shared") != new.get("shared"):
        return f". To resume it, give the Model shared={old.get('shared')!r}"
    return ""


def _difference(stored: Record, wanted: Record) -> str | None:
    for name in ("seed", "level"):
        if getattr(stored, name) != getattr(wanted, name):
            return f"its {name} is {getattr(stored, name)}, not {getattr(wanted, name)}"
    if list(stored.methods) != list(wanted.methods):
        return f"its methods are {list(stored.methods)}, not {list(wanted.methods)}"
    for name, description in wanted.methods.items():
        if stored.methods[name] != description:
            return f"its method {name!r} has other settings{_other_settings(stored.methods[name], description)}"
    if len(stored.cells) != len(wanted.cells):
        return f"it has {len(stored.cells)} scenarios, not {len(wanted.cells)}"
    for index, (old, new) in enumerate(zip(stored.cells, wanted.cells, strict=True)):
        for part in old.description | new.description:
            if old.description.get(part) != new.description.get(part):
                remedy = _other_sharing(old.description.get(part), new.description.get(part))
                return f"scenario {index} has {'other' if part in ('params', 'systems') else 'another'} {part}{remedy}"
        if len(old.quantities) != len(new.quantities):
            return f"it was run with parameters={len(old.quantities) > len(new.quantities)}"
    return None


def _is_corrected(method: Any, model: Any) -> bool:
    """Whether this release might compute a method's results under a model otherwise than revision 0 did."""
    names = [model[role] for role in ("strength", "stress")]
    if has_own_code(names) or not all(family(name)._traits.is_regular for name in names):
        return True
    if "prior" in method:
        return has_own_code(method["prior"]) or any(prior.get("rate") == 0 for prior in method["prior"].values())
    spreads = not model["shared"] and any(len(family(name).parameters) > 1 for name in names)
    return spreads and method.get("interval") in ("profile", "rstar")


def _corrected(record: Record) -> list[str]:
    """The methods whose stored results this release might compute otherwise."""
    models = [cell.description["model"] for cell in record.cells] if record.revision < 1 else []

    def lacked_a_start(i: int, method: Any) -> bool:
        unfitted = (np.isin(cell.status[i], UNFITTED).any() for cell in record.cells)
        return record.revision < 2 and bool(method.get("prior")) and method.get("at") != "mle" and any(unfitted)

    return [
        name
        for i, (name, method) in enumerate(record.methods.items())
        if (record.revision < 3 and fields_unchanged_by_revision_3(method) < len(FIELDS))
        or lacked_a_start(i, method)
        or (record.revision < 4 and any(is_rstar_under_a_shock(method, cell.description) for cell in record.cells))
        or (record.revision < 3 and any(may_have_a_jump(cell.description["model"]) for cell in record.cells))
        or any(_is_corrected(method, each) for each in models)
    ]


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


def resume(record: Record, path: PathLike, rerun: Rerun, redraw: Rerun) -> None:
    """Fill `record` from the checkpoint at `path`, if there is one.

    `rerun` computes cells' first replicates, and `redraw` just the digests of their data sets.
    Replicates beyond those asked for stay in the record, so that the next write does not lose them.
    """
    if not os.path.exists(path):
        return
    stored = read(path)
    difference = _difference(stored, record) or _other_data_sets(stored, record, redraw)
    verdict = Verdict() if difference else verify(stored, record, rerun)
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
        if names := _corrected(stored):
            doubt(
                f"{os.fspath(path)} holds replicates from an earlier jaxrel, which are kept. Some results of "
                f"{', '.join(names)} may since have been corrected: profile, r*, credible and nonparametric "
                "limits, local maxima, improper posteriors, posteriors where the likelihood has no maximum, "
                "TierneyKadane near 1, resampled rows, and a threshold at the smallest value. To compute all anew, "
                "give the study a new checkpoint."
            )
        has_power = stored.revision < 3 and any(cell.has_found_power for cell in record.cells)
        if has_power and (names := [name for name, method in stored.methods.items() if uses_a_posterior(method)]):
            doubt(
                f"{os.fspath(path)} was begun before jaxrel saw that your family is a power family. So the new "
                f"replicates of {', '.join(names)} come from a better sampler or rule for the same posterior, and a "
                "study that is run anew will have other Monte Carlo errors in the old ones."
            )
    if verdict.unverified:
        doubt(f"{os.fspath(path)} {verdict.unverified}.")
