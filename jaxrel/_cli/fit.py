"""`jaxrel fit`."""

import argparse
import functools
import itertools
import shlex
from typing import Any, final

from .. import plots
from .._analysis.analysis import Analysis, Unfitted, nonparametric
from .._analysis.fit import AbstractFit, Fit
from .._analysis.goodness import GoodnessOfFit, tests_by_side
from .._analysis.hypotheses import ALTERNATIVES
from .._analysis.importance import importance, sensitivity
from .._analysis.result import Estimates, title_of
from .._errors import FitError, InputError, confidence_level
from .._io.tables.table import Table, Tabular
from .._methods.criteria import DISTANCES
from .._model.model import model_of
from .._quantities.at import At
from .._quantities.reliability import as_quantity
from .._report.batches import batches_by_role
from .._report.question import Question, cautious_side
from .._report.report import TITLE, check_report, write_report
from . import inputs, methods, models, output, quantities

SUMMARY = "Fit a model to a data file and estimate R, a rated load, a basis value or the like."
EXAMPLES = """examples:
  jaxrel fit musa --family chen -s 3 -k 6
  jaxrel fit fibres.csv --family weibull -s 2 -k 4 --method mle bayes boot-t --side lower
  jaxrel fit strengths.txt stresses.txt --strength-family weibull --stress-family lognormal -s 1 -k 1
  jaxrel fit strengths.txt --family weibull --constant-stress 50 -s 1 -k 1
  jaxrel fit strengths.txt --family weibull -s 4 -k 6 --rated-load 0.999 --side lower
  jaxrel fit strengths.txt --family weibull --basis B
  jaxrel fit aged.csv --family weibull --effect 'strength=age,batch(lot)' --basis B --at age=10
  jaxrel fit aged.csv loads.csv --family weibull --effect strength=age -s 2 -k 3 --crossing 0.999 --along age
  jaxrel fit bolts.csv loads.csv --strength-family weibull --stress-family gumbel -s 4 -k 6 --report bracket.html
  jaxrel fit rows.csv --family weibull --copula clayton -s 2 -k 4 --method profile
  jaxrel fit trial.csv --role arm --strength B --stress A --family lognormal -s 1 -k 1 --gof --plot cdf=cdf.png"""
# Under `--method all`, a failure of these does not set the exit code.
_ONLY_NOTED = ("pivotal", "tierney-kadane", "mps", *DISTANCES, "two-stage")
_FIT_PLOTS = ("overlap", "cdf", "qq", "probability", "pairs", "residuals")
_QUANTITY_PLOTS = ("profile", "posterior", "trace", "conditional", "importance", "sensitivity", "dependence", "effect")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = models.add_model(parser)
    group.add_argument("--gof", action="store_true", help="test how well the model fits each side")
    group.add_argument("--importance", action="store_true", help="show which component and parameter matter most")
    group.add_argument("--intervals", action="store_true", help="show the parameters' intervals, by the first method")
    models.add_dependence(parser, takes_several=False)
    quantities.add_system(parser)
    group = quantities.add_quantities(parser)
    group.add_argument(
        "--basis", nargs="+", choices=quantities.BASES, help="the 95%% lower bound on the 0.01 (A) or 0.10 (B) quantile"
    )
    group.add_argument("--null", type=float, metavar="VALUE", help="test that what is estimated has this value")
    group.add_argument("--alternative", choices=ALTERNATIVES, default="two-sided", help="to --null (default two-sided)")
    methods.add_methods(parser)
    inputs.add_data(parser)
    group = output.add_output(parser, (*_FIT_PLOTS, *_QUANTITY_PLOTS))
    group.add_argument("--report", metavar="FILE.html", help="write a page to sign and send")
    group.add_argument("--title", default=TITLE, help="of that page")


@final
class _Findings(Tabular):
    """All that the command found. As one table it is the estimates, or the parameters if there are none."""

    def __init__(
        self,
        fitted: AbstractFit | None,
        estimates: Estimates | None,
        tests: dict[str, Any],
        notes: list[str],
        parts: dict[str, Table],
    ) -> None:
        self.fitted, self.estimates, self.tests, self.notes = fitted, estimates, tests, notes
        self.parts = parts
        self.main: Any = estimates or fitted

    def table(self) -> Table:
        return self.main.table()

    def _for_reading(self) -> Table:
        return self.main._for_reading()

    def _record(self) -> dict[str, Any]:
        tests = {role: test._record() if isinstance(test, GoodnessOfFit) else test for role, test in self.tests.items()}
        estimates = self.estimates._record() if self.estimates else []
        fitted = self.fitted._record() if self.fitted else {"params": {}, "warnings": list(self.main.warnings)}
        parts = {name: table._record() for name, table in self.parts.items()}
        return fitted | {"estimates": estimates, "goodness_of_fit": tests, "notes": self.notes} | parts

    def __str__(self) -> str:
        said = set(self.notes)

        def text_of(part: Any) -> str:
            """The part, without the warnings that stand above it already."""
            if isinstance(part, str):
                return part
            table = part._for_reading()
            notes = [note for note in table.notes if note not in said]
            said.update(table.warnings)
            return str(table._changed(notes=notes))

        tests = [(f"{role.capitalize()}. ", test) for role, test in self.tests.items()]
        parts = [("", "\n".join(self.notes)), ("", self.fitted), *tests, ("", self.estimates)]
        parts += [("", table) for table in self.parts.values()]
        return "\n\n".join(lead + text_of(part) for lead, part in parts if part)


