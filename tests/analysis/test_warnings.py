"""A warning from reading or fitting is issued once, and reaches every result in every format."""

import json
import shlex
from pathlib import Path

import openpyxl
import pytest
from helpers import EXPONENTIAL, JUTE

import jaxrel
from jaxrel import MLE, EstimateWarning, SOutOfK
from jaxrel._analysis import fit as fitting
from jaxrel._cli import main

OF_READING, OF_FITTING = "stands apart from the data", "A doubt about the fit"
SYSTEM = SOutOfK(1, 3)


@pytest.fixture(autouse=True)
def doubtful(tmp_path, monkeypatch):
    """A file with a figure below its table, and a fit that always warns."""
    monkeypatch.chdir(tmp_path)
    x, y = JUTE.strength.values, JUTE.stress.values
    rows = (f"{a:.2f},{b}" for a, b in zip(x, y, strict=True))
    Path("data.csv").write_text("\n".join(["strength,stress", *rows, "", "Humidity,50"]))
    original = fitting.AbstractFit.__init__

    def with_a_warning(self, *arguments):
        original(self, *arguments)
        self._doubts += (f"{OF_FITTING}.",)

    monkeypatch.setattr(fitting.AbstractFit, "__init__", with_a_warning)


def text_of(path):
    """What a reader sees in an export: a workbook's first sheet, and no comment of LaTeX."""
    if path.endswith(".xlsx"):
        return str(list(openpyxl.load_workbook(path).active.values))
    return "\n".join(line for line in Path(path).read_text().splitlines() if not line.startswith("%"))


FILES = [f"t.{ending}" for ending in ("csv", "json", "md", "tex", "xlsx")]


def assert_everywhere(result, *warnings):
    for file in FILES:
        result.save_table(file)
    texts = [*map(text_of, FILES), str(result), result._repr_html_(), result.to_pandas().to_csv()]
    texts += [result.table().to_csv(), result.formatted(3).to_csv()]
    assert [text for text in texts for warning in warnings if warning not in text] == []


def test_each_result_of_a_fit_has_them_and_none_is_issued_again():
    with pytest.warns(EstimateWarning) as caught:
        data = jaxrel.read("data.csv")
        fit = jaxrel.fit(EXPONENTIAL, data)
    assert fit.warnings == tuple(str(each.message) for each in caught)
    assert len(caught) == 2
    results = [
        fit,
        fit.estimate(SYSTEM, MLE("logit")),
        fit.estimates(SYSTEM, [MLE("logit"), MLE("exact"), jaxrel.TwoStage()]),
        fit.estimates(SYSTEM, [jaxrel.TwoStage()]),
        fit.intervals(MLE("logit")),
        fit.test(SYSTEM, 0.5, method=MLE("logit")),
    ]
    for result in results:
        assert result.warnings == fit.warnings
        assert_everywhere(result, OF_READING, OF_FITTING)
        assert (str(result).count(OF_READING), result.to_latex().count(OF_FITTING)) == (1, 1)
    assert_everywhere(jaxrel.nonparametric(data, SYSTEM), OF_READING)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: jaxrel.estimate(EXPONENTIAL, data, SYSTEM, MLE("logit")),
        lambda data: jaxrel.compare(data, SYSTEM, [EXPONENTIAL, "exponential"]),
        lambda data: jaxrel.compare(data.strength, families=["exponential"]),
        lambda data: jaxrel.fit_sample("exponential", data.strength).goodness_of_fit(50),
    ],
)
def test_a_call_that_fits_issues_the_fit_s_warning_once(call):
    with pytest.warns(EstimateWarning, match=OF_READING):
        data = jaxrel.read("data.csv")
    with pytest.warns(EstimateWarning, match=OF_FITTING) as caught:
        result = call(data)
    assert len(caught) == 1
    assert_everywhere(result, OF_READING, OF_FITTING)


@pytest.mark.parametrize(
    "line",
    [
        "fit data.csv --family exponential",
        "fit data.csv --family exponential -s 1 -k 3 --method logit --intervals --null 0.5 --gof --resamples 50",
        "compare data.csv --families exponential -s 1 -k 3",
        "plan precision data.csv --family exponential -s 1 -k 3",
    ],
)
def test_a_command_prints_each_once_and_writes_it_to_every_file(capsys, line):
    assert main([*shlex.split(line), *(f"--output={file}" for file in FILES)]) == 0
    printed = "".join(capsys.readouterr())
    assert (printed.count(OF_READING), printed.count(OF_FITTING)) == (1, 1)
    assert [file for file in FILES for text in (OF_READING, OF_FITTING) if text not in text_of(file)] == []


def test_a_column_of_warnings_is_there_only_when_needed_and_replaces_none():
    assert jaxrel.Table([{"a": 1}], notes=["Plain."]).to_csv() == "a\r\n1\r\n"
    table = jaxrel.Table([{"warnings": 1}], warnings=["=Odd."])
    assert table.to_csv() == "warnings,warnings_\r\n1,'=Odd.\r\n"
    assert json.loads(table.to_json()) == [{"warnings": 1, "warnings_": ["=Odd."]}]
