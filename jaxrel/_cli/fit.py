"""`jaxrel fit`."""

import argparse
import itertools
from collections.abc import Sequence
from typing import Any, final

from .. import plots
from .._analysis.asking import Analysis, Unfitted, nonparametric
from .._analysis.fit import AbstractFit, Fit, fit_if_possible
from .._analysis.goodness import GoodnessOfFit, fit_sample
from .._analysis.hypotheses import ALTERNATIVES
from .._analysis.importance import importance, sensitivity
from .._analysis.result import Estimates, title_of
from .._errors import FitError, InputError, confidence_level
from .._families.registry import family_names
from .._fitting.front import OPTIMIZERS
from .._methods.bayesian.priors import check_priors
from .._methods.registry import USUAL
from .._model import Model, joint_of, model_of
from .._quantities.reliability import as_quantity
from .._systems.base import System
from .._tables.table import Table, Tabular
from . import dependence, inputs, methods, output, quantities, systems

SUMMARY = "Fit a model to a data file and estimate R, a rated load, a basis value or the like."
EXAMPLES = """examples:
  jaxrel fit musa --family chen -s 3 -k 6
  jaxrel fit fibres.csv --family weibull -s 2 -k 4 --method rstar bayes boot-t --side lower
  jaxrel fit strengths.txt stresses.txt --strength-family weibull --stress-family lognormal -s 1 -k 1
  jaxrel fit strengths.txt --family weibull --constant-stress 50 -s 1 -k 1
  jaxrel fit strengths.txt --family weibull -s 4 -k 6 --rated-load 0.999 --method rstar --side lower
  jaxrel fit strengths.txt --family weibull --basis B
  jaxrel fit rows.csv --family weibull --copula clayton -s 2 -k 4 --method profile
  jaxrel fit trial.csv --role arm --strength B --stress A --family lognormal -s 1 -k 1 --gof --plot cdf=cdf.png"""
_FIT_PLOTS = ("overlap", "cdf", "qq", "pairs")
_PLOTS = (*_FIT_PLOTS, "profile", "posterior", "trace", "conditional", "importance", "sensitivity", "dependence")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the model")
    group.add_argument("--family", metavar="NAME", help=f"for both sides: {', '.join(family_names())}")
    group.add_argument(
        "--strength-family",
        metavar="NAME",
        help="with --stress-family, in place of --family; or by type: steel=weibull,alloy=lognormal",
    )
    inputs.add_stress(group)
    group.add_argument(
        "--shared", nargs="+", metavar="NAME", help="parameters common to all sides, or to some: shape=a,b; or none"
    )
    group.add_argument("--optimizer", choices=OPTIMIZERS, default="newton")
    group.add_argument("--gof", action="store_true", help="test each side's fit on its own")
    group.add_argument("--importance", action="store_true", help="show which component and parameter matter most")
    group.add_argument("--intervals", action="store_true", help="show the parameters' intervals, by the first method")
    dependence.add_dependence(parser, takes_several=False)
    systems.add_system(parser)
    group = quantities.add_quantities(parser)
    group.add_argument(
        "--basis", nargs="+", choices=quantities.BASES, help="the 95%% lower bound on the 0.01 (A) or 0.10 (B) quantile"
    )
    group.add_argument("--null", type=float, metavar="VALUE", help="test that what is estimated has this value")
    group.add_argument("--alternative", choices=ALTERNATIVES, default="two-sided", help="to --null (default two-sided)")
    methods.add_methods(parser)
    inputs.add_data(parser)
    output.add_output(parser, _PLOTS)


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
        fitted = self.fitted._record() if self.fitted else {"params": {}}
        parts = {name: table.rows for name, table in self.parts.items()}
        return fitted | {"estimates": estimates, "goodness_of_fit": tests, "notes": self.notes} | parts

    def __str__(self) -> str:
        tests = (f"{role.capitalize()}. {test}" for role, test in self.tests.items())
        return "\n\n".join(
            map(str, filter(None, ["\n".join(self.notes), self.fitted, *tests, self.estimates, *self.parts.values()]))
        )


def _shared(given: Sequence[str] | None) -> Any:
    if not any("=" in text for text in given or ()):
        return () if given == ["none"] else given
    return {name: sides.split(",") for name, sides in output.pairs("--shared", given or (), "shape=a,b").items()}


