"""A table as booktabs `tabular`s. One that is too wide is scaled down by adjustbox, or else comes in parts.

Widths are only guessed here, to choose among these. It is adjustbox that measures a table and makes it fit. A long
table is cut into `tabular`s too, because a `longtable` can be neither scaled nor set in a two-column document.
"""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._errors import InputError
from .cells import is_number, one_line
from .latex_text import OTHER_SCRIPTS, Latex, for_latex
from .layout import ShownCell, ShownColumn

ARTICLE_POINTS = 345.0

_MOST_LINES = 40  # The most lines of a table's body on one page.
_LEAST_SCALE = 0.7  # A table that would have to be smaller comes in parts.
_DIGIT, _GAP, _TIGHT_GAP = 5.25, 12, 6  # In points: a digit, and the space between columns.
_NEEDS_ADJUSTBOX = r"% This table is scaled to fit the page, which needs \usepackage{adjustbox} in the preamble."


class _Column(NamedTuple):
    """A column with its guessed width in points. If it `is_wrapped`, that is the width of its paragraphs."""

    shown: ShownColumn
    width: float
    is_wrapped: bool = False


def _guessed_width(text: str) -> float:
    """A digit's width for most characters, and twice that for a capital or a symbol."""
    if isinstance(text, Latex):  # Each command is taken for one letter.
        text = re.sub(r"[${}^_]", "", re.sub(r"\\[A-Za-z]+ ?", "x", text.source))
    digits = len(text) + len(re.findall(r"[A-Zmw%=<>]|[^ -~]", text)) + 3 * len(re.findall(r"\de[+-]", text))
    shown_by_code = 0 if text.isascii() else for_latex(text).count(r"\jaxrelchar")
    return _DIGIT * (digits + 8 * shown_by_code)


def _column(shown: ShownColumn, widest: float = math.inf) -> _Column:
    """The column, with its text wrapped if it is wider than `widest`. No word is broken."""
    texts = [shown.heading, *(cell.text for cell in shown.cells)]
    width = max(map(_guessed_width, texts))
    if shown.is_numeric or width <= widest:
        return _Column(shown, width)
    return _Column(shown, max([widest, *map(_guessed_width, " ".join(texts).split())]), is_wrapped=True)


def _groups(columns: Sequence[_Column]) -> list[list[_Column]]:
    return [list(members) for _, members in itertools.groupby(columns, lambda each: each.shown.group)]


def _width(columns: Sequence[_Column], gap: float) -> float:
    return sum(
        max(sum(each.width + gap for each in group), _guessed_width(group[0].shown.group) + gap)
        for group in _groups(columns)
    )


def _parts(columns: Sequence[_Column], width: float) -> list[list[_Column]]:
    """The columns in parts that fit, each led by those that name a row. A group stays together if it can."""

    def fits(part: Sequence[_Column], share: float = 1.0) -> bool:
        return _LEAST_SCALE * _width(part, _TIGHT_GAP) <= share * width

    lead = _groups(columns)[0]
    if lead[0].shown.group or len(lead) == len(columns) or not fits(lead, 0.75):
        lead = lead[:1]
    parts = [lead]
    for group in _groups(columns[len(lead) :]):
        for unit in [group] if fits(lead + group) else [[each] for each in group]:
            if parts[-1] is not lead and not fits(parts[-1] + unit):
                parts.append(lead)
            parts[-1] = parts[-1] + unit
    return parts


