"""Any text as LaTeX that pdflatex sets with no package, and how wide it comes out."""

# ruff: noqa: RUF001

import re
import unicodedata
from typing import final

from .._errors import instance
from .cells import one_line

_ASCII = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\`{}",
    '"': r"\texttt{\char34}",
    # After a row's closing \\, a bare [ or * would be read as its argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_NAMED = """
    αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda μmu µmu νnu ξxi πpi
    ϖvarpi ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega ΓGamma ΔDelta ∆Delta ΘTheta ΛLambda
    ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega ≤leq ⩽leq ≦leq ≥geq ⩾geq ≧geq ≠neq ≈approx ∼sim ≃simeq ≅cong ≡equiv ∝propto
    ≪ll ≫gg ±pm ∓mp ×times ÷div ·cdot ⋅cdot ∘circ ∗ast ⋆star ∞infty √surd ∑Sigma ∏Pi ∫smallint ∂partial ∇nabla ℓell
    ∈in ∉notin ⊂subset ⊆subseteq ⊃supset ⊇supseteq ∪cup ∩cap ∅emptyset ∀forall ∃exists ¬neg ∧wedge ∨vee ⊥perp ∣mid
    ∥parallel ⊕oplus ⊗otimes →rightarrow ←leftarrow ↔leftrightarrow ⇒Rightarrow ⇐Leftarrow ⇔Leftrightarrow ↑uparrow
    ↓downarrow ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ⋯cdots
"""
_MATH = {entry[0]: f"\\{entry[1:]}" for entry in _NAMED.split()}
_MATH |= {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)}
_MATH |= {"ο": "o", "−": "-", "°": r"{}^\circ", "′": "{}'", "″": "{}''", "⁄": "/"}
# A combining mark's accent in text and in mathematics.
_MARKS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0305": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030c": ("v", "check"),
}
_IN_T1 = "«»ÐÞðþĄąĐđĘęĮįŊŋŲųǪǫ˛‚„‹›"  # LaTeX knows them, but not in its default encoding.
_AS_THEY_ARE = set(map(chr, range(0x180))) - set("ĦħĸĿŀŉŦŧſ") | set("‐‑‒–—‘’“”†‡•…‰€™")

OTHER_SCRIPTS = (
    r"\providecommand{\jaxrelchar}[2]{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[}U+#2{]}\fi\fi}"
)
"""A character is set if the engine or a package of the document knows it, and else shown by its number."""

# In points, of Computer Modern at 10 points, rounded up.
_WIDTHS = {
    char: width
    for width, chars in {
        2.8: "!',.:;[]il|",
        3.4: " -fj",
        4.0: "I()trs_",
        4.5: "cez",
        5.0: "$*/0123456789\\^`ago{}~?",
        5.6: 'JSbdhnpukqvxy"',
        8.4: "#%m",
        10.3: "MW",
    }.items()
    for char in chars
}


def _character(char: str) -> str:
    if char in _MATH:
        return f"${_MATH[char]}$"
    if char in _IN_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {char}}}"
    form = unicodedata.decomposition(char).partition(" ")[0]
    if form in ("<sub>", "<super>"):
        return rf"\text{form[1:-1]}script{{{for_latex(unicodedata.normalize('NFKC', char))}}}"
    if char in _AS_THEY_ARE:
        return _ASCII.get(char, char)
    if form.startswith("<"):
        return for_latex(unicodedata.normalize("NFKC", char))
    return "" if unicodedata.category(char) == "Cf" else rf"\jaxrelchar{{{char}}}{{{ord(char):04X}}}"


def _letter(text: str) -> str:
    """A character with the combining marks that follow it."""
    base, *marks = list(unicodedata.normalize("NFD", text))
    if marks and text not in _AS_THEY_ARE and text not in _MATH and set(marks) <= _MARKS.keys():
        accents = [_MARKS[mark] for mark in reversed(marks)]
        if base.isascii() and base.isalpha() and len(marks) == 1:
            return rf"\{accents[0][0]}{{{base}}}"
        if base in _MATH or (base.isascii() and base.isalnum()):
            inner = _MATH.get(base, rf"\mathrm{{{base}}}")
            return "$" + "".join(rf"\{name}{{" for _, name in accents) + inner + "}" * len(marks) + "$"
    return "".join(map(_character, text))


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
    letters = re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFC", one_line(text)))
    return re.sub("(?<=-)(?=-)", "{}", "".join(map(_letter, letters)))  # Two hyphens would make a dash.


def width_of(text: str) -> float:
    """About the points that `text` takes in a 10 point document, and rather more than less."""
    if isinstance(text, Latex):  # Each command is taken for one letter.
        text = re.sub(r"[${}^_]", "", re.sub(r"\\[A-Za-z]+ ?", "x", text.source))

    def one(char: str) -> float:
        if char.isascii():
            return _WIDTHS.get(char, 7.9)
        if unicodedata.combining(char):
            return 0.0
        return 48.0 * _letter(char).count("jaxrelchar") or (10.0 if unicodedata.category(char)[0] in "SP" else 8.0)

    return sum(map(one, text))