def _model(arguments: argparse.Namespace, types: Sequence[str] | None = None) -> Model:
    stress, known = inputs.stress(arguments), inputs.known(arguments)
    sides = arguments.strength_family or arguments.family, arguments.family if stress is None else stress
    if None in sides:
        raise InputError("Name a family with --family, such as weibull. To choose one, run jaxrel compare FILE.")
    options = {"shared": _shared(arguments.shared), "known": known, "dependence": dependence.dependence(arguments)}
    if "=" in sides[0]:
        by_type = output.pairs("--strength-family", sides[0].split(","), "steel=weibull")
        return Model(strength=by_type, stress=sides[1], **options)
    if arguments.strength_family or (stress is not None and (types is None or isinstance(stress, str | dict))):
        return Model(strength=sides[0], stress=sides[1], types=types, **options)
    return Model(arguments.family, stress=stress, types=types, **options)


def _tests_of_fit(fitted: AbstractFit, arguments: argparse.Namespace) -> dict[str, Any]:
    tests: dict[str, Any] = {}
    for side, sample in fitted._model.paired(fitted._given_samples):
        if fitted._model.dependence and side.role in fitted._model.types and sample.values.shape[1:] > (1,):
            tests[side.role] = "No test of fit, since that takes the values as independent. See --plot cdf=FILE."
            continue
        try:
            alone = fit_sample(side.family, sample, known=side.params(fitted._model.known))
            tests[side.role] = alone.goodness_of_fit(arguments.resamples, arguments.seed)
        except (FitError, InputError) as error:
            tests[side.role] = f"No test of fit. {error}"
    return tests


def _settle_side(arguments: argparse.Namespace) -> list[str]:
    """Give `--side` its default, and return a note on each basis value."""
    if arguments.basis and (arguments.side not in (None, "lower") or arguments.level != 0.95 or arguments.difference):
        raise InputError("A basis value is a 95% lower bound on one quantile. For anything else, use --quantile.")
    arguments.side = arguments.side or ("lower" if arguments.basis else "two-sided")
    bases = (f"{name}-basis is the 95% lower bound on the {quantities.BASES[name]:g}" for name in arguments.basis or ())
    return [f"The {text} quantile." for text in bases]


def _run_without_model(arguments: argparse.Namespace, asked: list[Any], level: float, notes: list[str]) -> int:
    data, read_notes = inputs.read(arguments, specified=quantities.are_of_strengths_alone(asked))
    options = {"level": level, "ties": arguments.ties, "side": arguments.side, "stress": arguments.constant_stress}
    found, is_one = [nonparametric(data, each, **options) for each in asked], len(asked) == 1
    results = {each.method if is_one else (each.quantity, each.method): each for each in found}
    title = title_of(as_quantity(asked[0])) if is_one else "Estimates"
    estimates = Estimates(results, level, title, all(each._is_of_r for each in found))
    notes = [*read_notes, *systems.unused_types(asked, data), *notes, f"Data: {data}"]
    output.emit(arguments, _Findings(None, estimates, {}, notes, {}))
    return 0


def _fit_strengths_alone(arguments: argparse.Namespace) -> tuple[Analysis, list[str]]:
    family = arguments.strength_family or arguments.family
    data, notes = inputs.read(arguments, specified=True)
    known = {name.removeprefix("strength."): value for name, value in inputs.known(arguments).items()}
    notes += [] if data.stress is None else ["The stresses play no part, so the strengths are fitted alone."]
    return fit_sample(family, data.strength, known=known, optimizer=arguments.optimizer), notes


def _fit(arguments: argparse.Namespace, asked: list[Any]) -> tuple[Analysis, list[str]]:
    """The fit or what stands in for it, and the notes on the data."""
    about_stress = arguments.stress_family, arguments.constant_stress, arguments.shared, arguments.type
    is_alone = quantities.are_of_strengths_alone(asked) and all(option is None for option in about_stress)
    is_alone &= dependence.dependence(arguments) is None
    if is_alone and (arguments.family or arguments.strength_family) and not arguments.importance:
        return _fit_strengths_alone(arguments)
    data = None
    if arguments.type is not None:  # The file names the model's types.
        known = any(name.startswith("stress.") for name in inputs.known(arguments))
        data, notes = inputs.read(arguments, specified=known)
    model = _model(arguments, data and data._types)
    check_priors(methods.priors(arguments), joint := joint_of(model))
    if data is None:
        data, notes = inputs.read(arguments, specified=not joint.names_of_stress_alone)
    data = dependence.in_pairs(data, arguments)
    fitted, notes = fit_if_possible(model, data, arguments.optimizer), notes + systems.unused_types(asked, data)
    if isinstance(fitted, Unfitted):
        notes += [*joint.doubts, f"Model: {model}", f"Data: {data}"]
    return fitted, notes


