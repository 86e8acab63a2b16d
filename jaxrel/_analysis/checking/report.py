"""What a check found."""

import dataclasses
import textwrap
from typing import Any, final


@final
@dataclasses.dataclass(frozen=True, kw_only=True)
class Mismatch:
    """One wrong entry, or a formula that could not be evaluated.

    Attributes:
        quantity: Such as "observed_information".
        entry: The parameter names that index it; empty for a scalar or for the formula as a whole.
        problem: "wrong", "not finite", "raised", "wrong shape" or "unchecked".
        formula, correct: The two values, where there are two.
        params, data: The point: `formula(params, data)` reproduces it.
        hint: The likely slip, or what went wrong.
        term: In a SymPy formula, the one term that explains the error, with the factors and the sums that are around
            it. It is None if no term does, or if several do.
    """

    quantity: str
    entry: tuple[str, ...] = ()
    problem: str = "wrong"
    formula: float | None = None
    correct: float | None = None
    params: dict[str, float]
    data: Any = None
    hint: str = ""
    term: Any = None
    _where: str = ""

    def __str__(self) -> str:
        name = self.quantity + (f"[{', '.join(self.entry)}]" if self.entry else "")
        lines = [f"{name}: {self.problem}{self._where}"]
        if self.formula is not None:
            lines.append(f"  yours {self.formula:.10g}, correct {self.correct:.10g}")
        lines.append(f"  at {self.params}")
        if self.term is not None:
            lines.append(f"  term {self.term}")
        return "\n".join(lines + textwrap.wrap(self.hint, 110, initial_indent="  ", subsequent_indent="  "))


@final
@dataclasses.dataclass(frozen=True, repr=False)
class Report:
    """The outcome of `check` or `check_family`. It is true only if everything that was given passed.

    Attributes:
        mismatches: What failed.
        passed: For each quantity, the entries that were compared and agreed.
        unchecked: For each quantity, the entries that its formula did not give.
        found: From `check_family`: sentences on the structure that the family has, and on what that allows.
    """

    mismatches: list[Mismatch]
    passed: dict[str, list[tuple[str, ...]]]
    unchecked: dict[str, list[tuple[str, ...]]]
    _scope: str
    found: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether the check found no mismatch."""
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def assert_ok(self) -> None:
        """Raise an `AssertionError` that holds the report, unless all passed."""
        __tracebackhide__ = True
        if not self.ok:
            raise AssertionError(str(self))

    def __str__(self) -> str:
        lines = [f"{'Passed' if self.ok else 'FAILED'}: {self._scope}."]
        for quantity, passed in self.passed.items():
            failed = sum(mismatch.quantity == quantity for mismatch in self.mismatches)
            left = ["[" + ", ".join(entry) + "]" for entry in self.unchecked.get(quantity, ())]
            parts = [f"{len(passed)} right"] if passed != [()] or failed else []
            if failed:
                parts.append(f"{failed} failed")
            if left:
                parts.append(f"{len(left)} not given and not checked: {left[0]}{' ...' if len(left) > 1 else ''}")
            verdict = f"  {'FAIL' if failed else 'ok  '}  {quantity}"
            lines.append(f"{verdict}: {', '.join(parts)}" if parts else verdict)
        for sentence in self.found:
            lines += textwrap.wrap(sentence, 110)
        return "\n\n".join(["\n".join(lines), *map(str, self.mismatches)])

    __repr__ = __str__