def _settle_report(arguments: argparse.Namespace, asked: list[Any]) -> None:
    """Refuse a report that cannot be made, and give the command the defaults of one."""
    check_report(arguments.report)
    if not asked or not (arguments.family or arguments.strength_family):
        raise InputError("A report needs a family and a question. Give --family, and -s and -k or another quantity.")
    if not arguments.basis:
        arguments.side = arguments.side or _cautious_side(arguments, asked)


def _cautious_side(arguments: argparse.Namespace, asked: list[Any], fitted: Analysis | None = None) -> str | None:
    """The side on which all the quantities are best bounded, if they agree."""
    is_one_sample = models.is_of_strengths_alone(arguments, asked)
    sides = {cautious_side(each, is_one_sample, fitted) for each in asked}
    return sides.pop() if len(sides) == 1 else None


def _report(
    fitted: Analysis, arguments: argparse.Namespace, asked: list[Any], estimates: Any, chosen: list[Any]
) -> None:
    """Write it, if that was asked for, by the first method that has an answer."""
    keys = estimates._keys if arguments.report else []
    if served := [method for key, method in zip(keys, itertools.cycle(chosen)) if key in estimates.results]:
        questions = [Question(each, "", served[0], arguments.level, arguments.seed) for each in asked]
        command = shlex.join(["jaxrel", *arguments.words])
        write_report(fitted, questions, arguments.report, command, arguments.title, arguments.resamples)


def _settle_side(arguments: argparse.Namespace) -> list[str]:
    """Give `--side` its default, and return a note on each basis value."""
    is_derived = arguments.difference or arguments.along
    if arguments.basis and (arguments.side not in (None, "lower") or arguments.level != 0.95 or is_derived):
        raise InputError("A basis value is a 95% lower bound on one quantile. For anything else, use --quantile.")
    arguments.side = arguments.side or ("lower" if arguments.basis else "two-sided")
    bases = (f"{name}-basis is the 95% lower bound on the {quantities.BASES[name]:g}" for name in arguments.basis or ())
    return [f"The {text} quantile." for text in bases]


def _run_without_model(arguments: argparse.Namespace, asked: list[Any], level: float, notes: list[str]) -> int:
    data, read_notes = inputs.read(arguments, specified=quantities.are_of_strengths_alone(asked))
    options = {"level": level, "ties": arguments.ties, "side": arguments.side, "stress": arguments.constant_stress}
    options["dependence"] = models.independence(arguments)
    found, is_one = [nonparametric(data, each, **options) for each in asked], len(asked) == 1
    results = {each.method if is_one else (each.quantity, each.method): each for each in found}
    title = title_of(as_quantity(asked[0])) if is_one else "Estimates"
    estimates = Estimates(results, level, title, all(each._is_of_r for each in found))
    notes = [*read_notes, *quantities.unused_types(asked, data), *notes, f"Data: {data}"]
    output.emit(arguments, _Findings(None, estimates, {}, notes, {}))
    return 0


def _further_tables(fitted: AbstractFit, arguments: argparse.Namespace, asked: list[Any], first: Any) -> dict[str, Any]:
    """Those that the options ask for besides the estimates. `first` is the first method."""
    tables: dict[str, Any] = {}
    if arguments.importance:
        kinds = (importance, sensitivity) if as_quantity(asked[0])._is_reliability else (sensitivity,)
        tables |= {kind.__name__: kind(model_of(fitted._model), fitted.params, asked[0]) for kind in kinds}
    if isinstance(fitted, Fit) and fitted._model.dependence_name in fitted.params:
        tables["independence"] = fitted.test_independence().table()
    if arguments.intervals:
        tables["intervals"] = fitted.intervals(first, arguments.level, arguments.seed)
    if arguments.null is not None:
        method = first if arguments.method else None
        tables["test"] = fitted.test(asked[0], arguments.null, arguments.alternative, method).table()
    return tables


