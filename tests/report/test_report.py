"""The report's contents, read from its HTML and by a browser."""

import base64
import html
import io
import json
import os
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE, ROOT
from scipy import stats

import jaxrel
from jaxrel import MLE, At, Crossing, Data, InputError, Model, Quantile, Sample, SOutOfK
from jaxrel._cli import main
from jaxrel._report.question import cautious_side

HOSTILE = "<script>document.title='run'</script><img src=x onerror=alert(1)>{{7*7}}$x^$&amp;試"
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUICKLY = {"method": MLE("exact", side="lower"), "families": [], "resamples": 50}
pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def sections(path):
    """The text of each."""
    found = re.findall(r'<section id="(\w+)">(.*?)</section>', path.read_text("utf-8"), re.DOTALL)
    return {name: " ".join(html.unescape(re.sub(r"</?[a-z][^>]*>", " ", text)).split()) for name, text in found}


def assert_reproduced(path):
    first = path.read_text("utf-8")
    path.unlink()
    exec(html.unescape(re.search(r"<pre>(.*?)</pre>", first, re.DOTALL)[1]), {})
    assert path.read_text("utf-8").partition('id="reproduce"')[0] == first.partition('id="reproduce"')[0]


@pytest.fixture
def hostile(here):
    rows = [f'"{HOSTILE}{i % 2}",{x * (1 + 9 * (i % 2))}' for i, x in enumerate(JUTE.strength.values)]
    (here / "<b>.csv").write_text("\n".join([f'Lot,"{HOSTILE} (MPa)"', *rows]), "utf-8")
    fit = jaxrel.fit_sample("exponential", jaxrel.read_sample("<b>.csv", 2, ignore="Lot"))
    return jaxrel.report(fit, {HOSTILE: Quantile(0.1)}, "report.html", title=HOSTILE, batches={}, **QUICKLY)


def test_the_user_s_text_stays_text_and_batches_are_pooled_on_request(hostile):
    text, page = hostile.read_text("utf-8"), sections(hostile)
    assert not re.search("<script|<b>|<img src=x|https?:", text)
    assert all(HOSTILE in page[name] for name in ("answer", "data"))
    (image,) = re.findall(r'base64,([^"]*)"', text)
    assert "<script" not in (drawing := base64.b64decode(html.unescape(image)).decode())
    assert HOSTILE in html.unescape(drawing)
    total = np.concatenate([JUTE.strength.values[0::2], 10 * JUTE.strength.values[1::2]])
    bound = -np.log(0.9) * total.sum() / stats.gamma.ppf(0.95, total.size)
    assert page["answer"].startswith(f"With 95% confidence, {HOSTILE}, the 0.1 quantile, is at least {bound:.4g} MPa;")
    assert_reproduced(hostile)


PROBE = """<iframe src="report.html" width=420 height=800></iframe><script>onload = () => {
const page = frames[0].document;
document.body.textContent = JSON.stringify({
  title: page.title, first: page.querySelector("section").innerText, scripts: page.scripts.length,
  drawn: [...page.images].map(image => image.naturalWidth > 0),
  fetched: frames[0].performance.getEntriesByType("resource").map(entry => entry.name),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth})}</script>"""


