"""Turns equations into MathML when the site is built, so that a browser needs no script and no network to show them."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)

# Browsers leave no gap in "log x" unless they are told to. None is wanted before a bracket.
AFTER_A_FUNCTION = re.compile(r"<mo>(\u2061|&ApplyFunction;)</mo>(?!\s*<mo[^>]*>\()")


def write_equation(writer: HTML5Translator, node: nodes.Element) -> None:
    """Write one equation. LaTeX that cannot be converted gives a warning, which fails a strict build."""
    is_block = isinstance(node, nodes.math_block)
    try:
        mathml = tex2mathml(node.astext(), as_block=is_block)
    except MathError as error:
        logger.warning("The equation %s cannot be shown: %s", node.astext(), error, location=node)
    else:
        mathml = AFTER_A_FUNCTION.sub(r'<mo rspace="0.17em">\1</mo>', mathml)
        writer.body.append(f'<div class="equation">{mathml}</div>\n' if is_block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
