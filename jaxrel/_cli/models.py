"""The options that name a model, and fitting it to the file."""

import argparse
from collections.abc import Sequence
from typing import Any

from .._analysis.asking import Analysis, Unfitted
from .._analysis.fit import fit_if_possible
from .._analysis.goodness import fit_sample_if_possible
from .._errors import InputError
from .._families.registry import family_names
from .._fitting.front import OPTIMIZERS
from .._methods.bayesian.priors import check_priors
from .._model import Model, joint_of
from . import dependence, inputs, methods, output, quantities, systems


def add_model(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("the model")
    group.add_argument("--family", metavar="NAME", help=f"for both sides: {', '.join(family_names())}")
    group.add_argument(
        "--strength-family",
        metavar="NAME",
        help="with --stress-family, in place of --family; or by type: steel=weibull,alloy=lognormal",
    )
    inputs.add_stress(group)
    group.add_argument(
        "--shared",
        nargs="+",
        metavar="NAME",
        help="parameters common to all sides, or to some: shape=a,b (default none)",
    )
    group.add_argument("--optimizer", choices=OPTIMIZERS, default="newton")
    return group


def _shared(given: Sequence[str] | None) -> Any:
    if not any("=" in text for text in given or ()):
        return () if given == ["none"] else given
    return {name: sides.split(",") for name, sides in output.pairs("--shared", given or (), "shape=a,b").items()}


def model(arguments: argparse.Namespace, types: Sequence[str] | None = None) -> Model:
    stress, known = inputs.stress(arguments), inputs.known(arguments)
    sides = arguments.strength_family or arguments.family, arguments.family if stress is None else stress
    if None in sides:
        raise InputError("Name a family with --family, such as weibull. To choose one, run jaxrel compare FILE.")
    joined = dependence.dependence(arguments) or dependence.independence(arguments)
    options = {"shared": _shared(arguments.shared), "known": known, "dependence": joined}
    if "=" in sides[0]:
        by_type = output.pairs("--strength-family", sides[0].split(","), "steel=weibull")
        return Model(strength=by_type, stress=sides[1], **options)
    if arguments.strength_family or (stress is not None and (types is None or isinstance(stress, str | dict))):
        return Model(strength=sides[0], stress=sides[1], types=types, **options)
    return Model(arguments.family, stress=stress, types=types, **options)


def is_of_strengths_alone(arguments: argparse.Namespace, asked: list[Any]) -> bool:
    """Whether a family is named, and nothing that is given or asked for concerns a stress."""
    about_stress = arguments.stress_family, arguments.constant_stress, arguments.shared, arguments.type
    is_alone = quantities.are_of_strengths_alone(asked) and all(option is None for option in about_stress)
    return is_alone and not dependence.dependence(arguments) and bool(arguments.family or arguments.strength_family)


def _fit_strengths_alone(arguments: argparse.Namespace) -> tuple[Analysis, list[str]]:
    family = arguments.strength_family or arguments.family
    data, notes = inputs.read(arguments, specified=True)
    known = {name.removeprefix("strength."): value for name, value in inputs.known(arguments).items()}
    notes += [] if data.stress is None else ["The stresses play no part, so the strengths are fitted alone."]
    found = fit_sample_if_possible(family, data.strength, known, arguments.optimizer, arguments.independent)
    found._check_rows()
    return found, notes + ([f"Family: {family}", f"Data: {data}"] if isinstance(found, Unfitted) else [])


def fitted(arguments: argparse.Namespace, asked: list[Any]) -> tuple[Analysis, list[str]]:
    """The fit or what stands in for it, and the notes on the data."""
    if is_of_strengths_alone(arguments, asked) and not getattr(arguments, "importance", False):
        return _fit_strengths_alone(arguments)
    data = None
    if arguments.type is not None:  # The file names the model's types.
        known = any(name.startswith("stress.") for name in inputs.known(arguments))
        data, notes = inputs.read(arguments, specified=known)
    named = model(arguments, data and data._types)
    check_priors(methods.priors(arguments) if "prior" in arguments else {}, joint := joint_of(named))
    if data is None:
        data, notes = inputs.read(arguments, specified=not joint.names_of_stress_alone)
    data = dependence.in_pairs(data, arguments)
    found, notes = fit_if_possible(named, data, arguments.optimizer), notes + systems.unused_types(asked, data)
    found._check_rows()
    if isinstance(found, Unfitted):
        notes += [f"Model: {named}", f"Data: {data}"]
    return found, notes
