"""What a column's heading says about it, in any case or spacing."""

import functools
import re
import unicodedata

from .source import Cell

ROLES = ("strength", "stress")
_HEADED_MARKS = ("censored", "event", "removed")  # A column with one of these headings needs no option.
MARKS = (*_HEADED_MARKS, "counts", "upper", "row", "entry")
UNCENSORING = ("counts", "upper", "row", "entry")  # The marks that say nothing of right censoring.

_SYNONYMS = {
    "strengths": "strength",
    "stresses": "stress",
    "events": "event",
    "removals": "removed",
    "removal": "removed",
    "values": "value",
}
_UPPER = {"lower": "upper", "left": "right", "from": "to", "start": "end"}
_SETTINGS = {
    "groupsize": "group_size",
    **dict.fromkeys(("stopby", "stoptime"), "stop_by"),
    **dict.fromkeys(("survivors", "survivorsatstop"), "survivors"),
    **dict.fromkeys(("block", "cycle"), "row"),
}
# A column with such a heading may change what the values mean, so it is never passed over without being asked.
_SUSPECT = re.compile(r"status|delta|cens\w*|fail(ed|ure)?|died|dead|death|observed|suspended|withdrawn|count|freq\w*")
# What other headings hint at, once the side and any number are taken out. The content decides.
_KINDS = {
    "censored": r"runouts?|suspen(sions?|ded)|cnsr|rightcensored",
    "status": r"e|(failure|unit|test)?(status|state)(fors|fs)?|outcome|result|condition|code|fors|fs|cens\w*",
    "entry": r"entry(time|age|load)?|(time|age|load)atentry",
    "quantity": r"qty|quantity",
    "count": r"n|w|wt|weights?|counts|units|number(of\w+|instate)?|noof\w+",
    "end": r"(upper|right|end|stop|to|high)(bound|limit|time)?",
    "label": r"\w*id|no|nr|index|row|obs|batch|lot|run|specimen|sample|unit|item|system|component|group|rep(licate)?"
    r"|year|month|day|temp\w*|age|gauge\w*",
}


def text_of(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


@functools.lru_cache(maxsize=65_536)
def words(heading: Cell) -> tuple[str, ...]:
    """The heading's words and numbers in lower case: "Strength 1 (MPa)" gives strength, 1, mpa."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text_of(heading)))
    return tuple(_SYNONYMS.get(word, word) for word in re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def key(heading: Cell) -> str:
    """Equal for two spellings of the same heading."""
    return "".join(words(heading))


def role_of(heading: Cell) -> str | None:
    found = [role for role in ROLES if role in words(heading)]
    return found[0] if len(found) == 1 and "id" not in words(heading) else None


def _bare(heading: Cell) -> list[str]:
    return [word for word in words(heading) if word not in (*ROLES, "is", "flag") and not word.isdigit()]


def mark_of(heading: Cell) -> str | None:
    """ "censored", "event" or "removed", if the heading says that and no more: "not censored" is not understood."""
    rest = _bare(heading)
    if len(rest) == 2 and "removed" in rest:
        rest = [word for word in rest if word not in ("groups", "units")]
    return rest[0] if len(rest) == 1 and rest[0] in _HEADED_MARKS else None


def setting_of(heading: Cell) -> str | None:
    """The setting of a life test that the heading names, if any."""
    return _SETTINGS.get("".join(_bare(heading)))


def upper_key(heading: Cell) -> str | None:
    """If this heads the lower ends of intervals, the `key` of the heading of their upper ends."""
    found = [word for word in words(heading) if word in _UPPER]
    return "".join(_UPPER.get(word, word) for word in words(heading)) if len(found) == 1 else None


def kind_of(heading: Cell) -> str | None:
    """The key of `_KINDS` that the heading hints at, if any."""
    rest = "".join(_bare(heading))
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, rest)), None)


def is_blank(heading: str) -> bool:
    """Whether there is no heading, or the one that pandas or R puts in the place of none."""
    return not heading or bool(re.fullmatch(r"Unnamed: \d+|\.\.\.\d+", heading))


def is_suspect(heading: Cell) -> bool:
    return any(word in _HEADED_MARKS or word == "uncensored" or _SUSPECT.fullmatch(word) for word in words(heading))


def is_familiar(heading: Cell) -> bool:
    """Whether this is a heading that data files have, and not a title that mentions one."""
    return key(heading) in ("role", "value") or bool(mark_of(heading) or (role_of(heading) and len(words(heading)) < 4))
