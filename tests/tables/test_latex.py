"""LaTeX that pdflatex sets, within the page, with no package but those that it asks for."""

# ruff: noqa: RUF001

import re
import shutil
import subprocess
import unicodedata

import numpy as np
import pytest
from helpers import ROOT, exponential_scenario

import jaxrel
from jaxrel import Table

HAS_ADJUSTBOX = shutil.which("kpsewhich") and subprocess.run(["kpsewhich", "adjustbox.sty"], stdout=-1).stdout
needs_latex = pytest.mark.skipif(
    not (HAS_ADJUSTBOX and shutil.which("pdftotext")), reason="needs pdflatex with adjustbox, and pdftotext"
)
LONG = "progressive censoring, with half of the units withdrawn at the first failure and the rest at the last"


def compiled(folder, body, options=""):
    """The log of an article with this body, and the text of its pages."""
    asked_for = "".join(set(re.findall(r"^%.*(\\usepackage\{\w+\})", body, re.MULTILINE)))
    preamble = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}{asked_for}\pagestyle{{empty}}"
    (folder / "paper.tex").write_text(f"{preamble}\n\\begin{{document}}\n{body}\n\\end{{document}}\n", encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"], cwd=folder, stdout=-1)
    log = (folder / "paper.log").read_text(errors="replace")
    assert done.returncode == 0, log[-1500:]
    return log, subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=folder).decode()


def random_table(rng):
    rows, words = range(rng.choice([2, 5, 70], p=[0.5, 0.4, 0.1])), f"{LONG} α=1.5, θ≥2 MWM 強度".split()

    def cells():
        if rng.random() < 0.2:
            return [" ".join(rng.choice(words, rng.integers(1, 9))) for _ in rows]
        return (rng.normal(size=len(rows)) * 10.0 ** rng.integers(-12, 12)).tolist()

    columns = {f"{rng.choice(words)} {i}": cells() for i in range(rng.integers(2, 16))}
    return Table([{name: values[row] for name, values in columns.items()} for row in rows])


@pytest.fixture(scope="module")
def study():
    labels = [{"case": "α=1.5, θ≥2", "n": 10}, {"case": "θ̂ ≠ λ₁², 5 °C", "n": 20}]
    methods = {name: jaxrel.MLE("logit") for name in ("MLE", "Δ-method", "R̃", "a method with a long name", "last")}
    return jaxrel.simulate([exponential_scenario(labels=each) for each in labels], methods, 50)


@needs_latex
def test_a_study_of_five_methods_comes_in_parts_that_each_name_their_rows(study, tmp_path):
    log, page = compiled(tmp_path, text := study.to_latex())
    assert "Overfull" not in log
    assert re.sub(r"\s", "", page).count("α=1.5,θ≥2") == text.count(r"\begin{tabular}") > 1
    assert page.count(f"{study.summary()[0]['length']:.4g}") >= 5
    assert study.to_latex(width=None).count(r"\begin{tabular}{lrr") == 1


@needs_latex
@pytest.mark.slow
def test_the_shipped_example_fits_in_one_piece(tmp_path):
    text = jaxrel.simulate(**jaxrel.read_study(ROOT / "examples" / "study.toml")).to_latex()
    assert text.count(r"\begin{tabular}") == 1
    in_a_float = f"\\begin{{table}}\\centering\n{text}\\end{{table}}\n"
    log, _ = compiled(tmp_path, rf"{in_a_float}{text} \typeout{{gap \the\tabcolsep}}")
    assert "Overfull" not in log
    assert "gap 6.0pt" in log


@needs_latex
@pytest.mark.parametrize(("options", "width"), [("10pt", 345), ("12pt", 345), ("twocolumn", 229)])
def test_any_table_fits_the_page(tmp_path, options, width):
    rng = np.random.default_rng(0)
    log, _ = compiled(tmp_path, "\n".join(random_table(rng).to_latex(width=width) for _ in range(40)), options)
    assert not re.findall("Overfull.*", log)


@needs_latex
def test_every_character_is_set_and_takes_some_space(tmp_path):
    codes = [*range(0x20, 0x460), *range(0x1E00, 0x2300), *range(0x27E0, 0x27F0), 0x5F37, 0xFF21, 0x1D6FC, 0x1F600]
    chars = [chr(code) for code in codes] + ["⩽", "x\u0304", "θ\u0302\u0303", "Γ\u0302", "%\u0302", "\u0302"]
    lines = Table([{"a": char} for char in chars]).to_latex(width=None).split("\\midrule\n")[1].split(" \\\\\n")
    boxes = "".join(f"\\setbox0\\hbox{{{line}}}\\typeout{{WIDE \\the\\wd0}}\n" for line in lines[:-1])
    log, page = compiled(tmp_path, Table([{"a": '強 --x-- "q" Łódź <b>|50% & {#1} α≤β∈Ω'}]).to_latex() + boxes)
    assert "Missing character" not in log
    assert '[U+5F37]--x--"q"' in (page := unicodedata.normalize("NFC", page).replace(" ", ""))
    assert "<b>|50%&{#1}α≤β∈Ω" in page
    widths = dict(zip(chars, map(float, re.findall(r"WIDE (\S+)pt", log)), strict=True))
    assert all(widths[char] > 0 for char in chars if char.isalnum())


@needs_latex
def test_a_wide_table_is_scaled_but_stays_legible_and_keeps_every_number(tmp_path):
    rows = [{"n": n} | {f"mse {i}": 1 + n / 100 + i / 10_000 for i in range(1, 31)} for n in range(50)]
    log, page = compiled(tmp_path, Table(rows).to_latex(decimals=4))
    assert "Overfull" not in log
    assert sorted(re.findall(r"1\.\d{4}", page)) == sorted(f"{x:.4f}" for row in rows for x in list(row.values())[1:])
    boxes = subprocess.check_output(["pdftotext", "-bbox", "paper.pdf", "-"], cwd=tmp_path).decode()
    widths = [float(b) - float(a) for a, b in re.findall(r'xMin="([\d.]+)".*xMax="([\d.]+)".*>1\.\d{4}<', boxes)]
    assert 0.7 * 27.7 < min(widths) < 27  # In type of 10 points, such a number is 27.7 wide.


def test_a_table_that_fits_is_a_plain_tabular():
    lines = Table([{"n": 10, "case": "α ≤ 2", "mse": 2.5e-7}]).to_latex().splitlines()
    assert lines[0] == r"\begin{tabular}{rlr}"
    assert lines[4] == r"$10$ & \ensuremath{\alpha} \ensuremath{\leq} 2 & $2.5 \times 10^{-7}$ \\"
    with pytest.raises(jaxrel.InputError, match="positive number of points"):
        Table([]).to_latex(width=0)
