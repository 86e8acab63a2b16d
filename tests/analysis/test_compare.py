"""Which families `compare` tries."""

import pytest
from helpers import JUTE
from scipy import stats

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
    x = [-3.1, -0.4, 0.2, 0.9, 1.1, 1.8, 2.6, 7.5]
    table = jaxrel.compare(x, families="all")
    laws = {"normal": stats.norm, "gumbel": stats.gumbel_r, "gumbel_min": stats.gumbel_l, "gev": stats.genextreme}
    right = {name: law.logpdf(x, *law.fit(x)).sum() for name, law in laws.items()}
    right["generalized_pareto"] = stats.genpareto.logpdf(x, *stats.genpareto.fit(x, floc=min(x))).sum()
    assert {row["family"]: row["log_likelihood"] for row in table.rows} == pytest.approx(right, abs=1e-6)
    assert not table.notes
