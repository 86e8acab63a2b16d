"""A clean table is changed at random. What means nothing leaves the sample alone, and the rest stops the read."""

import ast
import csv
import io
import itertools
import re
import warnings

import numpy as np
import openpyxl
import pytest

import jaxrel
from jaxrel import InputError

STATISTICS = {
    "Mittelwert": np.mean,
    "\u00c9cart-type": lambda x: np.std(x, ddof=1),
    "CV (%)": lambda x: 100 * np.std(x, ddof=1) / np.mean(x),
    "\u5408\u8a08": np.sum,
    "Mediana": np.median,
    "Min": np.min,
    "\u041c\u0430\u043a\u0441": np.max,
    "n": len,
}
HARMLESS = {
    "Datum": lambda rng, x: [f"2025-03-{day:02}" for day in np.sort(rng.integers(1, 29, len(x)))],
    "Pr\u00fcfer": lambda rng, x: rng.choice(["Ada", "Bo", "Cy"][: rng.integers(2, 4)], len(x)),
    "Charge": lambda rng, x: np.sort(rng.choice(["L1", "L2", "L3"], len(x))),
    "Breite (mm)": lambda rng, x: rng.normal(10, 0.1, len(x)).round(rng.integers(1, 3)),
    "Kraft (N)": lambda rng, x: (x * rng.choice([0.06, 0.6, 25]) * rng.normal(1, 0.005, len(x))).round(1),
    "Feuchte": lambda rng, x: rng.integers(40, 60, len(x)),
    "Raum": lambda rng, x: [23] * len(x),
    "Nest": lambda rng, x: rng.integers(1, 7, len(x)),
    "Bemerkung": lambda rng, x: rng.choice(["", "Foto", "neu gespannt, ok"], len(x), p=[0.85, 0.1, 0.05]),
}


