"""`jaxrel fit`."""

import argparse
from collections.abc import Sequence
from typing import Any, final

from .. import plots
from .._analysis.asking import Unfitted, nonparametric
from .._analysis.fit import Fit, fit_if_possible
from .._analysis.goodness import GoodnessOfFit, fit_sample
from .._analysis.importance import importance, sensitivity
from .._errors import FitError, InputError, confidence_level
from .._families.registry import family_names
from .._fitting.front import OPTIMIZERS
from .._methods.bayesian.priors import check_priors
from .._methods.result import Estimates
from .._model import Model
from .._systems.base import System
from .._tables.table import Table, Tabular
from . import inputs, methods, output, systems

SUMMARY = "Fit a model to a data file and estimate R."
EXAMPLES = """examples:
  jaxrel fit musa --family chen -s 3 -k 6
  jaxrel fit fibres.csv --family weibull -s 2 -k 4 --method rstar bayes boot-t --side lower
  jaxrel fit strengths.txt stresses.txt --strength-family weibull --stress-family lognormal -s 1 -k 1
  jaxrel fit strengths.txt --family weibull --constant-stress 50 -s 1 -k 1
  jaxrel fit trial.csv --role arm --strength B --stress A --family lognormal -s 1 -k 1 --gof --plot cdf=cdf.png"""
_FIT_PLOTS = ("overlap", "cdf", "qq")
_PLOTS = (*_FIT_PLOTS, "profile", "posterior", "trace", "conditional", "importance", "sensitivity")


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
    systems.add_system(parser)
    methods.add_methods(parser)
    inputs.add_data(parser)
    output.add_output(parser, _PLOTS)


@final
class _Analysis(Tabular):
    """All that the command found. As one table it is the estimates, or the parameters if there are none."""

    def __init__(
        self,
        fitted: Fit | None,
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
    shared = _shared(arguments.shared)
    if "=" in sides[0]:
        by_type = output.pairs("--strength-family", sides[0].split(","), "steel=weibull")
        return Model(strength=by_type, stress=sides[1], shared=shared, known=known)
    if arguments.strength_family or (stress is not None and (types is None or isinstance(stress, str))):
        return Model(strength=sides[0], stress=sides[1], shared=shared, known=known, types=types)
    return Model(arguments.family, stress=stress, shared=shared, known=known, types=types)


def _tests(fitted: Fit, arguments: argparse.Namespace) -> dict[str, Any]:
    tests: dict[str, Any] = {}
    for side, sample in fitted.model._paired(fitted.model._samples(fitted.data)):
        try:
            alone = fit_sample(side.family, sample, known=side.params(fitted.model.known))
            tests[side.role] = alone.goodness_of_fit(arguments.resamples, arguments.seed)
        except (FitError, InputError) as error:
            tests[side.role] = f"No test of fit. {error}"
    return tests


def _run_without_model(arguments: argparse.Namespace, system: System, level: float) -> int:
    data, notes = inputs.read(arguments)
    found = nonparametric(
        data, system, level=level, ties=arguments.ties, side=arguments.side, stress=arguments.constant_stress
    )
    estimates = Estimates({found.method: found}, level, f"Reliability of {system}")
    output.emit(
        arguments, _Analysis(None, estimates, {}, [*notes, *systems.unused_types(system, data), f"Data: {data}"], {})
    )
    return 0


def run(arguments: argparse.Namespace) -> int:
    figures = output.check_targets(arguments, inputs.files(arguments))
    system, level = systems.system(arguments), confidence_level(arguments.level)
    unnamed = not (arguments.family or arguments.strength_family or arguments.gof or figures)
    if system is not None and unnamed and methods.method_names(arguments) == ["nonparametric"]:
        return _run_without_model(arguments, system, level)
    data = None
    if arguments.type is not None:  # The file names the model's types.
        known = any(name.startswith("stress.") for name in inputs.known(arguments))
        data, notes = inputs.read(arguments, specified=known)
    model = _model(arguments, data and data._types)
    make = methods.method_maker(arguments)
    chosen = [make(name) for name in methods.method_names(arguments)]
    check_priors(make("bayes").prior, model)  # type: ignore[attr-defined]
    about_r = (arguments.method and not arguments.intervals) or arguments.importance
    if system is None and (about_r or set(figures.values()) - set(_FIT_PLOTS)):
        raise InputError("A method or a figure of R needs a system. Give -s and -k.")
    if data is None:
        data, notes = inputs.read(arguments, specified=not model._stress_alone)
    fitted, notes = fit_if_possible(model, data, arguments.optimizer), notes + systems.unused_types(system, data)
    if isinstance(fitted, Unfitted):
        assert fitted.error
        shows_fit = figures or arguments.gof or arguments.importance or arguments.intervals
        if system is None or shows_fit or all(method._needs_maximum for method in chosen):
            raise fitted.error
        found = fitted.estimates(system, chosen, level, arguments.seed)
        output.emit(
            arguments, _Analysis(None, found, {}, [*notes, *model._doubts, f"Model: {model}", f"Data: {data}"], {})
        )
        return _finish(found, arguments)
    estimates = None if system is None else fitted.estimates(system, chosen, level, arguments.seed)
    tests, wanted = _tests(fitted, arguments) if arguments.gof else {}, (importance, sensitivity) * arguments.importance
    parts = {table.__name__: table(model, fitted.params, system) for table in wanted}
    parts |= {"intervals": fitted.intervals(chosen[0], level, arguments.seed)} if arguments.intervals else {}
    output.emit(arguments, _Analysis(fitted, estimates, tests, notes, parts))

    def draw(kind: str, ax: Any) -> Any:
        if system is None or estimates is None or kind in _FIT_PLOTS:
            return getattr(plots, kind)(fitted, ax=ax)
        if kind == "profile":
            return plots.profile(fitted, system, level, ax)
        if kind not in ("posterior", "trace"):
            return getattr(plots, kind)(fitted, system, ax=ax)
        at_hand = [
            found for found in estimates.results.values() if (found.draws if kind == "trace" else found._posterior)
        ]
        default = "mcmc" if kind == "trace" or len(model.names) > 3 else "bayes"
        return getattr(plots, kind)(
            at_hand[0] if at_hand else fitted.estimate(system, make(default), level, arguments.seed), ax=ax
        )

    output.save_figures(figures, draw)
    return _finish(estimates, arguments)


def _finish(estimates: Estimates | None, arguments: argparse.Namespace) -> int:
    names, errors = methods.method_names(arguments), list(estimates.errors.values()) if estimates else []
    if estimates and set(names) >= set(methods.USUAL):
        # All of them include those that do not apply. Only a failure of a usual one sets the exit code.
        usual = (label for name, label in zip(names, estimates._labels, strict=True) if name in methods.USUAL)
        errors = [error for error in map(estimates.errors.get, usual) if isinstance(error, FitError)]
    if errors:
        raise errors[0]
    return 0
