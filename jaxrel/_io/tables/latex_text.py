"""Any text as LaTeX that pdflatex sets with no package."""

# ruff: noqa: RUF001

import re
import unicodedata
from typing import final

from ..._errors import instance
from .cells import one_line

# What pylatexenc leaves bare or sets badly. After a row's closing \\, a bare [ or * would be read as its argument.
_BY_HAND = {
    "|": r"\textbar{}",
    "∅": r"$\emptyset$",
    "°": r"${}^\circ$",
    "`": r"\`{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
# The symbols that are left to pylatexenc. Its commands for many others need packages that a document may not load.
_SYMBOLS = set(
    "#$%&<>\\^_{}~ αβγδεϵζηθϑικλμνξοπϖρϱσςτυφϕχψω ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ ℓ∆∂∇∑∏∫√∞−±∓⋅∘∗⋆⊕⊗′″⋯"
    "≤≥≠≈∼≃≅≡∝≪≫∈∉⊂⊆⊃⊇∪∩∀∃∧∨⊥∣∥→←↔⇒⇐⇔↑↓⟨⟩⌊⌋⌈⌉"
)
_SYNONYMS = str.maketrans("⩽≦⩾≧µ⁄\u0305", "≤≤≥≥μ/\u0304")
_ACCENTS = {
    "\u0300": "grave",
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0306": "breve",
    "\u0307": "dot",
    "\u0308": "ddot",
    "\u030c": "check",
}
_IN_T1 = "«»ÐÞðþĄąĐđĘęĮįŊŋŲųǪǫ˛‚„‹›"  # LaTeX knows them, but not in its default encoding.
_AS_THEY_ARE = set(map(chr, range(0x180))) - set("ĦħĸĿŀŉŦŧſ") | set("‐‑‒–—‘’“”†‡•…‰€™")

OTHER_SCRIPTS = (
    r"\providecommand{\jaxrelchar}[2]{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[}U+#2{]}\fi\fi}"
)
"""A character is set if the engine or a package of the document knows it, and else shown by its number."""


def _character(char: str) -> str:
    from pylatexenc.latexencode import unicode_to_latex

    if char in _SYMBOLS:
        return unicode_to_latex(char, replacement_latex_protection="braces-after-macro")
    if char in _IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {char}}}"
    form = unicodedata.decomposition(char).partition(" ")[0]
    if form in ("<sub>", "<super>"):
        return rf"\text{form[1:-1]}script{{{for_latex(unicodedata.normalize('NFKC', char))}}}"
    if char in _AS_THEY_ARE or char in _BY_HAND:
        return _BY_HAND.get(char, char)
    if form.startswith("<"):
        return for_latex(unicodedata.normalize("NFKC", char))
    return "" if unicodedata.category(char) == "Cf" else rf"\jaxrelchar{{{char}}}{{{ord(char):04X}}}"


def _letter(text: str) -> str:
    """A character with the combining accents that follow it, such as an estimate's hat. pylatexenc sets none."""
    base, *marks = list(unicodedata.normalize("NFD", text))
    is_letter = base.isalnum() and (base.isascii() or base in _SYMBOLS)
    if not marks or not is_letter or text in _AS_THEY_ARE or not set(marks) <= _ACCENTS.keys():
        return "".join(map(_character, text))
    accents = "".join(rf"\{_ACCENTS[mark]}{{" for mark in reversed(marks))
    return rf"${accents}\mathrm{{{_character(base)}}}{'}' * len(marks)}$"


@final
class Latex(str):
    r"""Text that goes into LaTeX as it is. All other text is escaped, so that it shows as typed.

    It serves as a heading, a cell, a caption, a label of a scenario or the name of a method. A saved study keeps just
    its plain text, so that no file brings commands into a document.

    >>> import jaxrel
    >>> print(jaxrel.Table([{jaxrel.Latex(r"$\hat R_{s,k}$", "R"): "50%"}]).to_latex().splitlines()[2])
    $\hat R_{s,k}$ \\

    Args:
        text: What other formats show. By default that is the source.
    """

    source: str

    def __new__(cls, source: str, text: str | None = None) -> "Latex":
        instance("The source of Latex", source, str, r"r'$\hat R$'")
        made = super().__new__(cls, source if text is None else text)
        made.source = source
        return made

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.source, str(self)


def joined(*parts: str) -> str:
    """The parts as one text, in which those that are `Latex` stay so."""
    text = "".join(parts)
    return Latex("".join(map(for_latex, parts)), text) if any(isinstance(part, Latex) for part in parts) else text


def for_latex(text: str) -> str:
    if isinstance(text, Latex):
        return text.source
    letters = re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFC", one_line(text).translate(_SYNONYMS)))
    return re.sub("(?<=-)(?=-)", "{}", "".join(map(_letter, letters)))  # Two hyphens would make a dash.
