"""The rates at which the checker names the term at fault."""

import collections

import pytest
from helpers import ROOT


@pytest.mark.long
def test_planted_slips_are_named_and_no_right_formula_is_accused(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    import planted_slips

    counts = planted_slips.rates()
    right, double = counts.pop("no slip"), counts.pop("two slips")
    single = sum(counts.values(), collections.Counter())
    assert single.total() >= 200
    assert single["named"] >= 0.9 * single.total()
    assert (set(single) - {"named", "none named"}, set(right), set(double)) == (set(), {"passed"}, {"none named"})
