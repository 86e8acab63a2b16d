"""How Sphinx builds the manual as a site. docs/architecture.md gives the command."""

import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS / "_site"), str(DOCS.parent)]

from jaxrel import __version__  # noqa: E402

project = "jaxrel"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "equations", "home_page", "api_reference"]
exclude_patterns = ["_site"]
smartquotes_action = "D"  # Dashes only: a quoted word is usually a string to be typed.

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # As on GitHub, so that a page reads the same there.
myst_heading_anchors = 4

autodoc_typehints = "none"  # They name private types. The docstrings say what each argument takes.
napoleon_numpy_docstring = False
napoleon_use_param = False  # One entry may describe several names.
napoleon_custom_sections = [("Attributes", "params_style")]
python_maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"jaxrel {release}"
html_math_renderer = "mathml"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_domain_indices = False
