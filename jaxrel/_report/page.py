"""Turning findings into HTML. All text goes through the template's escaping, and figures are images."""

import base64
import importlib.resources
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from .._errors import optional
from .._io.tables.cells import consistently, is_missing, is_number
from .._io.tables.table import Table

_FIGURE_INCHES = (4.6, 3.7)


class Figure(NamedTuple):
    """An SVG image in base 64, and what it shows."""

    content: str
    description: str


def figure_of(draw: Callable[[Any], Any], description: str) -> Figure:
    """The figure that `draw` puts on some axes. Its text stays text, so the browser finds the letters of any script."""
    matplotlib, buffer = optional("matplotlib", "plot"), io.BytesIO()
    style = {"svg.fonttype": "none", "svg.hashsalt": "jaxrel", "text.usetex": False, "text.parse_math": True}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = optional("matplotlib.figure", "plot").Figure(_FIGURE_INCHES, layout="constrained")
        draw(figure.subplots())
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return Figure(base64.b64encode(buffer.getvalue()).decode(), description)


def _is_figure(cell: Any) -> bool:
    return is_missing(cell) or is_number(cell) or not str(cell).strip("0123456789.,e+- ")


def _laid_out(table: Table) -> dict[str, Any]:
    columns = [[row[name] for row in table.rows] for name in table.columns]
    rows = list(zip(*(consistently(column, table.digits) for column in columns), strict=True))
    return {"head": table.columns, "rows": rows, "are_figures": [all(map(_is_figure, column)) for column in columns]}


def rendered(**contents: Any) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["laid_out"] = _laid_out
    template = importlib.resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return environment.from_string(template).render(**contents)