def _pages(columns: Sequence[_Column]) -> list[slice]:
    """Runs of rows that fit on a page. Their lengths are even, so a row stays with the row of brackets below it."""
    lines = [_guessed_width(cell.text) / each.width for each in columns if each.is_wrapped for cell in each.shown.cells]
    rows = 2 * max(1, _MOST_LINES // (2 * math.ceil(max([1, *lines]))))
    return [slice(first, first + rows) for first in range(0, len(columns[0].shown.cells) or 1, rows)]


def _number(text: str) -> str:
    text = re.sub(r"e\+?(-?\d+)", lambda found: rf" \times 10^{{{int(found[1])}}}", text)
    return "$" + text.replace("inf", r"\infty") + "$"


def _cell(cell: ShownCell) -> str:
    """A cell as LaTeX. A closing bracket and a star stand in the gap after it, so that digits stay in line."""
    if not cell.text:
        return ""
    text = _number(cell.text) if is_number(cell.value) else for_latex(cell.text)
    if cell.is_bold:  # Unlike the usual bold, the series b has digits of the ordinary width.
        text = re.sub(r"(?<=[$-])[\d.]+", r"\\textbf{\\mdseries\\fontseries{b}\\selectfont \g<0>}", text, count=1)
    after = (")" if cell.is_bracketed else "") + ("$^{*}$" if cell.is_starred else "")
    blank = rf"\phantom{{{'0' * cell.blank_digits}}}" if cell.blank_digits else ""
    return ("(" if cell.is_bracketed else "") + text + (rf"\rlap{{{after}}}" if after else "") + blank


def _header(columns: Sequence[_Column]) -> list[str]:
    lower = " & ".join(for_latex(each.shown.heading) for each in columns) + r" \\"
    if not any(each.shown.group for each in columns):
        return [lower]
    cells, rules, first = [], [], 1
    for members in _groups(columns):
        group = for_latex(members[0].shown.group)
        cells.append(rf"\multicolumn{{{len(members)}}}{{c}}{{{group}}}")
        rules += [rf"\cmidrule(lr){{{first}-{first + len(members) - 1}}}"] if group else []
        first += len(members)
    return [" & ".join(cells) + r" \\", " ".join(rules), lower]


def _tabular(columns: Sequence[_Column], rows: slice, scaled_to: float | None = None) -> str:
    kinds = "".join(f"p{{{c.width:.1f}pt}}" if c.is_wrapped else "r" if c.shown.is_numeric else "l" for c in columns)
    cells = zip(*(each.shown.cells[rows] for each in columns), strict=True)
    body = [" & ".join(map(_cell, row)) + r" \\" for row in cells]
    lines = [rf"\begin{{tabular}}{{{kinds}}}", r"\toprule", *_header(columns), r"\midrule", *body, r"\bottomrule"]
    tabular = "\n".join([*lines, r"\end{tabular}", ""])
    if scaled_to is None:
        return tabular
    box = rf"\noindent\begin{{adjustbox}}{{max width={scaled_to:g}pt, max totalheight=0.9\textheight}}"
    return f"{box}\n\\setlength{{\\tabcolsep}}{{{_TIGHT_GAP / 2:g}pt}}%\n{tabular}\\end{{adjustbox}}\n"


def _floats(tabulars: Sequence[str], note: str, caption: str, label: str | None) -> str:
    """Each tabular in a float of its own. They have one number, and the note follows the last."""
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:.-]+", label, re.ASCII)):
        raise InputError(f"label may have letters, digits and _ : . - alone, as in 'tab:mse'; got {label!r:.60}.")
    first = rf"\caption{{{for_latex(caption)}}}" + (rf"\label{{{label}}}" if label else "")
    later = rf"\addtocounter{{table}}{{-1}}\caption[]{{{for_latex(caption)} (continued)}}"
    headings, notes = [first] + [later] * (len(tabulars) - 1), [""] * (len(tabulars) - 1) + [note]
    return "".join(
        f"\\begin{{table}}[htbp]\n\\centering\n{heading}\n\\medskip\n{tabular}{own}\\end{{table}}\n"
        for heading, tabular, own in zip(headings, tabulars, notes, strict=True)
    )


def latex(
    shown: Sequence[ShownColumn],
    comments: Sequence[str],
    width: float | None,
    footnote: str = "",
    caption: str | None = None,
    label: str | None = None,
) -> str:
    """The table within `width` points; or with None, as one `tabular` of any size."""
    columns = list(map(_column, shown or [ShownColumn("", "", [], False)]))
    head = [f"% {one_line(text)}" for text in comments]
    if width is None:
        tabulars = [_tabular(columns, slice(None))]
    elif _width(columns, _GAP) <= width:
        tabulars = [_tabular(columns, rows) for rows in _pages(columns)]
    else:
        parts = _parts([_column(each.shown, width / 2) for each in columns], width)
        tabulars = [_tabular(part, rows, width) for part in parts for rows in _pages(part)]
        head.append(_NEEDS_ADJUSTBOX)
    note = f"\\par\\smallskip\\noindent{{\\footnotesize {for_latex(footnote)}\\par}}\n" if footnote else ""
    body = "\\par\\bigskip\n".join(tabulars) + note if caption is None else _floats(tabulars, note, caption, label)
    return "\n".join([*head, *([OTHER_SCRIPTS] if r"\jaxrelchar{" in body else []), body])
