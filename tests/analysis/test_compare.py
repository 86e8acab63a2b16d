"""Which families `compare` tries."""

import pytest
from helpers import JUTE

import jaxrel
from jaxrel._analysis import compare


def names(families, sample):
    return {entry.name for entry in compare._candidates(families, [sample])}


def test_the_default_names_the_families_that_it_leaves_to_all():
    usual, every = names(None, JUTE.strength), names("all", JUTE.strength)
    (note,) = compare._untried([JUTE.strength])
    assert {"gumbel", "lindley", "modified_weibull"} <= every - usual
    assert set(note.partition(": ")[2].partition(".")[0].split(", ")) == every - usual
    assert "beta" not in every


@pytest.mark.slow
def test_all_families_of_a_real_sample():
    table = jaxrel.compare([-3.1, -0.4, 0.2, 0.9, 1.1, 1.8, 2.6, 7.5], families="all")
    assert sorted(row["family"] for row in table.rows) == ["gumbel", "normal"]
    assert not table.notes
