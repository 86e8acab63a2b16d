"""Makes the API reference from the docstrings.

Each section of docs/api.md becomes a page under docs/reference/, which git ignores. The page has an entry for every
public name in the first column of that section's tables. A public name that is in no table fails a strict build.
"""

import functools
import inspect
import itertools
import re
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util import logging

import jaxrel

logger = logging.getLogger(__name__)

INDEX, FOLDER = "api", "reference"
MODULES = {
    "": jaxrel,
    "plots.": jaxrel.plots,
    "pure.": jaxrel.pure,
    "special.": jaxrel.special,
    "datasets.": jaxrel.datasets,
}
PUBLIC = {
    prefix + name: getattr(module, name)
    for prefix, module in MODULES.items()
    for name in module.__all__
    if callable(getattr(module, name))
}
SECTION = re.compile(r"^## (.+)$", re.MULTILINE)
FIRST_CELL = re.compile(r"^\|(.+?)\|", re.MULTILINE)
CODE_OR_EQUATION = re.compile(r"(`[^`]+`|\$[^$]+\$)")
NAME_OR_CALL = re.compile(r"(jaxrel\.)?([\w.]+)(\(.*\))?")


def public_members(cls: type) -> dict[str, str]:
    """The public methods and properties of a class and its bases in jaxrel, each with the directive to show it."""
    members = {}
    for base in reversed(cls.__mro__):
        for name, member in vars(base).items():
            if name.startswith("_") or not base.__module__.startswith("jaxrel"):
                continue
            if isinstance(member, property | functools.cached_property):
                members[name] = "autoproperty"
            elif inspect.isroutine(member):
                members[name] = "automethod"
    return members


def entry(name: str) -> str:
    """The directives that show one public name."""
    module, _, short = f"jaxrel.{name}".rpartition(".")
    text = f".. currentmodule:: {module}\n\n"
    if not inspect.isclass(PUBLIC[name]):
        return f"{text}.. autofunction:: {short}\n"
    if issubclass(PUBLIC[name], Exception):
        return f"{text}.. autoexception:: {short}\n   :show-inheritance:\n"
    members = sorted(public_members(PUBLIC[name]).items())
    return f"{text}.. autoclass:: {short}\n" + "".join(f"\n   .. {kind}:: {member}\n" for member, kind in members)


def sections(app: Sphinx) -> dict[str, tuple[str, list[str]]]:
    """The title and the public names of each page of the reference. A name belongs to the first table that lists it."""
    _, *parts = SECTION.split((app.srcdir / f"{INDEX}.md").read_text("utf-8"))
    pages, unlisted = {}, set(PUBLIC)
    for title, section in zip(parts[::2], parts[1::2], strict=True):
        listed = dict.fromkeys(re.findall(r"`([\w.]+)[^`]*`", " ".join(FIRST_CELL.findall(section))))
        if names := [name for name in listed if name in unlisted]:
            pages[nodes.make_id(title)] = title, names
            unlisted -= set(names)
    return pages


def write_pages(app: Sphinx) -> None:
    folder, pages = app.srcdir / FOLDER, sections(app)
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.rst"):
        old.unlink()
    for page, (title, names) in pages.items():
        heading = f"API: {title}"
        parts = [heading, "=" * len(heading), ""]
        for module, members in itertools.groupby(names, lambda name: name.rpartition(".")[0]):
            if module:
                parts.append(f".. automodule:: jaxrel.{module}\n")
            parts += map(entry, members)
        (folder / f"{page}.rst").write_text("\n".join(parts), "utf-8")
    for name in sorted(set(PUBLIC).difference(*(names for _, names in pages.values()))):
        logger.warning("%s is public, but is in the first column of no table in docs/%s.md.", name, INDEX)


def list_pages(app: Sphinx, page: str, source: list[str]) -> None:
    if page == INDEX:
        entries = "".join(f"{title} <{FOLDER}/{name}>\n" for name, (title, _) in sections(app).items())
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{entries}```\n"


def as_rst(prose: str) -> str:
    """Translate `code` and $equations$, and keep the signs of a formula in plain text from being read as markup."""
    parts = CODE_OR_EQUATION.split(prose)
    for i, part in enumerate(parts):
        if i % 2 == 0:
            parts[i] = re.sub(r"[*|\\]|_\b", r"\\\g<0>", part)
        else:
            parts[i] = f"`{part}`" if part.startswith("`") else f":math:`{part[1:-1]}`"
            if re.match(r"[\w(\[]", parts[i + 1]):  # As in "`Model`s".
                parts[i] += "\\ "
    return "".join(parts)


def inherited_attributes(cls: type) -> list[str]:
    """The Attributes sections in the docstrings of a class's bases, which have no entries of their own."""
    docstrings = (inspect.cleandoc(base.__doc__ or "") for base in cls.__mro__[1:])
    return [paragraph for text in docstrings for paragraph in text.split("\n\n") if paragraph.startswith("Attributes:")]


def translate_docstring(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """The docstrings are written for help(). Make reStructuredText of them, and leave their examples as they are."""
    paragraphs = []
    inherited = inherited_attributes(obj) if what == "class" else []
    for paragraph in [*"\n".join(lines).strip().split("\n\n"), *inherited, ""]:
        if paragraph.lstrip().startswith(">>>"):
            paragraphs.append(paragraph)
        elif paragraph.startswith("$$"):
            paragraphs.append(".. math:: " + " ".join(paragraph.strip().strip("$").split()))
        else:
            paragraphs.append(as_rst(paragraph))
    lines[:] = "\n\n".join(paragraphs).split("\n")


def public_signature(
    app: Sphinx, what: str, name: str, obj: Any, options: Any, signature: str | None, returns: str | None
) -> tuple[str, None] | None:
    """A class's arguments without the private ones. A result has none, since only jaxrel makes it."""
    if what != "class":
        return None
    if (hasattr(obj, "table") and obj is not jaxrel.Table) or obj in (jaxrel.Report, jaxrel.Mismatch):
        return "", None
    constructor = obj.__init__ if inspect.isfunction(obj.__init__) else obj.__new__
    shown, has_skipped = [], False
    for parameter in list(inspect.signature(constructor).parameters.values())[1:]:
        if parameter.name.startswith("_"):
            has_skipped = True
        else:
            kind = parameter.KEYWORD_ONLY if has_skipped else parameter.kind
            shown.append(parameter.replace(annotation=parameter.empty, kind=kind))
    return str(inspect.Signature(shown)), None


def link_names(app: Sphinx, doctree: nodes.document) -> None:
    """Link each public name in code type to its entry.

    A bare word in lower case, such as `fit`, may be an argument or a variable. Such a word is linked only in the first
    column of the index.
    """
    for node in list(doctree.findall(nodes.literal)):
        match = NAME_OR_CALL.fullmatch(node.astext())
        if not match or not isinstance(node.parent, nodes.paragraph):
            continue
        prefix, name, _ = match.groups()
        cell = node.parent.parent
        is_listed = app.env.docname == INDEX and isinstance(cell, nodes.entry) and cell.parent[0] is cell
        is_certain = prefix or is_listed or name[0].isupper() or "." in name
        if is_certain and (name in PUBLIC or inspect.isclass(PUBLIC.get(name.partition(".")[0]))):
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=f"jaxrel.{name}")
            node.replace_self(link)
            link.append(node)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_pages)
    app.connect("autodoc-process-docstring", translate_docstring, priority=400)  # Before Args: and the like are read.
    app.connect("autodoc-process-signature", public_signature)
    app.connect("doctree-read", link_names)
