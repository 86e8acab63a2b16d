"""Columns that were not chosen, but may change what the values mean. Each is used, shown harmless, or asked about."""

import functools
import math
import shlex
from collections.abc import Collection, Iterator, Sequence
from typing import Any, final

import numpy as np

from .._data.covariates import entries_of
from .._data.lookalikes import are_codes, are_ends, are_whole
from .._errors import InputError
from .._families.effects import Levels
from .blocks import counts_up
from .headings import CENSORING, is_batch, is_blank, is_suspect, kind_of, setting_of
from .numbers import last_digit
from .options import Options, listed, listing, option
from .outcomes import BOOLEANS, FAILED, SURVIVED, flag_text, outcomes_in, sole_other_word
from .samples import are_censored
from .sides import Selection, named_columns
from .table import Cells, Table

# The share of clean files in which a column of batches may seem to part the values into groups; and any other column.
_FALSE_ALARMS = 0.004
_MOST_LEVELS = 50
_SWEEPS = 4  # Through the covariates, each of which is fitted to what the others leave.
_CODES = BOOLEANS | FAILED | SURVIVED | {"", "x", "*", "\u2713", "p", "pass", "passed", "ok"}
_REMEDIES = {
    "groups": "may part the values into groups. The {levels} differ, so they are not one sample. To model that, set "
    "{covariates}, and give the model effects (--effect {effect}). For a result at each level, pass it as by "
    "(--by COLUMN)",
    "flags": "may hold flags. If 1 marks a failure, pass it as event (--event {side}COLUMN); if 1 marks a censored "
    "value, as censored. For outcomes in words, add failed='WORD' (--failed WORD) to event",
    "counts": "may hold counts. If it counts equal values, pass it as counts (--counts {side}COLUMN); if it counts "
    "removals, as removed",
    "entry": "may hold the times or loads at which the units entered the test, since it lies just below the values. "
    "If they are so left-truncated, pass it as entry (--entry {side}COLUMN)",
    "ends": "may hold the upper ends of intervals. If so, pass it as upper (--upper {side}COLUMN)",
    "unheaded": "may hold values, under no heading. If they are those of further components, choose the side's "
    "columns by number",
    "settings": "may hold the settings of a life test. If so, give that as scheme (--scheme {side}'LifeTest(...)')",
}


def _is_outcome(cells: Cells, failed: Collection[str]) -> bool:
    """Whether the heading and the content leave no doubt. A few odd cells are refused when the column is read."""
    heading = cells.table.headings[cells.column]
    kind = "status" if is_blank(heading) or not cells.table.header else kind_of(heading)
    if not (kind or failed or cells.is_word.any()) or cells.has_more_levels_than(_MOST_LEVELS):
        return False
    texts = outcomes_in(cells) - {""}
    if any(kind == "status" or not word.isdecimal() for word in texts & set(failed)) or sole_other_word(texts):
        return True
    known = texts & (FAILED | SURVIVED | (BOOLEANS if kind == "censored" else frozenset()))
    odd = np.sum(~np.isin([flag_text(name) for name in cells.levels[0]], [*known, ""])[cells.levels[1]])
    are_words = bool(known) and min(map(len, known)) > 1
    if not known or odd > max(np.sum(~cells.is_missing) / 4 if kind == "censored" or are_words else 1, 1):
        return False
    has_both = known & FAILED and known & SURVIVED
    return bool(
        kind == "censored"
        or (has_both and are_words)
        or (kind == "status" and known & FAILED and (has_both or not odd))
    )


def _owners(sides: Sequence[Selection], column: int) -> tuple[list[Selection], bool]:
    """The sides that a column of outcomes would belong to, and whether only its place says so."""
    table, values = sides[0].table, {side.columns[0] for side in sides}
    if role := table.sided.get(column):
        return [side for side in sides if role in (side.role, table.sided.get(side.columns[0]))], False
    if len(values) == 1 and "strength" not in (role for i, role in table.sided.items() if i not in values):
        return list(sides), False
    # It is strengths that run out. After the last side's values, a column might be either side's.
    is_inner = max(values | set(table.sided)) > column or table.headings.count(table.headings[column]) > 1
    before = [x for x in sides if x.columns == [column - 1] and "stress" not in (x.role, table.sided.get(column - 1))]
    return before if is_inner else [], True