def _further_tables(fitted: AbstractFit, arguments: argparse.Namespace, asked: list[Any], first: Any) -> dict[str, Any]:
    """Those that the options ask for besides the estimates. `first` is the first method."""
    tables: dict[str, Any] = {}
    if arguments.importance:
        kinds = (importance, sensitivity) if isinstance(asked[0], System) else (sensitivity,)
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
    figures, basis_notes = output.check_targets(arguments, inputs.files(arguments)), _settle_side(arguments)
    asked, level = quantities.asked(arguments), confidence_level(arguments.level)
    is_about_one = arguments.importance or arguments.null is not None or set(figures.values()) - set(_FIT_PLOTS)
    is_unnamed = not (
        arguments.family or arguments.strength_family or arguments.gof or figures or arguments.null is not None
    )
    if (
        asked
        and is_unnamed
        and not dependence.dependence(arguments)
        and methods.method_names(arguments) == ["nonparametric"]
    ):
        return _run_without_model(arguments, asked, level, basis_notes)
    make = methods.method_maker(arguments)
    chosen = [make(name) for name in methods.method_names(arguments)]
    if not asked and (is_about_one or (arguments.method and not arguments.intervals)):
        raise InputError("A method, a test or a figure of R needs a system. Give -s and -k, or another quantity.")
    if len(asked) > 1 and is_about_one:
        raise InputError("--null, --importance and a figure of an estimate are each about one quantity. Ask for one.")
    fitted, notes = _fit(arguments, asked)
    if isinstance(fitted, Unfitted) and fitted.error:
        shows_fit = figures or arguments.gof or arguments.intervals or is_about_one
        if not asked or shows_fit or all(method._traits.needs_maximum for method in chosen):
            raise fitted.error
    estimates = (
        fitted.estimates(asked[0] if len(asked) == 1 else asked, chosen, level, arguments.seed) if asked else None
    )
    if not isinstance(fitted, AbstractFit):
        output.emit(arguments, _Findings(None, estimates, {}, notes + basis_notes, {}))
        return _finish(estimates, arguments)
    tests, tables = (
        _tests_of_fit(fitted, arguments) if arguments.gof else {},
        _further_tables(fitted, arguments, asked, chosen[0]),
    )
    output.emit(arguments, _Findings(fitted, estimates, tests, notes + basis_notes, tables))

    def draw(kind: str, ax: Any) -> Any:
        if estimates is None or kind in _FIT_PLOTS:
            return getattr(plots, kind)(fitted, ax=ax)
        if kind == "profile":
            return plots.profile(fitted, asked[0], level, ax)
        if kind not in ("posterior", "trace"):
            return getattr(plots, kind)(fitted, asked[0], ax=ax)
        at_hand = [
            found for found in estimates.results.values() if (found.draws if kind == "trace" else found._posterior)
        ]
        default = "mcmc" if kind == "trace" or len(fitted.params) > 3 else "bayes"
        return getattr(plots, kind)(
            at_hand[0] if at_hand else fitted.estimate(asked[0], make(default), level, arguments.seed), ax=ax
        )

    output.save_figures(figures, draw)
    return _finish(estimates, arguments)


def _finish(estimates: Estimates | None, arguments: argparse.Namespace) -> int:
    names, errors = methods.method_names(arguments), list(estimates.errors.values()) if estimates else []
    if estimates and set(names) >= set(USUAL):
        # All of them include those that do not apply. Only a failure of a usual one sets the exit code.
        usual = (label for name, label in zip(itertools.cycle(names), estimates._keys) if name in USUAL)
        errors = [error for error in map(estimates.errors.get, usual) if isinstance(error, FitError)]
    if errors:
        raise errors[0]
    return 0
