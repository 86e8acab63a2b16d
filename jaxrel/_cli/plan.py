"""`jaxrel plan`."""

import argparse
import functools
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, final

from .. import plots
from .._analysis.fit import AbstractFit, Fit
from .._data.plan import Plan
from .._data.roles import by_side
from .._errors import FitError, InputError, choice
from .._families.registry import family as find_family
from .._io.tables.table import Table, Tabular
from .._methods.intervals import SIDES
from .._model.joint import JointModel, model_of_one_sample
from .._model.model import joint_of
from .._study.planning.best_scheme import CRITERIA, best_scheme
from .._study.planning.demonstration import demonstration
from .._study.planning.precision import precision
from .._study.planning.sample_size import sample_size
from . import inputs, methods, models, output, quantities
from .schemes import value_from

SUMMARY = "Plan a test: the precision to expect, the sample size, the best removals, or a demonstration."
_MODEL = "--family weibull --param strength.scale=2 stress.scale=1.8 shape=1.8 -s 2 -k 4"
_TESTED_AT = "age=[0]*10 + [20]*10"
_FILES = "bolts.csv loads.csv --strength-family weibull --stress-family gumbel -s 4 -k 6"
EXAMPLES = f"""examples:
  jaxrel plan precision {_FILES} --plan strength=60 stress=35
  jaxrel plan sample-size {_FILES} --plan strength=n stress=n --lower-above 0.999
  jaxrel plan best-scheme {_MODEL} --plan stress=12 --units 15 --failures 5
  jaxrel plan demonstration --reliability 0.999 --level 0.9 --overload 1.5 --shape 8"""


@final
class _Planned(Tabular):
    """A result, under what was assumed for it, and with the warnings of the fit that it rests on."""

    def __init__(self, result: Tabular, asked: "_Question") -> None:
        self.result, self.notes, self.warnings = result, asked.notes, asked.warnings

    def table(self) -> Table:
        return self.result.table()._with_warnings(self.warnings)

    def _for_reading(self) -> Table:
        return self.result._for_reading()._with_warnings(self.warnings)

    def _record(self) -> dict[str, Any]:
        record = self.result._record()
        return record | {"notes": self.notes, "warnings": [*self.warnings, *record.get("warnings", ())]}

    def __str__(self) -> str:
        return "\n\n".join(["\n".join(self.notes), str(self.result)])


class _Question(NamedTuple):
    """The arguments that the planning functions share, with each side of the plan as text."""

    model: JointModel
    params: Mapping[str, float]
    quantity: Any
    sides: dict[str, str]
    covariates: dict[str, dict[str, str]]
    notes: list[str]
    warnings: tuple[str, ...]

    def plan(self, **names: Any) -> Plan:
        example = "strength=LifeTest([0]*n, stop_by=65)"
        sides = {role: value_from(text, "--plan", example, names) for role, text in self.sides.items()}
        entry = sides.pop("entry", None)
        covariates = {
            role: {name: value_from(text, "--tested-at", _TESTED_AT, names) for name, text in own.items()}
            for role, own in self.covariates.items()
        }
        return Plan(*by_side(sides), entry=entry, covariates=covariates)