def adopt(sides: Sequence[Selection], column: int, failed: Collection[str]) -> bool:
    """Give a column to the sides whose outcomes or entries it evidently holds. `failed` has the user's words."""
    table = sides[0].table
    cells, grid = table.cells(column), table.grid
    text = f"{grid.name}, column {table.label(column)} was read as"
    if kind_of(table.headings[column]) == "entry" and not counts_up(cells.rough):
        owners = [x for x in sides if not x.has("entry") and _Values(x).lie_above(x.cells(column))]
        if len(owners) == 1:
            owners[0].marks["entry"] = [column]
            grid.notes.append(f"{text} the entries of left-truncated values.")
        return len(owners) == 1
    owners, is_guessed = _owners(sides, column)
    if not owners or any(len(x.columns) > 1 or x.has(*CENSORING) for x in owners) or not _is_outcome(cells, failed):
        return False
    for side in owners:
        side.marks["censored"] = [column]
    text += " flags of right censoring"
    if (word := sole_other_word(outcomes_in(cells) - {""})) and word not in failed:
        grid.doubts.append(f"{text}, with {word!r} for a failure. Set {option('failed', word)} to say so.")
    elif is_guessed:
        grid.doubts.append(f"{text} of the {owners[0].role}. Name it as censored (--censored) to say so.")
    else:
        grid.notes.append(f"{text}.")
    return True


