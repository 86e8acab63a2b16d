"""Units of measurement, as headings and cells write them."""

import functools
import re
import unicodedata

_UNIT = (
    r"(?:[gmkc\u03bcun]?(?:pa|n|v|a|w|g|m|s|j|hz)|[kp]si|lbf?s?|kgf|kips?|m?bar|t|tonnes?|in|ft|mi|miles|%|\u00b0[cf]?"
    r"|h|hrs?|hours?|mins?|minutes?|secs?|seconds?|d|days?|wks?|weeks?|months?|yrs?|years?|cycles?|revs?|pcs)\^?[23]?"
)
_UNITS = re.compile(rf"(?:(?:10\^?\d+|thousands?|millions?) (?:of )?)?{_UNIT}(?: ?[/*\u00b7. ] ?{_UNIT})*")
_SAME = {"n/mm2": "mpa", "n/m2": "pa", "hr": "h", "hour": "h", "minute": "min", "sec": "s", "second": "s", "lb": "lbf"}
BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


@functools.lru_cache(maxsize=4096)
def standard_spelling(unit: str) -> str:
    """One spelling for all those of a unit, or nothing for other text. Capitals as in daN show an unfamiliar unit."""
    unit = unicodedata.normalize("NFKC", unit).strip("()[] ").removeprefix("in ")
    if (text := unit.casefold()) in ("n/a", "nan"):
        return ""
    if len(text) > 30 or not _UNITS.fullmatch(text):
        is_symbol = re.fullmatch(r"[^\W\d_]{2,3}(?:/\w{1,3})?", unit)
        return text if is_symbol and unit not in (unit.lower(), unit.upper(), unit.title()) else ""
    text = (text.removesuffix("s") if len(text) > 2 else text).replace("mm^2", "mm2")
    return _SAME.get(text, text)


def unit_in(heading: str) -> str:
    """The unit in a heading, as it is written there: in brackets, or at the end."""
    heading = heading.rstrip(": ")
    bracketed = [text.strip().removeprefix("in ") for text in BRACKETED.findall(heading)]
    starts = re.finditer(r"[\s_,/]+|(?<=trength)(?=[A-Z])|(?<=tress)(?=[A-Z])", heading)
    endings = [heading[start.end() :].removeprefix("in ") for start in starts]
    candidates = [*reversed(bracketed), *(text for text in endings if len(text) > 1 or text == "N")]
    unfamiliar = [text for text in bracketed[-1:] if re.fullmatch(r"[^\W\d]\S{0,11}", text)]
    return next((text for text in candidates if standard_spelling(text)), unfamiliar[0] if unfamiliar else "")
