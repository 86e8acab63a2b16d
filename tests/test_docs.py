"""The manual's code runs, and its reference is complete."""

import contextlib
import re
import shlex
import shutil

import jax.numpy as jnp
import matplotlib
import pytest
from helpers import ROOT
from scipy import integrate, stats

import jaxrel
from jaxrel._cli import main
from jaxrel._runtime.settings import numpy_promotion

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMPILE_MUCH = {"will-it-hold", "analysing", "methods", "studies", "systems", "dependence", "planning"}
COMPILE_MUCH |= {"families", "extending", "quantities", "schemes", "jax", "bracket", "service-life", "covariates"}
COMPILE_MUCH |= {"checking"}

BLOCK = re.compile(r"^```(python|sh|text)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def is_whole_lines_of(shown, printed):
    """Whether `shown` is a run of whole lines of `printed`. Spaces at the end of a line do not count."""
    shown, printed = ("".join(f"\n{line.rstrip()}" for line in text.splitlines()) + "\n" for text in (shown, printed))
    return bool(shown.strip()) and shown in printed


def test_shown_output_may_leave_out_lines_but_not_cut_them():
    printed = "title\n  R  0.85505 \nlower  0.63\n"
    assert all(is_whole_lines_of(shown, printed) for shown in (printed, "title\n", "  R  0.85505\nlower  0.63\n"))
    cut = ("  R  0.855\n", "R  0.85505\n", "title\nlower  0.63\n", "\n")
    assert [shown for shown in cut if is_whole_lines_of(shown, printed)] == []


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in COMPILE_MUCH))
        for page in PAGES
        if "```python" in page.read_text("utf-8")
    ],
)
def test_the_code_on_a_page_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    """Python blocks and `jaxrel` commands run in order. A text block must be whole lines of the last block's output."""
    matplotlib.use("Agg")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace, printed = {}, ""
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "text":
            assert is_whole_lines_of(code, printed), f"The page shows:\n{code}\nThe code printed:\n{printed}"
        elif language == "python":
            with (
                numpy_promotion() if "import blackjax" in code else contextlib.nullcontext()
            ):  # It needs JAX's own promotion.
                exec(code, namespace)
        else:
            for line in (line for line in code.splitlines() if line.startswith("jaxrel ")):
                assert main(shlex.split(line, comments=True)[1:]) == 0
        printed = capsys.readouterr().out


@pytest.mark.slow
def test_the_recipes_give_what_their_formulas_say():
    page = {"jaxrel": jaxrel, "jnp": jnp}
    for language, code in BLOCK.findall((ROOT / "docs" / "extending.md").read_text("utf-8").partition("## Recipes")[2]):
        if language == "python" and "simulate" not in code:
            exec(code, page)
    data, system = jaxrel.datasets.load("jute"), jaxrel.SOutOfK(3, 5)
    values, exponentials = data.strength.values, jaxrel.fit(jaxrel.Model("exponential"), data)
    found = jaxrel.fit(jaxrel.Model("gamma"), data).estimate(system, page["moments"]).params
    law = stats.gamma(found["strength.shape"], scale=found["strength.scale"])
    assert law.stats() == pytest.approx((values.mean(), values.var()))
    rate = 1 / values.mean()
    weight = 1 / (1 + rate**2 / values.size / (rate - 0.002) ** 2)
    found = exponentials.estimate(system, page["Shrinkage"]({"strength.rate": 0.002})).params
    assert found["strength.rate"] == pytest.approx(weight * rate + (1 - weight) * 0.002)
    mean, _ = integrate.dblquad(lambda b, a: (values.size + a) / (values.sum() + b) / 500, 0, 1, 0, 500)
    assert exponentials.estimate(system, page["EBayes"](c=500.0)).params["strength.rate"] == pytest.approx(mean)


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [
        *jaxrel.__all__,
        *(f"plots.{n}" for n in jaxrel.plots.__all__),
        *(f"pure.{n}" for n in jaxrel.pure.__all__),
        *(f"special.{n}" for n in jaxrel.special.__all__),
        *(f"datasets.{n}" for n in jaxrel.datasets.__all__),
    ]
    assert [name for name in names if not re.search(rf"`{re.escape(name)}\b", reference)] == []
    families = (ROOT / "docs" / "families.md").read_text("utf-8")
    assert [name for name in jaxrel.family_names() if f"`{name}`" not in families] == []


def test_links_lead_somewhere():
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\(([\w./-]+)", page.read_text("utf-8"))]
    assert links
    assert [link for link in links if not link.exists()] == []
