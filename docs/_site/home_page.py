"""Makes the README the home page, and its tables of pages the navigation."""

import re

from sphinx.application import Sphinx

SECTION = re.compile(r"^#{2,} (.+)$", re.MULTILINE)
PAGE_ROW = re.compile(r"^\| \[(.+?)\]\(docs/([\w-]+)\.md\)", re.MULTILINE)


def navigation(readme: str) -> str:
    """A group of links for each section of the README that has a table of pages."""
    _, *parts = SECTION.split(readme)
    groups = []
    for heading, section in zip(parts[::2], parts[1::2], strict=True):
        entries = "".join(f"{title} <{page}>\n" for title, page in PAGE_ROW.findall(section))
        if entries:
            groups.append(f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}```\n")
    return "".join(groups)


def use_readme(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        path = app.srcdir.parent / "README.md"
        app.env.note_dependency(path)
        readme = path.read_text("utf-8")
        source[0] = readme.replace("](docs/", "](").replace("](examples/", "](../examples/") + navigation(readme)


def setup(app: Sphinx) -> None:
    app.connect("source-read", use_readme)
