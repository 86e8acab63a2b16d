"""What a column's heading says about it, in any case or spacing."""

import functools
import re
import unicodedata

ROLES = ("strength", "stress")
FLAGS = ("censored", "event")  # The two kinds of column that say which units failed.
CENSORING = (*FLAGS, "removed")  # A column with one of these headings needs no option.
MARKS = (*CENSORING, "counts", "upper", "row", "entry")

_SINGULARS = {f"{word}s": word for word in ("strength", "event", "value")} | {"stresses": "stress"}
_SYNONYMS = _SINGULARS | {"removals": "removed", "removal": "removed"}
_UPPER = {"lower": "upper", "left": "right", "from": "to", "start": "end"}
_SETTINGS = {
    "groupsize": "group_size",
    **dict.fromkeys(("stopby", "stoptime"), "stop_by"),
    **dict.fromkeys(("survivors", "survivorsatstop"), "survivors"),
    **dict.fromkeys(("block", "cycle"), "row"),
}
# A column with such a heading may change what the values mean, so it is never passed over without being asked.
_SUSPECT = re.compile(r"status|delta|cens\w*|fail(ed|ure)?|died|dead|death|observed|suspended|withdrawn|count|freq\w*")
_BATCH = re.compile(r"(?!.*(plot|slot|pilot|preheat))(.*(batch|lot|heat|melt)(no|nr|number|id|code)?|charge|supplier)")
# What other headings hint at, once the side and any number are taken out. The content decides.
_KINDS = {
    "censored": r"runouts?|suspen(sions?|ded)|cnsr|rightcensored",
    "status": r"e|(failure|unit|test)?(status|state)(fors|fs)?|outcome|result|condition|code|fors|fs|cens\w*",
    "entry": r"entry(time|age|load)?|(time|age|load)atentry",
    "count": r"n|qty|quantity|w|wt|weights?|counts|units|number(of\w+|instate)?|noof\w+",
    "end": r"(upper|right|end|stop|to|high)(bound|limit|time)?",
    "label": r"\w*id|no|nr|index|row|obs|batch|lot|run|specimen|sample|unit|item|system|component|group|rep(licate)?"
    r"|year|month|day|temp\w*|age|gauge\w*",
}


@functools.lru_cache(maxsize=65_536)
def words(heading: str) -> tuple[str, ...]:
    """The heading's words and numbers in lower case: "Strength 1 (MPa)" gives strength, 1, mpa."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading))
    return tuple(_SYNONYMS.get(word, word) for word in re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def key(heading: str) -> str:
    """Equal for two spellings of the same heading."""
    return "".join(words(heading))


def role_of(heading: str) -> str | None:
    found = [role for role in ROLES if role in words(heading)]
    return found[0] if len(found) == 1 and "id" not in words(heading) else None


def _bare(heading: str) -> list[str]:
    return [word for word in words(heading) if word not in (*ROLES, "is", "flag") and not word.isdigit()]


def mark_of(heading: str) -> str | None:
    """ "censored", "event" or "removed", if the heading says that and no more: "not censored" is not understood."""
    rest = _bare(heading)
    if len(rest) == 2 and "removed" in rest:
        rest = [word for word in rest if word not in ("groups", "units")]
    return rest[0] if len(rest) == 1 and rest[0] in CENSORING else None


def setting_of(heading: str) -> str | None:
    """The setting of a life test that the heading names, if any."""
    return _SETTINGS.get("".join(_bare(heading)))


def upper_key(heading: str) -> str | None:
    """If this heads the lower ends of intervals, the `key` of the heading of their upper ends."""
    found = [word for word in words(heading) if word in _UPPER]
    return "".join(_UPPER.get(word, word) for word in words(heading)) if len(found) == 1 else None


def kind_of(heading: str) -> str | None:
    """The key of `_KINDS` that the heading hints at, if any."""
    rest = "".join(_bare(heading))
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, rest)), None)


def is_blank(heading: str) -> bool:
    """Whether there is no heading, or the one that pandas or R puts in the place of none."""
    return not heading or bool(re.fullmatch(r"Unnamed: \d+|\.\.\.\d+", heading))


def is_suspect(heading: str) -> bool:
    return any(word in CENSORING or word == "uncensored" or _SUSPECT.fullmatch(word) for word in words(heading))


def is_familiar(heading: str) -> bool:
    """Whether this is a heading that data files have, and not a title that mentions one."""
    return key(heading) in ("role", "value") or bool(mark_of(heading) or (role_of(heading) and len(words(heading)) < 4))


def is_batch(heading: str) -> bool:
    return bool(_BATCH.fullmatch(key(heading)))