@final
class _Values:
    """One side's values, to hold other columns against. A row of a matrix or an interval counts by its mean."""

    def __init__(self, side: Selection, censored: Any = False) -> None:
        table = np.array([side.cells(i).rough for i in side.numeric])
        self.side, self.values = side, np.nansum(table, axis=0) / np.maximum(np.sum(~np.isnan(table), axis=0), 1)
        self.censored: Any = np.broadcast_to(np.transpose(censored), (len(side.columns), len(side.rows))).any(axis=0)

    @functools.cached_property
    def _scores(self) -> np.ndarray:
        return np.log(self.values) if self.values.min() > 0 else self.values

    def _residuals(self, tested: np.ndarray) -> tuple[np.ndarray, int]:
        """The scores less what the covariates explain, and the degrees of freedom that this takes.

        A covariate that subdivides the `tested` groups, as lots do their suppliers, is left out, or it would hide them.
        """
        left, taken = self._scores, {}
        for name, covariate in [*self.side.covariates.items()] * _SWEEPS:
            x = entries_of(covariate)
            levels, groups = np.unique(x, return_inverse=True)
            if isinstance(covariate, Levels) or levels.size <= min(_MOST_LEVELS, x.size / 2):
                combinations = np.unique(groups * (tested.max() + 1) + tested).size
                subdivides = np.unique(tested).size < levels.size == combinations
                if not subdivides:
                    means = np.bincount(groups, left) / np.bincount(groups)
                    left, taken[name] = left - means[groups], levels.size - 1
            elif np.any(x := np.nan_to_num(x - np.nanmean(x))):
                left, taken[name] = left - x * (x @ left) / (x @ x), 1
        return left, sum(taken.values())

    def p_value(self, groups: np.ndarray, among: np.ndarray | slice = slice(None)) -> float:
        """That of an analysis of variance between the groups, beyond what the covariates explain."""
        from scipy.special import fdtrc

        counts = self.side.cells(self.side.marks["counts"][0]).rough if "counts" in self.side.marks else 1.0
        residuals, taken = self._residuals(groups)
        x, weights = residuals[among], np.nan_to_num(np.broadcast_to(counts, groups.shape))[among]
        groups = np.unique(groups[among], return_inverse=True)[1]
        sizes = np.bincount(groups, weights)
        between, within = np.count_nonzero(sizes) - 1, weights.sum() - np.count_nonzero(sizes) - taken
        if between < 1 or within < 3 or np.ptp(x) == 0:
            return 1.0
        means = (np.bincount(groups, weights * x) / np.maximum(sizes, 1))[groups]
        explained, left = (np.sum(weights * each**2) for each in (means - np.average(x, weights=weights), x - means))
        return float(fdtrc(between, within, explained / between * within / max(left, 1e-30 * explained, 1e-300)))

    def depend_on(self, cells: Cells, size: float) -> bool:
        """Whether the column has few levels, and the values differ between them in a test of this size."""
        if cells.has_more_levels_than(min(_MOST_LEVELS, max(len(cells.rows) / 2, 2))):
            return False
        if cells.is_value.all() and self._is_measured(cells):
            return False
        groups = cells.levels[1]
        if not cells.is_missing[0] and 2 * cells.is_missing.sum() > groups.size:  # A label holds until the next.
            groups = groups[np.maximum.accumulate(np.arange(groups.size) * ~cells.is_missing)]
        # A column that only repeats the outcomes, as the mode of failure does, is tried on the failures.
        repeats = not np.intersect1d(groups[self.censored], groups[~self.censored]).size
        is_shared = (np.bincount(groups) > 1)[groups]  # One remark beside an outlier makes no group.
        return self.p_value(groups, is_shared & ~(self.censored & repeats)) < size

    def _is_measured(self, cells: Cells) -> bool:
        """Whether numbers measure each specimen: in proportion to its value, or scattered over a fine scale."""
        x, (levels, counts) = cells.rough, np.unique(cells.rough, return_counts=True)
        if levels.size < 4:
            return False
        if min(x.min(), self.values.min()) > 0 and np.std(self._scores - np.log(x)) < 0.5 * np.std(self._scores):
            return True
        is_fine = np.median(np.diff(levels)) < 2.5 * last_digit(cells.text[x.argmax()], x.max())
        is_scattered = counts.max() > 2 * counts.min() and np.count_nonzero(np.diff(x)) > levels.size
        return bool(is_fine and is_scattered and levels[0] not in (0, 1))

    def are_marked_by(self, cells: Cells) -> bool:
        """Whether the column sets apart values that are the largest or all tied, as censored ones are."""
        x, n = self.values, len(self.values)
        for is_marked in _splits(cells) if n > 4 and np.ptp(x) else ():
            own, rest, m = x[is_marked], x[~is_marked], int(is_marked.sum())
            if 0 < m < n:
                if m > 1 and np.ptp(own) == 0 and (own[0] in (x.min(), x.max()) or (m > 2 and own[0] not in rest)):
                    return True
                step = 10.0 ** np.floor(np.log10(np.ptp(x))) / 2
                is_round = np.all(own % step == 0) and np.mean(rest % step == 0) < 0.3
                is_no_chance = math.comb(n, min(m, n - m, 5)) > 2000
                if own.min() >= rest.max() and not self.side.is_stress:
                    is_explained = bool(self.side.covariates) and self.p_value(cells.levels[1]) > 0.05
                    if is_round or (is_no_chance and not is_explained):
                        return True
        return False

    def lie_above(self, cells: Cells) -> bool:
        """Whether the column's numbers lie below their rows' strengths, but for a few slips."""
        x, values = cells.rough[cells.is_value], self.values[cells.is_value]
        if self.side.is_stress or x.size < 3 or x.min() < 0:
            return False
        return bool(np.mean(x <= values) >= 0.95 and np.mean(x < values) > 0.5)

    def _may_enter_at(self, cells: Cells) -> bool:
        """Truncation matters only if values come near their entries. Another measurement keeps its distance.

        Entries are the same for all units, or some units have none, or they are below their own values by no chance.
        """
        from scipy.special import pdtr

        if self.values.min() <= 0 or not self.lie_above(cells):
            return False
        x = np.nan_to_num(cells.rough)
        shares, is_shifted = x / self.values, np.ptp(self.values - x) < 1e-9 * x.max()
        are_near = shares.max() > 0.5 and (1 - shares.mean() < 4.5 * shares.std() or is_shifted)
        expected_above = np.searchsorted(np.sort(self.values), x, "right").mean()
        is_no_chance = pdtr(np.sum(shares >= 1), expected_above) < 0.1
        return bool(are_near and (np.ptp(x) == 0 or x.min() < 0.05 * x.max() or is_no_chance))

    def _may_be_counted_by(self, cells: Cells) -> bool:
        """Counts go with values that are listed once each. Unlike numbered labels, they are mostly 1 or have gaps."""
        x, steps = cells.rough, np.diff(self.values)
        if not are_whole(x) or np.ptp(x) == 0 or x.size < 3:
            return False
        if np.all(steps > 0) and np.ptp(steps) < 1e-9 * steps[0] and np.any(np.diff(x) <= 0):
            return True
        has_gaps, ones = x.max() >= 1.5 * np.unique(x).size, np.mean(x <= 1)
        is_sorted = np.all(steps >= 0) or np.all(steps <= 0)
        is_like = ones > 0.6 or (has_gaps and ones > 0.3) or (is_sorted and x.min() <= 3 and (has_gaps or ones > 0.55))
        return bool(is_like and np.unique(self.values + 1j * self.censored).size > 0.8 * x.size)

    def _may_end_at(self, cells: Cells, is_headed: bool) -> bool:
        lower, upper = self.values[cells.is_value], cells.rough[cells.is_value]
        return bool(np.all(upper >= lower) and (is_headed or (np.isin(upper, lower).any() and are_ends(lower, upper))))

    def looks_of(self, cells: Cells, size: float) -> Iterator[str]:
        """What an unused column may hold that matters to these values, as keys of `_REMEDIES`."""
        side, table = self.side, cells.table
        heading, numbers = table.headings[cells.column], cells.rough[cells.is_value]
        kind, role = kind_of(heading), table.sided.get(cells.column)
        is_numeric = numbers.size > cells.is_word.sum() and not np.isnan(numbers).any()
        if is_numeric and _is_index(cells, kind):
            return
        is_own = side.labels or role in (None, side.role, table.sided.get(side.columns[0]))
        is_unflagged = is_own and not side.has(*CENSORING) and not self.censored.any()
        are_batches = is_batch(heading) and not side.is_stress
        if self.depend_on(cells, _FALSE_ALARMS if are_batches else size):
            yield "groups"
            if are_batches:
                return
        if may_be_flags := is_unflagged and (_looks_like_flags(cells, is_numeric) or self.are_marked_by(cells)):
            yield "flags"
        if setting_of(heading) not in (None, "row") and not side.scheme:
            yield "settings"
        elif is_numeric and not role and not (may_be_flags and are_codes(numbers)):
            if is_blank(heading) or not table.header:
                yield "unheaded"
            is_headed_as_counts = (kind == "count" or is_suspect(heading)) and numbers.max() > 1
            if not side.has("counts") and (is_headed_as_counts or (kind != "label" and self._may_be_counted_by(cells))):
                yield "counts"
            elif not side.has("upper") and kind != "label" and self._may_end_at(cells, kind == "end"):
                yield "ends"
            elif not side.has("entry") and kind != "label" and self._may_enter_at(cells):
                yield "entry"