def run(arguments: argparse.Namespace) -> int:
    figures = output.check_targets(arguments, inputs.files(arguments), arguments.report)
    asked, level = quantities.asked(arguments), confidence_level(arguments.level)
    has_reports_default = arguments.report and not (arguments.method or arguments.basis)
    has_open_side = arguments.report and arguments.along and not arguments.side
    if arguments.report:
        _settle_report(arguments, asked)
    basis_notes = _settle_side(arguments)
    is_about_one = arguments.importance or arguments.null is not None or set(figures.values()) - set(_FIT_PLOTS)
    names = methods.method_names(arguments)
    needs_a_model = arguments.family or arguments.strength_family or arguments.gof or arguments.null is not None
    needs_a_model = needs_a_model or arguments.effect
    if asked and names == ["nonparametric"] and not (needs_a_model or figures or models.dependences(arguments)):
        return _run_without_model(arguments, asked, level, basis_notes)
    chosen = [methods.method(arguments, name) for name in names]
    if not asked and (is_about_one or (arguments.method and not arguments.intervals)):
        raise InputError("A method, a test or a figure of R needs a system. Give -s and -k, or another quantity.")
    if len(asked) > 1 and is_about_one:
        raise InputError("--null, --importance and a figure of an estimate are each about one quantity. Ask for one.")
    fitted, notes = models.fitted(arguments, asked)
    asked = quantities.asked(arguments, fitted._given_samples)  # Now with the levels that the file has.
    if has_open_side:  # Only the fit shows on which side a crossing is bounded.
        arguments.side = _cautious_side(arguments, asked, fitted) or "two-sided"
        chosen = [methods.method(arguments, name) for name in names]
    if arguments.report and not any(side.batch for side in fitted._model.sides) and batches_by_role(fitted, None):
        notes.append("The file names batches. They are pooled here, but the report allows for them if it can.")
    if has_reports_default and fitted._at_values:
        chosen = [fitted._method_for_a_bound(arguments.side)]
    if isinstance(fitted, Unfitted) and fitted.error:
        shows_fit = figures or arguments.gof or arguments.intervals or is_about_one
        if not asked or shows_fit or not any(map(fitted.is_served_by, chosen)):
            raise fitted.error
    estimates = (
        fitted.estimates(asked[0] if len(asked) == 1 else asked, chosen, level, arguments.seed) if asked else None
    )
    report = functools.partial(_report, fitted, arguments, asked, estimates, chosen)
    if not isinstance(fitted, AbstractFit):
        output.emit(arguments, _Findings(None, estimates, {}, notes + basis_notes, {}), report)
        return _finish(estimates, arguments)
    tests, tables = (
        tests_by_side(fitted, arguments.resamples, arguments.seed) if arguments.gof else {},
        _further_tables(fitted, arguments, asked, chosen[0]),
    )
    draw = functools.partial(_draw, fitted, arguments, asked, estimates)
    findings = _Findings(fitted, estimates, tests, notes + basis_notes, tables)
    output.emit(arguments, findings, *output.figure_steps(figures, draw), report)
    return _finish(estimates, arguments)


def _draw(
    fitted: Any, arguments: argparse.Namespace, asked: list[Any], estimates: Estimates | None, kind: str, ax: Any
) -> Any:
    """Draw the figure of this kind. One of a posterior uses a result that is at hand, or else computes one."""
    if kind == "probability":
        return _draw_papers(fitted, arguments.level, ax)
    plot = getattr(plots, kind)
    if kind == "overlap" and asked and isinstance(asked[0], At):
        return plot(fitted, ax=ax, at=asked[0].covariates)
    if estimates is None or kind in _FIT_PLOTS:
        return plot(fitted, ax=ax)
    if kind in ("profile", "effect"):
        return plot(fitted, asked[0], level=arguments.level, ax=ax, side=arguments.side)
    if kind not in ("posterior", "trace"):
        return plot(fitted, asked[0], ax=ax)
    for found in estimates.results.values():
        if found.draws if kind == "trace" else found._posterior:
            return plot(found, ax=ax)
    name = "bayes" if kind == "posterior" and fitted._applies(methods.method(arguments, "bayes"), asked[0]) else "mcmc"
    return plot(fitted.estimate(asked[0], methods.method(arguments, name), arguments.level, arguments.seed), ax=ax)


def _draw_papers(fitted: Any, level: float, ax: Any) -> None:
    """Each sample has a paper of its own, so these stand side by side in place of `ax`."""
    figure, pairs = ax.figure, fitted._model.paired(fitted._given_samples)
    ax.remove()
    figure.set_size_inches(5 * len(pairs), 4)
    for (side, _), own in zip(pairs, figure.subplots(1, len(pairs), squeeze=False)[0], strict=True):
        plots.probability(fitted, side.role, level, own)


def _finish(estimates: Estimates | None, arguments: argparse.Namespace) -> int:
    """Raise the error of the first method that failed, so that it sets the exit code."""
    if estimates is None:
        return 0
    is_all = methods.asks_for_all(arguments)
    for name, key in zip(itertools.cycle(methods.method_names(arguments)), estimates._keys):
        error = estimates.errors.get(key)
        # Under `--method all`, some methods are bound not to apply.
        if error and (not is_all or (isinstance(error, FitError) and name not in _ONLY_NOTED)):
            raise error
    return 0
