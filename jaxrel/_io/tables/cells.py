"""How one value is shown, and how text is kept from being read as markup."""

import math
import re
from collections.abc import Sequence
from typing import Any, final


@final
class Probability(float):
    """A probability that knows its complement, so that it is never shown as 1 when it is not."""

    complement: float

    def __new__(cls, value: float, complement: float | None = None) -> "Probability":
        made = super().__new__(cls, value)
        made.complement = 1 - float(value) if complement is None else float(complement)
        return made


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def show(value: Any, digits: int) -> str:
    """A cell as text: probabilities to `digits` decimals, other floats to `digits` significant figures."""
    if is_missing(value):
        return ""
    if isinstance(value, Probability):
        if 0 < value.complement < 10.0 ** (2 - digits):
            return f"1 - {value.complement:.2e}"
        if value in (0, 1):
            return f"{value:.0f}"
        return f"{value:.2e}" if abs(value) < 10.0 ** (2 - digits) else f"{value:.{digits}f}"
    if isinstance(value, float):
        return f"{value:.{digits}g}" if not 10**digits <= abs(value) < 1e9 else f"{value:.0f}"
    return str(value)


def with_decimals(values: Sequence[Any], decimals: int) -> list[str]:
    """A column's cells with so many decimals in each float, unless that would hide what they are.

    So a probability that would round to 0 or 1 keeps its exponent, and so does a whole column that would round to 0.
    """

    def vanishes(number: float) -> bool:
        return number != 0 and round(number, decimals) == 0

    sizes = [abs(value) for value in values if isinstance(value, float) and math.isfinite(value) and value]
    is_tiny = bool(sizes) and vanishes(max(sizes))

    def text(value: Any) -> str:
        if not isinstance(value, float) or not abs(value) < 1e15:
            return show(value, 3)
        if isinstance(value, Probability) and vanishes(value.complement):
            return f"1 - {value.complement:.2e}"
        if vanishes(value) and (is_tiny or isinstance(value, Probability)):
            return f"{value:.2e}"
        return f"{value:z.{decimals}f}"

    return list(map(text, values))


def consistently(values: Sequence[Any], digits: int) -> list[str]:
    """Cells as text, with the same decimals in all floats, so that they can be compared at a glance.

    Each float keeps `digits` significant figures. Of probabilities, the one furthest from 0 and 1 keeps three figures
    of that distance, and the others at least two. A float that is a thousand times smaller than the greatest would
    need too many decimals, so such probabilities get an exponent, and such other numbers are each shown by `show`.
    """

    def size(value: Any) -> float:
        if not isinstance(value, float) or not math.isfinite(value):
            return 0.0
        return min(value, value.complement) if isinstance(value, Probability) else abs(value)

    def decimals_for(number: float, figures: int) -> int:
        return max(0, figures - 1 - math.floor(math.log10(number)))

    sizes = [each for each in map(size, values) if each > 0]
    if sizes and any(isinstance(value, Probability) for value in values):
        least = max(1e-9, max(sizes) / 1000)
        decimals = max([decimals_for(max(sizes), 3), *(decimals_for(each, 2) for each in sizes if each >= least)])

        def text(value: Any) -> str:
            if not size(value):
                return show(value, digits)
            if size(value) >= least:
                return f"{value:.{decimals}f}"
            return f"1 - {value.complement:.2e}" if value.complement < value else f"{value:.2e}"

        return list(map(text, values))
    if not sizes or min(sizes) < max(1e-4, max(sizes) / 1000) or max(sizes) >= 1e9:
        return [show(value, digits) for value in values]
    decimals = decimals_for(min(sizes), digits)
    while decimals and all(round(each, decimals) == round(each, decimals - 1) for each in sizes):
        decimals -= 1  # All end in a zero.
    return with_decimals(values, decimals)


def one_line(text: str) -> str:
    """`text` without line breaks, or the control characters that steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def for_spreadsheet(text: str) -> str:
    """`text` with an apostrophe in front if a spreadsheet would run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def for_markdown(text: str) -> str:
    # An underscore between letters or digits is no emphasis, and escaping it would clutter every parameter name.
    escaped = re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_line(text: str) -> str:
    """The same for text that begins a line, where it could be taken for a list, a rule, an underline or code."""
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=[-+=:]))", r"\1\\", for_markdown(text).strip())


def json_ready(value: Any) -> Any:
    """`value` with None for each NaN or infinity, which JSON does not have."""
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