def _is_index(cells: Cells, kind: str | None) -> bool:
    """Whether the column counts the rows, or is the first and gives each a whole number of its own."""
    numbers = cells.rough[cells.is_value]
    is_first = cells.column == 0 and cells.table.header is not None and kind in (None, "label")
    return counts_up(cells.rough) or (is_first and are_whole(numbers) and np.unique(numbers).size == numbers.size)


def _looks_like_flags(cells: Cells, is_numeric: bool) -> bool:
    heading = cells.table.headings[cells.column]
    if is_suspect(heading) or (is_numeric and np.unique(cells.rough).size > 4):
        return is_suspect(heading)
    if cells.has_more_levels_than(_MOST_LEVELS) or not cells.has_more_levels_than(1):
        return False
    names, places = cells.levels
    # Two rigs or two batches come in blocks, or take turns.
    is_planned = kind_of(heading) == "label" or (
        places.size > 3 and np.count_nonzero(np.diff(places)) in (1, places.size - 1)
    )
    if is_numeric:
        x = cells.rough[cells.is_value]
        is_coded = are_codes(x) and not (x.max() == 2 and is_planned)
    else:
        texts = outcomes_in(cells)
        is_coded = (
            (texts <= _CODES and texts != {"", "ok"})
            or bool(texts & (SURVIVED - {"s", "c", "r"}))
            or _are_yes_and_no(names, is_planned)
        )
    return is_coded or (kind_of(heading) in ("status", "censored") and len(names) <= 3)


def _are_yes_and_no(names: Sequence[str], is_planned: bool) -> bool:
    """Whether two words may affirm and deny in any language: one adds a prefix to the other, or both are short."""
    if len(names) != 2 or not all(name.replace(" ", "").isalpha() for name in names):
        return False
    short, long = sorted(names, key=len)
    are_particles = len(long) <= 4 and short + long == (short + long).lower() and len(short.encode()) > 1
    return (len(short) > 1 and long.casefold().endswith(short.casefold())) or (are_particles and not is_planned)


def _splits(cells: Cells) -> Iterator[np.ndarray]:
    """Groups of rows that a column may mark. Remarks differ in wording, so all unusual entries are a group too."""
    yield ~cells.is_missing
    has_a_usual_entry = 4 * np.bincount(cells.subsample.levels[1]).max() >= len(cells.subsample.rows)
    if has_a_usual_entry and (not cells.is_value.all() or np.unique(cells.rough).size <= 3):
        names, groups = cells.levels
        sizes = np.bincount(groups)
        if len(names) <= 3:
            yield from (groups == each for each in range(len(names)))
        elif 2 * sizes.max() >= groups.size:
            yield groups != sizes.argmax()


