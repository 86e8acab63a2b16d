"""Columns that say whether each unit failed: in truth values, in words that we know, or in the user's own."""

import collections
import difflib
import re
from collections.abc import Collection

import numpy as np

from .._errors import InputError
from .numbers import is_formula, remedy_for
from .options import option
from .table import Cells

_TRUE, _FALSE = frozenset(("1", "true", "t", "yes", "y")), frozenset(("0", "false", "f", "no", "n"))
BOOLEANS = _TRUE | _FALSE
FAILED = frozenset(("f", "fail", "failed", "failure", "event", "broke", "broken", "dead", "died"))
_SURVIVED_IN_WORDS = ("censored", "right censored", "suspended", "suspension", "survived", "alive", "runout", "run out")
SURVIVED = frozenset(("s", "c", "r", "ro", "+", *_SURVIVED_IN_WORDS))


def flag_text(cell: object) -> str:
    """One spelling of an outcome. A word for a failure that is denied, as in "not failed", is one for a survivor."""
    text = " ".join(re.sub(r"[.,]0+$", "", str(cell).casefold()).split()).replace("-o", " o").replace("t-c", "t c")
    denied = re.fullmatch(r"(?:did not|not?|non|un)[ _-]?(\w\w+)", text)
    return "survived" if denied and denied[1] in FAILED else text


def outcomes_in(cells: Cells) -> set[str]:
    return set(map(flag_text, cells.levels[0]))


def sole_other_word(texts: Collection[str]) -> str | None:
    """The one word that stands beside words for a survivor, if it is not known. It can only mean a failure."""
    others = set(texts) - SURVIVED
    if len(others) != 1 or not set(texts) & set(_SURVIVED_IN_WORDS):
        return None
    (word,) = others
    return word if word[:1].isalpha() and word not in FAILED | BOOLEANS else None


def flags(column: Cells, name: str, failed: Collection[str] = ()) -> np.ndarray:
    """The cells as true or false, in a column of the kind `name`. Words for an outcome mean the same in both kinds.

    `failed` holds the user's own words for a failure, as `flag_text` writes them.
    """
    texts, places = [flag_text(name) for name in column.levels[0]], column.levels[1]
    if set(texts) & set(failed):
        counts = collections.Counter(texts[place] for place in places.tolist())
        meanings = {text: is_failure == (name == "event") for text, is_failure in _by_own_words(counts, failed).items()}
    else:
        meanings = _by_known_words(set(texts), name)
    if (is_unknown := np.array([text not in meanings for text in texts])[places]).any():
        cell = column.text[is_unknown.argmax()]
        remedy = (is_formula(cell) and remedy_for(cell)) or (
            "Write 1 or 0, true or false, yes or no, or F or S; or list every word for a failure with "
            f"{option('failed', 'WORD')}"
        )
        raise InputError(f"{column.quoted(is_unknown.argmax())} is not a flag. {remedy}.")
    return np.array([meanings[text] for text in texts], bool)[places]


def _by_known_words(given: set[str], name: str) -> dict[str, bool]:
    """F stands for false beside other truth values. A blank is a failure where only the censored units are marked."""
    meanings = dict.fromkeys(FAILED, name == "event") | dict.fromkeys(SURVIVED, name == "censored")
    if given & (BOOLEANS - {"f"}):
        meanings |= dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
        return {text: value for text, value in meanings.items() if len(text) > 2 or text in BOOLEANS}
    if given & SURVIVED and not given & FAILED:
        meanings[sole_other_word(given) or ""] = name == "event"
    return meanings


def _by_own_words(counts: collections.Counter[str], failed: Collection[str]) -> dict[str, bool]:
    """Whether each text is a failure. One that may be a failure with a slip or a remark is left out, to be refused."""
    others = [text for text, _ in counts.most_common() if text not in failed]

    def is_doubtful(text: str) -> bool:
        if text in SURVIVED:
            return False
        if text in FAILED - {"f"} or any(len(word) > 1 and text.startswith(word) for word in failed):
            return True
        is_slip = any(len(text) <= len(word) + 1 for word in difflib.get_close_matches(text, failed, cutoff=0.75))
        is_stray = not text or any(len(word) > 1 and word in text for word in failed)  # As "no break" is not, alone.
        return is_slip or (is_stray and text != others[0])

    return dict.fromkeys(failed, True) | {text: False for text in others if not is_doubtful(text)}