class Sheet:
    """Specimens with their strengths and stresses, and some harmless columns."""

    def __init__(self, seed, harmless=None):
        self.rng = rng = np.random.default_rng(seed)
        size, digits = rng.integers(12, 40), rng.choice([1, 2])
        self.x = (rng.choice([400, 900, 5000]) * rng.weibull(rng.choice([8, 25]), size)).round(digits)
        self.y = rng.gumbel(250, 20, size).round(digits)
        columns = {"Probe": np.strings.add(rng.choice(["S", "A-"]), np.arange(1, size + 1).astype(str))}
        columns |= {"Strength (MPa)": self.x, "Stress (MPa)": self.y}
        for name in rng.choice(list(HARMLESS), rng.integers(0, 4) if harmless is None else harmless, replace=False):
            columns[str(name)] = HARMLESS[name](rng, self.x)
        self.rows = [list(columns), *map(list, zip(*(np.asarray(x).tolist() for x in columns.values()), strict=True))]

    def add(self, heading, cells):
        for row, cell in zip(self.rows, [heading, *np.asarray(cells).tolist()], strict=True):
            row.append(cell)

    def set_strengths(self, values):
        for row, value in zip(self.rows[1:], np.round(values, 1).tolist(), strict=True):
            row[1] = value

    def saved(self):
        """As a workbook, or as text in one of the usual dialects and encodings."""
        if self.rng.random() < 0.2:
            book, file = openpyxl.Workbook(), io.BytesIO()
            for row in self.rows:
                book.active.append([None if cell == "" else cell for cell in row])
            book.save(file)
            return file.getvalue()
        (delimiter, mark), file = self.rng.choice([",.", ";,", "\t.", "\t,", ";."]), io.StringIO()
        width = max(map(len, self.rows)) * self.rng.integers(2)
        rows = ([str(x).replace(".", mark) if isinstance(x, float) else x for x in row] for row in self.rows)
        csv.writer(file, delimiter=delimiter).writerows(row + [""] * (width - len(row)) for row in rows)
        return file.getvalue().encode(self.rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def read(content, **options):
    with warnings.catch_warnings(action="ignore", category=jaxrel.EstimateWarning):
        return jaxrel.read(io.BytesIO(content), **options)


def statistics(sheet):
    names = ["Mittelwert", *sheet.rng.choice(list(STATISTICS)[1:], sheet.rng.integers(0, 5), replace=False)]
    rows = [[str(x), *(round(float(STATISTICS[x](side)), 2) for side in (sheet.x, sheet.y))] for x in names]
    if sheet.rng.random() < 0.25:
        sheet.rows[1:1] = rows
    else:
        sheet.rows += [[]] * sheet.rng.integers(2) + rows


def beside(sheet):
    for row, figure in zip(sheet.rows[2:4], (["Mittel", 412.5], ["Soll", 380]), strict=True):
        row += [""] * (len(sheet.rows[0]) + 1 - len(row)) + figure


def new_page(sheet):
    sheet.rows[9:9] = [[], ["Seite 2"], sheet.rows[0]][sheet.rng.choice([0, 2]) :]


MEANINGLESS = [
    beside,
    statistics,
    new_page,
    lambda sheet: sheet.rows.insert(7, []),
    lambda sheet: sheet.rows.insert(1, ["", "MPa", "N/mm\u00b2"]),
    lambda sheet: sheet.rows.extend([[], ["Temperatur", 23], ["Luftfeuchte", 50]]),
    lambda sheet: sheet.rows.extend([[], ["Gepr\u00fcft: Labor 2"]]),
    lambda sheet: sheet.rows.__setitem__(slice(0), [["Zugversuch, Mai 2025"], ["Auftrag", 4711], []]),
]


@pytest.mark.parametrize("seeds", np.arange(400).reshape(4, -1), ids=lambda seeds: f"from {seeds[0]}")
def test_changes_that_mean_nothing_leave_the_sample_alone(seeds):
    stopped = []
    for seed in seeds:
        sheet = Sheet(seed)
        for change in MEANINGLESS:
            if sheet.rng.random() < 0.35:
                change(sheet)
        try:
            assert read(sheet.saved()) == jaxrel.Data(sheet.x, sheet.y), seed
        except InputError as error:
            stopped.append((seed, str(error)))
    assert len(stopped) <= 4, stopped  # At the rate of 1%, more would come once in 300 runs.


def test_under_one_clean_file_in_a_hundred_is_stopped():
    stopped = []
    for seed in range(1000):
        try:
            read(Sheet(seed, harmless=5).saved())
        except InputError as error:
            stopped.append((seed, str(error)))
    assert len(stopped) < 10, stopped


def conditions(sheet):
    level = np.arange(len(sheet.x)) % 3 if sheet.rng.random() < 0.5 else 3 * np.arange(len(sheet.x)) // len(sheet.x)
    sheet.set_strengths(sheet.x * 0.5**level)
    sheet.add("\u6e29\u5ea6", np.take([[20, 80, 140], ["kalt", "warm", "hei\u00df"]][sheet.rng.integers(2)], level))


def run_outs(sheet):
    limit = np.sort(sheet.x)[-4]
    sheet.set_strengths(np.minimum(sheet.x, limit))
    words = [("ja", "nein"), ("", "nicht gebrochen"), (2, 1), ("\u7834\u65ad", "\u672a")][sheet.rng.integers(4)]
    sheet.add("Ergebnis", np.where(sheet.x >= limit, words[1], words[0]))


def entries(sheet):
    sheet.add("Vorlast", (sheet.x - sheet.rng.exponential(sheet.x.std(), len(sheet.x))).clip(0).round(1))


def unlabelled_mean(sheet):
    sheet.rows = [row[1:3] for row in sheet.rows] + [[round(float(side.mean()), 2) for side in (sheet.x, sheet.y)]]


def second_block(sheet):
    sheet.set_strengths(np.where(np.arange(len(sheet.x)) < 6, 1, 0.4) * sheet.x)
    sheet.rows[7:7] = [[[]], [["Serie B"]], [[], sheet.rows[0]]][sheet.rng.integers(3)]


def other_unit(sheet):
    where = sheet.rng.integers(3)
    sheet.rows[0][2] = ["Stress (ksi)", "stress_kN", "Stress"][where]
    for row in sheet.rows[1:] if where == 2 else ():
        row[2] = f"{row[2]:.0f} lbf"


MEANINGFUL = {
    "conditions": conditions,
    "run-outs": run_outs,
    "flags": lambda sheet: sheet.add("Bruch", sheet.rng.permutation(np.arange(len(sheet.x)) % 4 > 0).astype(int)),
    "counts": lambda sheet: sheet.add("Anzahl", sheet.rng.permutation(np.resize([1, 1, 1, 1, 7], len(sheet.x)))),
    "entries": entries,
    "unlabelled mean": unlabelled_mean,
    "other figure": lambda sheet: sheet.rows.append(["Sollwert", 380.5, 250.5]),
    "second block": second_block,
    "other unit": other_unit,
}


@pytest.mark.parametrize("name", MEANINGFUL)
def test_changes_that_mean_something_stop_the_read(name):
    for seed in range(30):
        MEANINGFUL[name](sheet := Sheet(seed))
        with pytest.raises(InputError):
            print(seed, read(sheet.saved()))


@pytest.mark.parametrize("seed", range(10))
def test_one_message_names_every_column_and_its_option_works_when_pasted(seed):
    sheet = Sheet(seed, harmless=0)
    conditions(sheet)
    MEANINGFUL["flags"](sheet)
    MEANINGFUL["counts"](sheet)
    with pytest.raises(InputError) as caught:
        read(content := sheet.saved())
    ignored = ast.literal_eval(re.search(r"ignore=(\[.*\]) \(--ignore", str(caught.value))[1])
    assert sorted(ignored) == sorted(sheet.rows[0][3:])
    assert read(content, ignore=ignored).strength.values.tolist() == [row[1] for row in sheet.rows[1:]]


def test_the_end_of_a_longer_column_is_no_summary():
    stopped = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        x, y = rng.normal(60, 8, rng.integers(8, 20)).round(), rng.normal(35, 4, 20).round()
        rows = itertools.zip_longest(range(1, len(x) + 1), x, y, fillvalue="")
        text = "\n".join(["no,strength,stress", *(",".join(map(str, row)) for row in rows)])
        try:
            assert read(text.encode()) == jaxrel.Data(x, y)
            assert jaxrel.read_sample(io.StringIO(text), "stress").values.tolist() == y.tolist()
        except InputError as error:
            stopped.append((seed, str(error)))
    assert len(stopped) <= 4, stopped