def _stands_beside(table: Table, column: int) -> bool:
    """Whether a column with no heading has figures beside the table: past an empty column, or after their names."""
    if not table.header or column == 0 or not is_blank(table.headings[column]):
        return False
    cells, left = table.cells(column), table.cells(column - 1)
    if is_blank(table.headings[column - 1]) and (left.is_missing.all() or left.is_word[~cells.is_missing].all()):
        return True
    is_extra = table.grid.delimiter == "," and not any(table.headings[column:])
    if is_extra and cells.is_value.any() and (not cells.is_value.all() or are_whole(cells.rough)):
        raise InputError(
            f"{cells.quoted(cells.is_value.argmax())} has no heading. Numbers with a comma must be quoted, or the "
            f"cells separated by semicolons. If the column is right, head it, or set {option('ignore', column + 1)}."
        )
    return False


def account_for(sides: Sequence[Selection], unused: dict[Table, list[int]], options: Options) -> None:
    """Stop and ask about all the `unused` columns that may matter, and about blocks of rows that differ."""
    asked: dict[tuple[str, str], dict[str | int, str]] = {}  # By file and look, each column with its side.
    size = _FALSE_ALARMS / (sum(len(unused[side.table]) for side in sides) + 1)
    for side in sides:
        table, values = side.table, _Values(side, are_censored(side, options))
        columns = [i for i in unused[table] if not _stands_beside(table, i)]
        looks = [(i, look) for i in columns for look in values.looks_of(side.cells(i), size)]
        # Lifetimes beside the stress at which each was tested are not a sample of strengths.
        stresses = {x.columns[0] for x in sides if x.is_stress and x.table is table and not side.is_stress}
        stresses -= {*side.columns, *named_columns(table, options.ignore)}
        looks += [(i, "groups") for i in stresses if values.depend_on(side.cells(i), size)]
        for i, look in looks:
            asked.setdefault((table.grid.name, look), {}).setdefault(table.name(i), side.role)
        _refuse_unlike_parts(values, size, options)
    if asked:
        is_wide = len({(side.table, side.columns[0]) for side in sides}) > len(unused)
        names = list(dict.fromkeys([*listed(options.ignore), *(name for own in asked.values() for name in own)]))
        groups = {name: role for (_, look), own in asked.items() if look == "groups" for name, role in own.items()}
        fields = {"side": "strength=" * is_wide, **_for_a_model(groups, options)}
        texts = [
            f"{file} has the unused {listing('column', list(map(repr, own)))}, which "
            f"{_REMEDIES[look].format(**fields)}."
            for (file, look), own in asked.items()
        ]
        raise InputError(f"{' '.join(texts)} Otherwise set {option('ignore', names[0] if len(names) == 1 else names)}.")


def _for_a_model(groups: dict[str | int, str], options: Options) -> dict[str, str]:
    """The words of the remedy for columns that part the values into groups. `groups` has each one's side."""
    terms = [(role, f"batch({name})" if is_batch(str(name)) else name) for name, role in groups.items()]
    effects = [shlex.quote(f"{'strength' if role == 'sample' else role}={term}") for role, term in terms]
    return {
        "levels": "batches" if all(is_batch(str(name)) for name in groups) else "values at its levels",
        "covariates": option("covariates", list(dict.fromkeys([*listed(options.covariates), *groups]))),
        "effect": " --effect ".join(effects),
    }


def _refuse_unlike_parts(values: _Values, size: float, options: Options) -> None:
    """Stop if gaps, subtitles or repeated headers part the rows into blocks that differ, and not just by sorting."""
    side, steps = values.side, np.diff(values.values)
    lines, parts = side.table.grid.lines[side.rows], side.table.parts[side.rows]
    if parts[0] < parts[-1] and steps.min() < 0 < steps.max() and values.p_value(parts, ~values.censored) < size:
        ends = np.flatnonzero(np.diff(parts))
        between = {line for i in ends for line in range(lines[i] + 1, lines[i + 1])}
        between -= set(side.table.grid.lines[side.table.grid.is_value.any(axis=1)].tolist())
        raise InputError(
            f"{side.table.grid.name}: the blocks that start in {listing('row', lines[np.r_[0, ends + 1]].tolist())} "
            "have unlike values, so they are not one sample. Name them in a column, and pass that as covariates, by or "
            f"role. If they are one, set {options.skipping(between)}."
        )