@pytest.mark.skipif(not BROWSER, reason="It needs Chromium on the PATH.")
def test_a_browser_shows_and_prints_it(hostile, here):
    def browse(page, *options):
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        alone = ["--no-first-run", f"--user-data-dir={here / 'profile'}", "--host-resolver-rules=MAP * ~NOTFOUND"]
        as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        command = [BROWSER, "--headless", "--disable-gpu", *quiet, *alone, *as_root, *options, (here / page).as_uri()]
        return subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=300).stdout

    (here / "probe.html").write_text(PROBE)
    shown = browse("probe.html", "--allow-file-access-from-files", "--dump-dom")
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1]))
    assert seen.pop("first").startswith(f"With 95% confidence, {HOSTILE}")
    assert seen == {"title": HOSTILE, "scripts": 0, "drawn": [True], "fetched": [], "overflow": 0}
    browse("report.html", f"--print-to-pdf={here / 'report.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (here / "report.pdf").read_bytes())) <= 4


@pytest.mark.slow
def test_data_from_arrays_are_in_the_call_and_other_families_are_tried():
    fit, system = jaxrel.fit(EXPONENTIAL, JUTE), SOutOfK(1, 3)
    options = {"method": MLE("logit", side="lower"), "families": ["weibull", "beta"], "resamples": 200}
    page = sections(path := jaxrel.report(fit, system, "report.html", **options))
    assert list(page) == ["answer", "warnings", "data", "model", "fit", "families", "assumptions", "reproduce"]
    other = jaxrel.fit(Model(strength="weibull", stress="exponential"), JUTE)
    assert f"weibull strength {other.aic - fit.aic:+.1f} {other.estimate(system).value:.3f}" in page["families"]
    assert "do not cover the values: beta" in page["families"]
    assert "Another family fits clearly better: weibull" in page["warnings"]
    assert "exponential family does not fit the strength well" in page["warnings"]
    assert jaxrel.__version__ in page["reproduce"]
    assert_reproduced(path)


def test_a_test_in_which_nothing_failed_has_a_report():
    sample = Sample([], scheme=jaxrel.LifeTest([0] * 10, stop_by=500))
    fit = jaxrel.fit(Model("weibull", stress=300.0, known={"strength.shape": 2}), Data(sample))
    page = sections(path := jaxrel.report(fit, SOutOfK(1, 1), "report.html"))
    assert f"is at least {0.05 ** (0.36 / 10):.3f}." in page["answer"]
    assert "Nothing failed" in page["warnings"]
    assert "strength.shape = 2" in page["assumptions"]
    assert_reproduced(path)


@pytest.mark.slow
def test_the_user_s_own_code_stands_in_the_call_by_name():
    typed = jaxrel.Family("mine", {"a": "positive"}, log_survival=lambda x, a: -a * x)
    fit, twice = jaxrel.fit_sample(typed, [1.0, 2.0, 6.0]), jaxrel.Function(lambda params: 2 * params["a"])
    page = sections(jaxrel.report(fit, twice, "report.html", MLE("logit"), resamples=50))
    assert "and 1.42106; its estimate is 0.66667." in page["answer"]
    assert "no meaning under another family" in page["families"]
    assert "fit_sample(your_families['mine'], sample)" in page["reproduce"]


@pytest.mark.slow
def test_the_call_reads_two_files_again_with_their_options(here):
    (here / "x.csv").write_text("Life (h)\n0.4\n0.9\n1.3\n")
    (here / "y.csv").write_text("Mission (h)\n0.1\n0.3\n0.2\n")
    data = jaxrel.read("x.csv", "y.csv", scheme={"strength": jaxrel.LifeTest([2, 0, 3])})
    path = jaxrel.report(jaxrel.fit(EXPONENTIAL, data), SOutOfK(1, 3), "report.html", **QUICKLY)
    assert "strength x.csv Life (h) h 8 5 0.4 1.3" in sections(path)["data"]
    assert "data = jaxrel.read('x.csv', 'y.csv', scheme=" in sections(path)["reproduce"]
    assert_reproduced(path)


@pytest.mark.parametrize(("heading", "is_of_batches"), [("Heat no.", True), ("Pilot", False)])
def test_a_column_of_batches_belongs_to_the_strengths_alone(heading, is_of_batches):
    data = jaxrel.read(io.StringIO(f"Charge,Rm,{heading}\n1.5,4.1,a\n2.5,5.2,b"), strength="Rm", stress="Charge")
    assert (data.strength._source.batches, data.stress._source.batches) == (("a", "b") if is_of_batches else (), ())


@pytest.mark.parametrize(
    ("quantity", "of_one_sample", "of_a_model"),
    [
        (Quantile(0.1), "lower", "lower"),
        (Quantile(0.5), "two-sided", "lower"),
        (Quantile(0.99), "upper", "two-sided"),
        (Quantile(0.99, "strength"), "two-sided", "two-sided"),
        (Quantile(0.1, "prestress"), None, "lower"),
        (Quantile(0.5, "stress"), None, "upper"),
        (Quantile(0.99, "steel.stress"), None, "upper"),
        (Quantile(0.01, "stress"), None, "two-sided"),
        (At(Quantile(0.1), {"age": 3}), "lower", "lower"),
        (Crossing(Quantile(0.1), 5, "age"), "two-sided", "two-sided"),
        (jaxrel.RatedLoad(SOutOfK(1, 1), 0.2), "lower", "lower"),
        (jaxrel.Difference(SOutOfK(1, 2), SOutOfK(1, 1)), None, "two-sided"),
    ],
)
def test_the_cautious_side(quantity, of_one_sample, of_a_model):
    assert cautious_side(quantity, is_one_sample=False) == of_a_model
    assert of_one_sample in (None, cautious_side(quantity, is_one_sample=True))


@pytest.mark.slow
def test_a_hundred_year_load_is_bounded_from_above(here):
    loads = stats.gumbel_r(50, 5).rvs(40, random_state=1)
    fit = jaxrel.fit_sample("gumbel", loads)
    upper = fit.estimate(Quantile(0.99), MLE("rstar", side="upper")).upper
    assert upper > stats.gumbel_r(*stats.gumbel_r.fit(loads)).ppf(0.99)
    jaxrel.report(fit, Quantile(0.99), "a.html", families=[], resamples=50)
    np.savetxt("loads.txt", loads)
    assert main(shlex.split("fit loads.txt --family gumbel --quantile 0.99 --report b.html --resamples 50")) == 0
    for name in ("a.html", "b.html"):
        bound = re.search(r"is at most ([\d.]+);", sections(here / name)["answer"])[1]
        assert float(bound) == pytest.approx(upper, rel=1e-3)


def test_a_bound_that_its_own_warning_disowns_is_nowhere_on_the_page():
    """The fitted threshold lies above the stress, so R and both its limits are 1."""
    strengths = 60 + 20 * stats.weibull_min(3).ppf((np.arange(40) + 0.5) / 40)
    model = Model(strength=jaxrel.shifted("weibull"), stress=30.0)
    options = {"method": MLE("wald", side="lower"), "families": [], "resamples": 10}
    page = sections(jaxrel.report(jaxrel.fit(model, Data(strengths)), SOutOfK(1, 1), "report.html", **options))
    assert page["answer"].startswith("No bound is given for the reliability")
    assert "claims a certainty" in page["warnings"]
    assert "at least" not in " ".join(page.values())


def test_a_model_that_the_page_rejects_gives_no_headline():
    options = QUICKLY | {"resamples": 500}
    fit = jaxrel.fit_sample("exponential", np.linspace(90, 110, 30))
    page = sections(jaxrel.report(fit, Quantile(0.1), "report.html", **options))
    assert page["answer"] == "No bound is given for the 0.1 quantile, because the tests of fit reject the model."
    bound = -np.log(0.9) * 3000 / stats.gamma.ppf(0.95, 30)
    assert re.search(f"Not to be relied on.* {bound:.4g}", page["model"])
    free = sections(jaxrel.report(fit, Quantile(0.1), "report.html", jaxrel.Nonparametric(side="lower")))
    assert re.search(r"is at least 90\.00; its estimate is \d\d\.\d\d\.", free["answer"])
    assert "exponential" not in " ".join(text for name, text in free.items() if name != "reproduce")


def test_a_warning_against_the_model_takes_the_place_of_the_bound():
    fit = jaxrel.fit(EXPONENTIAL, JUTE)
    fit._doubts += ("The data reject what was shared.",)
    page = sections(jaxrel.report(fit, SOutOfK(1, 1), "report.html", **QUICKLY))
    assert page["answer"].endswith("because the data speak against the model.")
    assert " ".join(page.values()).count("reject what was shared") == page["warnings"].count("what was shared") == 1


def test_unlike_units_leave_only_the_answers_that_do_not_mix_them():
    rows = (f"{x},{y}" for x, y in zip(JUTE.strength.values, JUTE.stress.values, strict=True))
    text = "\n".join(["strength (kN),stress (N)", *rows])
    fit = jaxrel.fit(EXPONENTIAL, jaxrel.Data(*(jaxrel.read_sample(io.StringIO(text), column) for column in (1, 2))))
    answer = sections(jaxrel.report(fit, [SOutOfK(1, 1), Quantile(0.1)], "report.html", **QUICKLY))["answer"]
    assert re.fullmatch(
        r"There is no answer .* cannot be compared\..* With 95% confidence, the 0.1 quantile is at least .*", answer
    )


def test_bad_requests_write_nothing(here):
    fit = jaxrel.fit(EXPONENTIAL, JUTE)
    for arguments, options, message in [
        ((fit, SOutOfK(1, 1), "report.pdf"), {}, "end its name with .html"),
        ((fit, SOutOfK(1, 1), "absent/report.html"), {}, "folder does not exist"),
        ((EXPONENTIAL, SOutOfK(1, 1), "report.html"), {}, "fit must be"),
        ((fit, [], "report.html"), {}, "at least one"),
        ((fit, SOutOfK(1, 1), "report.html"), {"batches": ["a"]}, "a label for each of the 30"),
        ((fit, SOutOfK(1, 1), "report.html"), {"families": ["weibul"]}, "Did you mean"),
        ((fit, SOutOfK(1, 1), "report.html"), {"families": False}, "to try no other"),
        ((fit, SOutOfK(1, 1), "report.html"), {"method": jaxrel.TwoStage()}, "dependence"),
    ]:
        with pytest.raises(InputError, match=message):
            jaxrel.report(*arguments, **options)
    assert main(shlex.split("fit jute --family weibull --report report.html")) == 2
    assert not list(here.iterdir())


@pytest.mark.long
def test_the_bracket_from_the_command_line(here):
    for name in ("bolts.csv", "loads.csv"):
        shutil.copy(ROOT / "tests" / "files" / "inputs" / name, here)
    line = (
        "fit bolts.csv loads.csv --strength-family weibull --stress-family gumbel -s 4 -k 6 --level 0.9 --report b.html"
        " --ignore Batch"
    )
    assert main(shlex.split(line)) == 0
    page = sections(here / "b.html")
    assert re.search(r"4-out-of-6 system is at least 0\.[67]\d+; its estimate is 0.99930.* 2 batches", page["answer"])
    assert "strength bolts.csv Max load (kN) kN 20 8 49.7 65" in page["data"]
    assert "differ: the likelihood ratio is 5.79" in page["batches"]
    assert "lognormal strength" in page["families"]
    assert f"jaxrel {line}" in page["reproduce"]


LOTS = np.repeat(["a", "b", "c"], 6)
BY_LOT = 100 + np.repeat([0.0, 11, -4], 6) + 2 * np.random.default_rng(0).normal(size=18)


@pytest.mark.slow
def test_the_headline_allows_for_the_batches_of_a_file(here):
    (here / "x.csv").write_text("lot,strength\n" + "".join(f"{a},{x}\n" for a, x in zip(LOTS, BY_LOT, strict=True)))
    fit = jaxrel.fit_sample("normal", jaxrel.read_sample("x.csv", ignore="lot"))
    page = sections(path := jaxrel.report(fit, Quantile(0.1), "report.html", **QUICKLY))
    # The ANOVA method of CMH-17, for three batches of six.
    between, within = 6 * BY_LOT.reshape(3, 6).mean(1).var(ddof=1), BY_LOT.reshape(3, 6).var(1, ddof=1).mean()
    pooled, of_means = (stats.nct.ppf(0.95, n - 1, stats.norm.ppf(0.9) * n**0.5) / n**0.5 for n in (18, 3))
    weight = np.sqrt(between / (between + 5 * within))
    factor = (pooled - of_means / 6**0.5 + (of_means - pooled) * weight) / (1 - 6**-0.5)
    basis = BY_LOT.mean() - factor * np.sqrt(between / 6 + 5 / 6 * within)
    assert float(re.search(r"CMH-17 \S+ (\S+)", page["batches"])[1]) == pytest.approx(basis, abs=0.05)
    bound = float(re.search(r"at least ([\d.]+);", page["answer"])[1])
    assert bound == pytest.approx(basis, rel=0.05)
    assert "3 batches, which the given model pooled" in page["answer"]
    assert "The batches differ" in page["batches"]
    assert "mu:sd(batch)" in page["model"]
    assert_reproduced(path)


def test_batches_that_no_model_allows_for_leave_a_bound_only_if_they_are_alike():
    fit, options = jaxrel.fit(EXPONENTIAL, JUTE), {"method": jaxrel.Nonparametric(side="lower")}
    values = JUTE.strength.values

    def answer(batches):
        return sections(jaxrel.report(fit, Quantile(0.5), "report.html", batches=batches, **options))["answer"]

    assert "No bound is given for the 0.5 quantile, because the model pools" in answer(values > np.median(values))
    dealt = np.argsort(np.argsort(values)) % 2
    p = stats.kruskal(values[dealt == 0], values[dealt == 1]).pvalue
    assert re.search(rf"is at least .* no clear difference \(Kruskal-Wallis, p = {p:.2f}\)", answer(dealt))
    assert re.search("is at least .* for that batch alone", answer(["a"] * 30))
    assert "batch" not in answer(range(30))


@pytest.mark.slow
def test_a_report_of_effects_bounds_each_crossing_on_its_safe_side():
    age, maker = np.repeat([0.0, 5, 10], 8), np.tile([HOSTILE, "b"], 12)
    width, noise = np.tile([1.0, 1, 2, 2], 6), np.random.default_rng(0).normal(size=24)
    values = 50 - 0.8 * age + 6 * width + 3 * (maker == "b") + 2 * noise
    sample = Sample(values, covariates={"age": age, "width": width, "maker": maker})
    fit = jaxrel.fit_sample("normal", sample, effects={"mu": ["age", "width", "maker"]})
    asked = {
        "basis": At(Quantile(0.1), {"age": 20, "width": 1, "maker": HOSTILE}),
        "life": Crossing(Quantile(0.1), 40, "age", {"width": 1, "maker": "b"}),
        "size": Crossing(Quantile(0.1), 50, "width", {"age": 10, "maker": "b"}),
    }
    page = sections(path := jaxrel.report(fit, asked, "report.html", families=["lognormal"], resamples=50))
    design, x = np.column_stack([np.ones(24), age, width, maker == "b"]), np.array([1, 20, 1, 0])
    beta, (squares,), *_ = np.linalg.lstsq(design, values)
    reach = np.sqrt(x @ np.linalg.inv(design.T @ design) @ x)
    basis = x @ beta - np.sqrt(squares / 20) * reach * stats.nct.ppf(0.95, 20, stats.norm.ppf(0.9) / reach)
    assert re.search(
        f"is at least {basis:.4g};.* age = 20 lies outside .* life, the age .* at least .* size, the width .* at most",
        page["answer"],
    )
    other = jaxrel.fit_sample("lognormal", sample, effects={"mu": ["age", "width", "maker"]})
    assert re.search(rf"lognormal \(?{re.escape(f'{other.aic - fit.aic:+.1f}')}", page["families"])
    assert "mu is linear in age; it is linear in width" in page["assumptions"]
    assert HOSTILE in page["data"]
    assert path.read_text("utf-8").count("<img ") == 3 + 1 + 3
    assert "<script" not in path.read_text("utf-8")
    assert_reproduced(path)


@pytest.mark.long
def test_effects_on_a_spread_pass_to_no_other_family_and_intervals_keep_their_covariates():
    sample = Sample.between(np.floor(BY_LOT), np.floor(BY_LOT) + 1, covariates={"lot": LOTS})
    model = Model("normal", stress=90.0, effects={"strength.mu": ["lot"], "strength.sigma": ["lot"]})
    system = At(SOutOfK(1, 2), {"lot": "c"})
    options = {"method": MLE("logit", side="lower"), "resamples": 20, "batches": LOTS.tolist()}
    page = sections(path := jaxrel.report(jaxrel.fit(model, Data(sample)), system, "report.html", **options))
    assert "the reliability of the 1-out-of-2 system at lot = c is at least" in page["answer"]
    assert "no counterpart in them: weibull strength, lognormal strength" in page["families"]
    assert "batches" not in page
    assert_reproduced(path)
