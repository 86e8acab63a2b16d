"""A finished study: its summary, its replicates and its file."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, final

import numpy as np

from .._errors import InputError, choice, whole
from .._io.tables.table import Table, Tabular
from .._io.writing import PathLike, check_target
from .._methods.bayesian.losses import Loss, as_loss
from .._model.model import with_data
from .._numerics.status import Status, has_value
from .._runtime.fingerprints import Fingerprints
from .archive import read
from .checkpoint import other_design
from .checkpoint_writer import CheckpointWriter
from .description import OWN, has_own_code
from .record import UNNAMED, Cell, Estimand, Record
from .scenario import PARTS, Scenario
from .source import digest_of
from .specs import loss_from, scenario_from
from .summary import FURTHER, QUANTITY, Errors, further_statistics, summarise
from .tables import by_method, label_notes, status_notes, wanted_columns

_DIGITS = 4


@final
class Study(Tabular):
    """The results of `simulate`.

    Attributes:
        methods: The methods' names.
        seed, level, replications: As given to `simulate`.
        seconds: The time spent compiling before the first chunk, and running. Empty for a loaded study.
    """

    def __init__(
        self,
        record: Record,
        scenarios: Sequence[Scenario] = (),
        seconds: dict[str, float] | None = None,
        methods: Mapping[str, Any] | None = None,
    ) -> None:
        self._stored, self._scenarios, self._methods = record, list(scenarios), methods or {}
        self.methods = tuple(record.methods)
        self.seed, self.level, self.replications = record.seed, record.level, record.replications
        self.seconds = seconds or {}

    @property
    def _has_quantities(self) -> bool:
        """Whether it estimates more than one unnamed R."""
        return any(each.name != UNNAMED for cell in self._stored.cells for each in cell.quantities)

    def _series(self) -> Iterator[tuple[dict[str, Any], np.ndarray, np.ndarray, Estimand]]:
        """For each scenario, quantity and method: its row's start, its estimates and statuses, and the quantity."""
        named = self._has_quantities
        for index, cell in enumerate(self._stored.cells):
            for (q, quantity), (i, method) in itertools.product(enumerate(cell.quantities), enumerate(self.methods)):
                estimates, status = cell.estimates[i, q], cell.status[i, q]
                if not (quantity.parameter and np.isnan(estimates[0, has_value(status)]).any()):
                    head = {"scenario": index, **cell.labels} | ({QUANTITY: quantity.name} if named else {})
                    yield head | {"method": method}, estimates, status, quantity

    def summary(self, *further: str, baseline: str | None = None, loss: Any = None) -> list[dict[str, Any]]:
        """A dict for each scenario and method; and for each `quantity`, unless that is one unnamed R.

        It holds the scenario's number and labels, `method` and `truth`; `mean`, `bias`, `mse`, `coverage` and
        `length`, each with its Monte Carlo standard error as `*_se`; the shares of intervals wholly above and below
        the truth, `too_high` and `too_low`; and the counts `replications`, `failures` and `flagged`. Failed
        replicates are left out of the statistics, and flagged ones are kept. What a method does not give is NaN.

        Args:
            further: More statistics, each with its `*_se`: "absolute_bias", "relative_bias", "mae" (the mean absolute
                error), "rmse", "efficiency" (the baseline's MSE over the method's), and "risk" (the mean loss).
            baseline: The method with an efficiency of 1. By default it is the first.
            loss: One loss for the risks of all methods. By default each has its own, or else squared error.
        """
        names = [choice("further statistic", name, FURTHER) for name in further]
        baseline = self.methods[0] if baseline is None else choice("method", baseline, self.methods)
        losses = {name: self._loss(name, loss) for name in self.methods if "risk" in names}
        series, rows = list(self._series()), []
        of_baseline = {(one[0]["scenario"], one[3].name): one[1:3] for one in series if one[0]["method"] == baseline}
        for head, estimates, status, quantity in series:
            rows.append(head | summarise(estimates, status, quantity))
            if names:
                other = of_baseline.get((head["scenario"], quantity.name))
                errors = Errors.of(estimates, status, quantity, other, losses.get(head["method"]))
                more = further_statistics(errors, names)
                for name in more.keys() & head.keys():
                    raise InputError(f"A scenario has the label {name!r}, which this statistic needs. Rename that.")
                rows[-1] |= more
        return rows

    def _loss(self, name: str, common: Any) -> Loss:
        """The loss for a method's risk. A study from a file has only the method's description to go by."""
        if common is not None:
            return as_loss(common)
        if (method := self._methods.get(name)) is not None:
            return as_loss(getattr(getattr(method, "estimator", None) or method, "loss", None))
        description = self._stored.methods[name]
        if has_own_code(loss := (description.get("estimator") or description).get("loss")):
            raise InputError(f"The loss of {name!r} is your own function, which a file cannot hold. Give it as loss=.")
        return as_loss(loss and loss_from(f"{name}.loss", loss))

    def failures(self, flagged: bool = False) -> Table:
        """Why replicates failed: their `count` and `share` for each scenario, method and `cause`.

        With `flagged`, it also counts those that stand with a flag. The notes explain each cause.
        """
        rows, causes = [], dict[Status, None]()
        for head, _, status, _ in self._series():
            counts = np.bincount(status, minlength=256)
            for cause in (each for each in Status if each and counts[each] and (flagged or not has_value(each))):
                count, causes[cause] = int(counts[cause]), None
                found = {"cause": cause.name.lower(), "count": count, "share": count / status.size}
                rows.append(head | found | ({"failed": not has_value(cause)} if flagged else {}))
        notes = [f"{cause.name.lower()}: {cause.message}" for cause in causes] or ["No replicate failed."]
        return Table(rows, title=self._title(), notes=notes, digits=_DIGITS)

    def replicates(self, method: str, scenario: int = 0, quantity: str | None = None) -> dict[str, np.ndarray]:
        """Each replicate's `value`, `std_error`, `lower`, `upper`, `failure_probability`, `failed` and `status`.

        `quantity` is the name of one, by default the first. Only a system has a `failure_probability`.
        """
        cell, i = self._cell(scenario), self.methods.index(choice("method", method, self.methods))
        known = [each.name for each in cell.quantities]
        q = 0 if quantity is None else known.index(choice(QUANTITY, quantity, known))
        (value, std_error, lower, upper), status = cell.estimates[i, q].copy(), cell.status[i, q]
        failure = 1 - value
        if cell.quantities[q].mirrored:
            value, failure, lower, upper = failure, value, 1 - upper, 1 - lower
        names = np.array(
            [Status(code).name.lower() if code in set(Status) else "" for code in range(256)], dtype=object
        )
        found = {"value": value, "std_error": std_error, "lower": lower, "upper": upper}
        found |= {"failure_probability": failure} if cell.quantities[q].probability else {}
        return found | {"failed": ~has_value(status), "status": names[status]}

    def data(self, replicate: int, scenario: int = 0) -> Any:
        """One replicate's data, drawn again. Your code is taken as it is now, and an edit to it is reported."""
        cell = self._cell(scenario)
        if self._scenarios:
            if cell.own_code:
                _report_edits(cell.own_code, self._scenarios[scenario]._fingerprints_of_draws())
            data = self._scenarios[scenario].data(replicate, self.seed)
            taken = with_data(self._scenarios[scenario].model, data)[1]
            if cell.digests is not None and replicate < cell.done and digest_of(taken) != cell.digests[int(replicate)]:
                logging.getLogger("jaxrel").warning(
                    "Your function now gives other data for replicate %d than the study analysed. Run it again.",
                    replicate,
                )
            return data
        if has_own_code(parts := {part: cell.description[part] for part in PARTS}):
            raise InputError(
                f"A file cannot hold your own family, system or function. Define the Scenario again, and call its "
                f"data({replicate}, seed={self.seed})."
            )
        if not has_own_code(analysis := cell.description.get("analysis", {OWN: None})):
            parts["analysis"] = analysis  # The quantity may name one of its parameters.
        return scenario_from(parts).data(replicate, self.seed)

    def save(self, path: PathLike) -> None:
        """Write every replicate to a file that `load_study` opens, and that serves as a checkpoint.

        A file is replaced only if it holds this study, with no more replicates. Otherwise the error names a new file
        beside it, which holds this study, so that neither is lost.
        """
        with CheckpointWriter(self._stored, target := check_target(path, is_study=True)) as writer:
            if target.is_file() and target.stat().st_size and (loss := _loss_by_replacing(target, self._stored)):
                kept = f"This study is in {copy}; give that" if (copy := writer.rescue()) else "Give this study"
                raise InputError(f"{path} {loss}, and was left as it is. {kept} a name of its own.")
            writer.save()

    def table(self) -> Table:
        return Table(self.summary(), title=self._title(), notes=self._notes(), digits=_DIGITS)

    def by_method(
        self,
        *statistics: str,
        below: str | Mapping[str, str] | None = None,
        bold: str | Iterable[str] = (),
        baseline: str | None = None,
        loss: Any = None,
    ) -> Table:
        """The papers' layout: a row for each scenario and quantity, and these statistics under each method.

        By default they are bias, mse, coverage and length; any of `summary` may be named. A method that lost replicates
        gets a column of `failures` too. Wherever the table is set as text, its figures that leave some out are starred,
        and a method does not repeat the figures of an earlier one with the same estimates.

        Args:
            below: A statistic that stands in brackets under the first, as in `by_method("mean", below="mse")`; or a
                dict of these by the one above, such as `{"mean": "mse", "coverage": "length"}`.
            bold: The statistics whose best figure in each row is bold.
            baseline, loss: As for `summary`.
        """
        wanted = wanted_columns(statistics, below, bold)
        further = [name for name in wanted.statistics if name.removesuffix("_se") in FURTHER]
        summary = self.summary(*(name.removesuffix("_se") for name in further), baseline=baseline, loss=loss)
        table = by_method(self._stored, summary, wanted, self._identity())
        notes = [*filter(None, [table._layout.footnote]), *self._notes()]
        table.title, table.notes, table.digits = self._title(), tuple(notes), _DIGITS
        return table

    def _for_paper(self) -> Table:
        return self.by_method()

    def _for_reading(self) -> Table:
        lacks_a_truth = any(math.isnan(each.target) for cell in self._stored.cells for each in cell.quantities)
        shown = ["method", "truth", "mean"] if lacks_a_truth else ["method", "truth"]
        shown += [name + suffix for name in ("bias", "mse", "coverage", "length") for suffix in ("", "_se")]
        identity = self._identity()
        rows = [
            {name: row.get(name) for name in identity}
            | {name: float(f"{row[name]:.2g}") if name.endswith("_se") else row[name] for name in (*shown, "failures")}
            for row in self.summary()
        ]
        return Table(rows, title=self._title(), notes=self._notes(), digits=_DIGITS)

    def _identity(self) -> list[str]:
        """What tells a method's rows apart: the labels, the scenario's number if these do not, and the quantity."""
        cells = self._stored.cells
        names = dict.fromkeys(name for cell in cells for name in cell.labels)
        distinct = len({str(cell.labels) for cell in cells}) == len(cells)
        return [*(["scenario"] if not distinct else []), *names, *([QUANTITY] if self._has_quantities else [])]

    def _cell(self, scenario: int) -> Cell:
        return self._stored.cells[whole("scenario", scenario, 0, len(self._stored.cells) - 1)]

    def _title(self) -> str:
        return f"{self.replications:,} replications, seed {self.seed}, {100 * self.level:.10g}% intervals"

    def _warnings(self) -> list[str]:
        """Notes on the failures, and on the flags that put a whole column of the summary in doubt."""
        failures = [status for status in Status if not has_value(status)]
        grave = Status.LOCAL_MAXIMUM, Status.IMPROPER_POSTERIOR, Status.IRREGULAR, Status.NO_WIDTH
        return status_notes(self._stored, [*failures, *grave], self._identity())

    def _notes(self) -> list[str]:
        done, planned = sum(cell.done for cell in self._stored.cells), self.replications * len(self._stored.cells)
        unfinished = [f"Unfinished: {done:,} of {planned:,} replicates have been run."] if done < planned else []
        flags = status_notes(self._stored, [status for status in Status if status], self._identity())
        return unfinished + label_notes(self._stored, self._identity()) + flags


def _loss_by_replacing(path: PathLike, new: Record) -> str | None:
    """What the file holds and `new` does not. Estimates may differ by rounding, as they do between machines."""
    try:
        old = read(path)
    except InputError:
        return "is not a study that this jaxrel can open"
    if other_design(old, new):
        return "holds another study"
    for theirs, ours in zip(old.cells, new.cells, strict=True):
        if theirs.done > ours.done:
            return "holds more replicates of this study"
        if not np.allclose(theirs.estimates, ours.first(theirs.done).estimates, rtol=1e-6, atol=1e-12, equal_nan=True):
            return "holds another study, with the same settings but other results"
    return None


def _report_edits(when_run: Fingerprints, now: Fingerprints) -> None:
    digests = {each.digest for each in when_run}
    if names := dict.fromkeys(each.name for each in now if each.digest and each.digest not in digests):
        logging.getLogger("jaxrel").warning(
            "You have edited %s since the study ran, so these are not the data that it analysed. Run it again.",
            " and ".join(names),
        )


def load_study(path: PathLike) -> Study:
    """Open a saved study or a checkpoint. No code is run from the file."""
    return Study(read(path))
