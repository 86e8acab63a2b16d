"""A table as booktabs `tabular`s that fit the page: tighter, then smaller, then with text wrapped, then in parts."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._errors import InputError
from .cells import is_number, one_line
from .latex_text import OTHER_SCRIPTS, for_latex, width_of
from .layout import Entry, ShownColumn

ARTICLE_POINTS = 345.0

_MOST_LINES = 40  # The most lines of a table's body on one page.
_LEAST_WRAPPED = 60.0  # Points.


class Column(NamedTuple):
    """Its headings and cells as LaTeX, with widths in points at full size."""

    group: str
    heading: str
    cells: list[str]
    numeric: bool
    widths: list[float]
    natural: float
    least: float  # With its text wrapped.
    group_width: float


class Style(NamedTuple):
    """A font's size, the width of its letters against those of 10 points, and the gap between columns."""

    size: int
    scale: float
    gap: float
    wrap: float = math.inf


_PLAIN = Style(10, 1.05, 12)  # In the document's own font. A 12 point article is 5% narrower, counted in letters.
_STYLES = _PLAIN, Style(10, 1, 8), Style(9, 0.93, 6), Style(8, 0.855, 5)


def _number(text: str) -> tuple[str, float]:
    """A number as mathematics, and its width."""
    mantissa, exponent = re.fullmatch(r"(.*?)(?:e\+?(-?\d+))?", text).groups()  # type: ignore[union-attr]
    width = width_of(mantissa) + 4.4 * mantissa.count("-")
    if exponent:
        power = str(int(exponent))
        mantissa, width = rf"{mantissa} \times 10^{{{power}}}", width + 23 + 4.3 * len(power) + 2.5 * (power[0] == "-")
    return "$" + mantissa.replace("inf", r"\infty") + "$", width


def _cell(entry: Entry) -> tuple[str, float]:
    """Its LaTeX and its width. A closing bracket and a star stand in the gap after it, so that digits stay in line."""
    if not entry.text:
        return "", 0.0
    text, width = _number(entry.text) if is_number(entry.value) else (for_latex(entry.text), width_of(entry.text))
    if entry.is_bold:  # Unlike the usual bold, the series b has digits of the ordinary width.
        text = re.sub(r"(?<=[$-])[\d.]+", r"\\textbf{\\mdseries\\fontseries{b}\\selectfont \g<0>}", text, count=1)
    after = (")" if entry.is_bracketed else "") + ("$^{*}$" if entry.is_starred else "")
    if entry.is_bracketed:
        text, width = f"({text}", width + 4
    room = rf"\phantom{{{'0' * entry.room}}}" if entry.room else ""
    return text + (rf"\rlap{{{after}}}" if after else "") + room, width + 5 * entry.room


def _column(shown: ShownColumn) -> Column:
    group, heading, entries, numeric = shown
    cells, texts = list(map(_cell, entries)), [one_line(entry.text) for entry in entries]
    widths = [width for _, width in cells]
    natural = max([width_of(heading), *widths])
    least = natural if numeric else max([_LEAST_WRAPPED, *map(width_of, " ".join([heading, *texts]).split())])
    headings = for_latex(group), for_latex(heading)
    return Column(*headings, [text for text, _ in cells], numeric, widths, natural, least, width_of(group))


def _groups(columns: Sequence[Column]) -> list[list[Column]]:
    return [list(members) for _, members in itertools.groupby(columns, lambda each: each.group)]


def _allowed(each: Column, style: Style) -> float:
    return min(each.natural, max(each.least, style.wrap))


def _width(columns: Sequence[Column], style: Style) -> float:
    def of_group(members: list[Column]) -> float:
        cells = sum(style.scale * _allowed(each, style) + style.gap for each in members)
        return max(cells, style.scale * members[0].group_width + style.gap)

    return sum(map(of_group, _groups(columns))) - (style.gap if style != _PLAIN else 0)