def _add_question(parser: argparse.ArgumentParser, about_plan: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("the plan")
    group.add_argument(
        "--plan",
        nargs="+",
        action="extend",
        default=[],
        metavar="SIDE=SIZE",
        help=f"a count, (rows, count) or a scheme, as in Python. {about_plan} Other sides have as many values as FILE. "
        "entry=50 tests only strengths that have passed a load of 50",
    )
    group.add_argument(
        "--tested-at",
        nargs="+",
        action="extend",
        default=[],
        metavar="[SIDE.]NAME=LIST",
        help=f"under an --effect, a covariate's value for each unit or row, as in Python: '{_TESTED_AT}'",
    )
    models.add_model(parser).add_argument(
        "--param", nargs="+", action="extend", default=[], metavar="NAME=VALUE", help="assume this value, not the fit's"
    )
    models.add_dependence(parser, takes_several=False)
    quantities.add_system(parser, "name another quantity")
    quantities.add_quantities(parser)
    inputs.add_data(parser, is_optional=True)
    return group


def _unfitted_model(arguments: argparse.Namespace, asked: list[Any], params: Mapping[str, float]) -> JointModel:
    if models.is_of_strengths_alone(arguments, asked):
        family = find_family(arguments.strength_family or arguments.family)
        return model_of_one_sample(family, inputs.known(arguments), models.effects_of_strengths(arguments))
    sides = (name.partition(":")[0].rpartition(".")[0] for name in (*params, *inputs.known(arguments)))
    types = list(dict.fromkeys(side for side in sides if side and not side.endswith("stress")))
    return joint_of(models.model(arguments, None if types in ([], ["strength"]) else types))


def _tested_at(arguments: argparse.Namespace, model: JointModel, roles: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """For each of the plan's sides, the text of the covariates on which it depends. `roles` names those sides."""
    given, found = output.pairs("--tested-at", arguments.tested_at, _TESTED_AT), dict[str, dict[str, str]]()
    needed = [(roles[side.role], each.name) for side in model.sides if side.role in roles for each in side.effects]
    for name in given:
        choice("covariate in --tested-at,", name, [x for role, own in needed for x in (own, f"{role}.{own}")])
    for role, name in needed:
        if (text := given.get(f"{role}.{name}", given.get(name))) is None:
            raise InputError(f"The plan's {role} has no {name}. List its values, as in --tested-at '{_TESTED_AT}'.")
        found.setdefault(role, {})[name] = text
    return found


def _question(arguments: argparse.Namespace, sought: str | None) -> _Question:
    """`sought` is the name that stands in the plan for what is to be found, and by default for the strengths."""
    if len(asked := quantities.asked(arguments)) != 1:
        raise InputError("A plan is for one quantity. Give -s and -k, or one other quantity.")
    given, counts, notes = output.pairs("--plan", arguments.plan, "stress=35"), {}, list[str]()
    params = inputs.values_by_name("--param", arguments.param)
    if arguments.file is None:
        warnings = (model := _unfitted_model(arguments, asked, params)).doubts
        if not params:
            raise InputError(f"Give a FILE to fit, or the values to assume: --param {'=... '.join(model.names)}=...")
    else:
        fitted, notes = models.fitted(arguments, asked)
        if not isinstance(fitted, AbstractFit):
            raise FitError(f"{fitted} Or leave out the file, and give the values to assume with --param.")
        model, params = joint_of(fitted.model) if isinstance(fitted, Fit) else fitted._model, fitted.params | params
        counts = {side.role: str(sample._size) for side, sample in model.paired(fitted._given_samples)}
        asked, warnings = quantities.asked(arguments, fitted._given_samples), fitted.warnings
    roles = {side.role: "strength" if side.role == "sample" else side.role for side in model.sides}
    for role in given:
        choice("side in --plan,", role, [*roles.values(), "entry"])
    if sought and not any(re.search(rf"\b{sought}\b", text) for text in given.values()):
        counts |= dict.fromkeys(model.types, sought)
    sides = {name: text for role, name in roles.items() if (text := given.get(name, counts.get(role)))}
    if missing := [roles[side.role] for side in model.sides if roles[side.role] not in sides and model.own_names(side)]:
        raise InputError(f"The plan has no {missing[0]}. Give it, as in --plan {missing[0]}=20.")
    covariates = _tested_at(arguments, model, {role: name for role, name in roles.items() if name in sides})
    sides |= {"entry": given["entry"]} if "entry" in given else {}
    assumed = ", ".join(f"{name} = {value:.6g}" for name, value in params.items())
    planned = ", ".join(f"{role} = {text}" for role, text in sides.items())
    planned += "".join(f", {role}.{name} = {text}" for role, own in covariates.items() for name, text in own.items())
    notes = [*dict.fromkeys([*notes, *warnings]), f"Assumed: {assumed}", f"Plan: {planned}"]
    return _Question(model, params, asked[0], sides, covariates, notes, warnings)


def _add_precision(parser: argparse.ArgumentParser) -> None:
    group = _add_question(parser, "")
    group.add_argument("--side", choices=SIDES, default="two-sided", help="one bound in place of an interval")
    output.add_output(parser)


def _precision(arguments: argparse.Namespace) -> Tabular:
    asked = _question(arguments, None)
    return _Planned(precision(*asked[:3], asked.plan(), arguments.level, side=arguments.side), asked)


def _add_sample_size(parser: argparse.ArgumentParser) -> None:
    group = _add_question(parser, "n is the size that is sought; by default it is the strengths'.")
    group.add_argument("--lower-above", type=float, metavar="VALUE", help="the goal: a lower bound above this")
    group.add_argument("--upper-below", type=float, metavar="VALUE", help="or an upper bound below this")
    group.add_argument("--width", type=float, help="or an interval no wider than this")
    group.add_argument("--assurance", type=float, default=0.8, help="the chance of meeting the goal (default 0.8)")
    group.add_argument("--replications", type=int, metavar="N", help="at each size (default 1,000 to 20,000)")
    group.add_argument("--most", type=int, default=10_000, metavar="N", help="the largest n to try (default 10,000)")
    methods.add_methods(parser)
    output.add_output(parser, ["assurance"])


def _sample_size(arguments: argparse.Namespace) -> Tabular:
    goals = {"lower": arguments.lower_above, "upper": arguments.upper_below, "two-sided": arguments.width}
    if len(sides := [side for side, target in goals.items() if target is not None]) != 1:
        raise InputError("Give one goal: --lower-above, --upper-below or --width.")
    if len(names := methods.method_names(arguments)) > 1:
        raise InputError("A sample size is that of one method. Name one.")
    arguments.side, asked = arguments.side or sides[0], _question(arguments, "n")
    options = ("lower_above", "upper_below", "width", "assurance", "level", "replications", "seed", "most")
    named = {name: getattr(arguments, name) for name in options} | {"method": methods.method(arguments, names[0])}
    return _Planned(sample_size(*asked[:3], lambda n: asked.plan(n=n), **named), asked)


def _add_best_scheme(parser: argparse.ArgumentParser) -> None:
    group = _add_question(parser, "test is the scheme that is sought; by default it is the strengths'.")
    group.add_argument("--units", type=int, required=True, metavar="N", help="on test")
    group.add_argument("--failures", type=int, required=True, metavar="M", help="at which the test ends")
    group.add_argument("--criterion", choices=CRITERIA, default="variance", help="(default variance)")
    group.add_argument("--max-duration", type=float, metavar="TIME", help="a limit on the expected duration")
    output.add_output(parser)


def _best_scheme(arguments: argparse.Namespace) -> Tabular:
    asked = _question(arguments, "test")

    def plan(test: Any) -> Plan:
        return asked.plan(**{"test": test, "test.removed": list(test.removed)})

    options = arguments.units, arguments.failures, arguments.criterion, arguments.max_duration
    return _Planned(best_scheme(*asked[:3], plan, *options), asked)


def _add_demonstration(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the test")
    group.add_argument("--reliability", type=float, required=True, metavar="R", help="that is to be shown")
    group.add_argument("--failures", type=int, default=0, metavar="C", help="the most that may fail (default 0)")
    group.add_argument("--overload", type=float, default=1.0, metavar="FACTOR", help="the test's load over the stress")
    group.add_argument("--shape", type=float, help="the known Weibull shape, which an overload needs")
    quantities.add_system(parser, "the reliability is a component's")
    output.add_output(parser)


def _demonstration(arguments: argparse.Namespace) -> Tabular:
    system = quantities.system(arguments)
    return demonstration(
        arguments.reliability, arguments.level, arguments.failures, system, arguments.overload, arguments.shape
    )


def _run(answer: Callable[[argparse.Namespace], Any], arguments: argparse.Namespace) -> int:
    figures = output.check_targets(arguments, inputs.files(arguments) if "file" in arguments else [])
    found = answer(arguments)
    output.emit(arguments, found, *output.figure_steps(figures, lambda _, ax: plots.assurance(found.result, ax)))
    return 0


class _Command(NamedTuple):
    SUMMARY: str
    EXAMPLES: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], int]


COMMANDS = {
    name: _Command(summary, f"example:\n{EXAMPLES.splitlines()[i]}", add_arguments, functools.partial(_run, answer))
    for i, (name, summary, add_arguments, answer) in enumerate(
        [
            ("precision", "The standard error and the interval to expect from a plan.", _add_precision, _precision),
            ("sample-size", "The least n that is likely to meet a goal.", _add_sample_size, _sample_size),
            ("best-scheme", "The best removals for a progressively censored test.", _add_best_scheme, _best_scheme),
            ("demonstration", "The units to test in order to show a reliability.", _add_demonstration, _demonstration),
        ],
        1,
    )
}