def _style(parts: Sequence[Sequence[Column]], width: float, styles: Sequence[Style] = _STYLES) -> Style | None:
    """The first style in which every part fits."""
    wrapped = (style._replace(wrap=width * share / 40) for style in styles[2:] for share in range(36, -1, -1))
    fitting = (each for each in (*styles, *wrapped) if all(_width(part, each) <= width for part in parts))
    return next(fitting, None)


def _parts(columns: Sequence[Column], width: float) -> list[list[Column]]:
    """The columns in parts that fit, each led by those that name a row. A group stays together if it can."""

    def fits(part: Sequence[Column], share: float = 1.0) -> bool:
        return _style([part], share * width, _STYLES[:3]) is not None

    if _style([columns], width):
        return [list(columns)]
    lead = _groups(columns)[0]
    if lead[0].group or len(lead) == len(columns) or not fits(lead, 0.75):
        lead = lead[:1]
    parts = [lead]
    for group in _groups(columns[len(lead) :]):
        for unit in [group] if fits(lead + group) else [[each] for each in group]:
            if parts[-1] is not lead and not fits(parts[-1] + unit):
                parts.append(lead)
            parts[-1] = parts[-1] + unit
    return parts


def _pages(columns: Sequence[Column], style: Style) -> Iterator[range]:
    """Runs of rows that each fit on a page. A wrapped line is taken to be three quarters full."""
    first = lines = 0
    for row in range(len(columns[0].cells)):
        shares = (each.widths[row] / (_allowed(each, style) or 1) for each in columns)
        height = max(math.ceil(share / 0.75) if share > 1 else 1 for share in shares)
        is_bracketed = any(r"\rlap{)" in each.cells[row] for each in columns)
        if lines and lines + height > _MOST_LINES and not is_bracketed:
            yield range(first, row)
            first, lines = row, 0
        lines += height
    yield range(first, len(columns[0].cells))


def _opening(columns: Sequence[Column], style: Style) -> str:
    def kind(each: Column) -> str:
        allowed = _allowed(each, style)
        return "r" if each.numeric else "l" if allowed == each.natural else f"p{{{style.scale * allowed:.1f}pt}}"

    kinds = "".join(map(kind, columns))
    if style == _PLAIN:
        return rf"\begin{{tabular}}{{{kinds}}}"
    font = rf"\fontsize{{{style.size}}}{{{style.size + 2}}}\selectfont\setlength{{\tabcolsep}}{{{style.gap / 2:g}pt}}"
    return rf"\noindent\AddToHookNext{{env/tabular/begin}}{{{font}}}\begin{{tabular}}{{@{{}}{kinds}@{{}}}}"


def _header(columns: Sequence[Column]) -> list[str]:
    lower = " & ".join(each.heading for each in columns) + r" \\"
    if not any(each.group for each in columns):
        return [lower]
    cells, rules, first = [], [], 1
    for members in _groups(columns):
        cells.append(rf"\multicolumn{{{len(members)}}}{{c}}{{{members[0].group}}}")
        rules += [rf"\cmidrule(lr){{{first}-{first + len(members) - 1}}}"] if members[0].group else []
        first += len(members)
    return [" & ".join(cells) + r" \\", " ".join(rules), lower]


def _tabular(columns: Sequence[Column], rows: range, style: Style) -> str:
    body = [" & ".join(each.cells[row] for each in columns) + r" \\" for row in rows]
    lines = [_opening(columns, style), r"\toprule", *_header(columns), r"\midrule", *body, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}", ""])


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
    if width is None:
        tabulars = [_tabular(columns, range(len(columns[0].cells)), _PLAIN)]
    else:
        parts = _parts(columns, width)
        style = _style(parts, width) or _STYLES[-1]._replace(wrap=0)
        tabulars = [_tabular(part, rows, style) for part in parts for rows in _pages(part, style)]
    note = f"\\par\\smallskip\\noindent{{\\footnotesize {for_latex(footnote)}\\par}}\n" if footnote else ""
    body = "\\par\\bigskip\n".join(tabulars) + note if caption is None else _floats(tabulars, note, caption, label)
    head = [f"% {one_line(text)}" for text in comments] + ([OTHER_SCRIPTS] if r"\jaxrelchar{" in body else [])
    return "\n".join([*head, body])
