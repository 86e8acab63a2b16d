"""The options that name a model and its dependence, and fitting it to the file."""

import argparse
from collections.abc import Sequence
from typing import Any

from .._analysis.analysis import Analysis, Unfitted
from .._analysis.fit import fit_if_possible
from .._analysis.goodness import fit_sample_if_possible
from .._data.sample import Data, Sample, data_of, sample_of
from .._dependence.base import COMPONENTS, ELEMENTS, STRESS, Dependence
from .._dependence.catalogue import COPULAS
from .._errors import InputError
from .._families.registry import family as find_family
from .._families.registry import family_names
from .._fitting.front import OPTIMIZERS
from .._methods.bayesian.priors import check_priors
from .._model.joint import model_of_one_sample
from .._model.model import INDEPENDENT, Model, joint_of
from .._model.side import Side
from .._study.specs import dependence_from, model_from, priors_from
from . import effects, inputs, methods, output, quantities


def add_model(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("the model")
    group.add_argument("--family", metavar="NAME", help=f"for both sides: {', '.join(family_names())}")
    group.add_argument(
        "--strength-family",
        metavar="NAME",
        help="with --stress-family, in place of --family; or by type: steel=weibull,alloy=lognormal",
    )
    inputs.add_stress(group)
    effects.add_effects(group, "PARAMETER")
    group.add_argument(
        "--shared",
        nargs="+",
        metavar="NAME",
        help="parameters common to all sides, or to some: shape=a,b (default none)",
    )
    group.add_argument("--optimizer", choices=OPTIMIZERS, default="newton")
    return group


def add_dependence(parser: argparse.ArgumentParser, takes_several: bool) -> None:
    group = parser.add_argument_group("dependence (without these, all values are independent)")
    names, meaning = list(COPULAS), "to rank beside independence" if takes_several else "that joins the values in a row"
    group.add_argument("--copula", nargs="+" if takes_several else 1, choices=names, help=f"the copula {meaning}")
    group.add_argument("--common-shock", action="store_true", help="a shock common to a row, which leaves ties")
    group.add_argument(
        "--between",
        choices=(COMPONENTS, STRESS, ELEMENTS),
        help="what is joined (default components); for elements, each two adjacent columns are a component",
    )
    group.add_argument("--copula-on", choices=("cdf", "survival"), help="which functions it joins (default cdf)")
    group.add_argument(
        "--paired", action=argparse.BooleanOptionalAction, help="whether each strength met the stress beside it"
    )
    group.add_argument("--independent", action="store_true", help="take a row's values as independent, with no test")


def _dependence_specs(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    between = arguments.between or COMPONENTS
    if arguments.independent and (arguments.copula or arguments.common_shock):
        raise InputError("--independent says that there is no dependence. Leave out either it or the dependence.")
    if ((arguments.copula_on or arguments.paired is not None) and not arguments.copula) or (
        arguments.between and not (arguments.copula or arguments.common_shock)
    ):
        raise InputError(
            "--between, --copula-on and --paired describe a dependence. Name it with --copula, or --common-shock."
        )
    if between == STRESS and arguments.missing == "skip":
        raise InputError(
            "--missing skip would part strengths from their stresses. Leave out whole rows with --skip-rows."
        )
    copula = {"kind": "Copula", "between": between, "on": arguments.copula_on or "cdf", "paired": arguments.paired}
    shocks = [{"kind": "CommonShock", "between": between}] if arguments.common_shock else []
    return [copula | {"family": name} for name in arguments.copula or ()] + shocks


def dependences(arguments: argparse.Namespace) -> list[Dependence]:
    return [dependence_from("dependence", spec) for spec in _dependence_specs(arguments)]


def independence(arguments: argparse.Namespace) -> str | None:
    return INDEPENDENT if arguments.independent else None


def _shared(given: Sequence[str] | None) -> Any:
    if not any("=" in text for text in given or ()):
        return () if given == ["none"] else given
    return {name: sides.split(",") for name, sides in output.pairs("--shared", given or (), "shape=a,b").items()}


def model(arguments: argparse.Namespace, types: Sequence[str] | None = None) -> Model:
    """The model that the options name. `types` are those of the components, unless the options name these too."""
    stress, strength = inputs.stress(arguments), arguments.strength_family or arguments.family
    if strength is None or (stress is None and arguments.family is None):
        raise InputError("Name a family with --family, such as weibull. To choose one, run jaxrel compare FILE.")
    if len(joined := _dependence_specs(arguments)) > 1:
        raise InputError("A model has one dependence. Give --copula or --common-shock; jaxrel compare takes both.")
    spec = {
        "types": types,
        "shared": _shared(arguments.shared),
        "known": inputs.known(arguments),
        "dependence": joined[0] if joined else independence(arguments),
    }
    if "=" in strength:
        strength, spec["types"] = output.pairs("--strength-family", strength.split(","), "steel=weibull"), None
    has_own_stress = stress is not None and (types is None or isinstance(stress, str | dict))
    if arguments.strength_family or isinstance(strength, dict) or has_own_stress:
        spec |= {"strength": strength, "stress": arguments.family if stress is None else stress}
    else:
        spec |= {"family": strength, "stress": stress}
    spec = {key: value for key, value in spec.items() if value is not None}
    if not arguments.effect:
        return model_from("model", spec)
    plain = joint_of(model_from("model", spec | {"known": _known_but_coefficients(arguments)}))
    return model_from("model", spec | {"effects": _by_parameter(effects.specs(arguments), plain.sides)})


def _known_but_coefficients(arguments: argparse.Namespace) -> dict[str, float]:
    return {name: value for name, value in inputs.known(arguments).items() if ":" not in name}


def _by_parameter(given: dict[str, list[Any]], sides: Sequence[Side]) -> dict[str, list[Any]]:
    """The terms of --effect by the model's own names. A side stands for its scale or location."""
    by_role = {"strength" if side.role == "sample" else side.role: side for side in sides}
    found: dict[str, list[Any]] = {}
    for name, terms in given.items():
        if side := by_role.get(name):
            if not side.family._level_parameter:
                raise InputError(f"{side.family.name} has no scale or location. Name a parameter in --effect.")
            name = side.name_of(side.family._level_parameter)
            if sum(name in each.names for each in sides) > 1:
                raise InputError(f"{name} is shared, so an effect on it moves every side. If so meant, name {name}.")
        found.setdefault(name.removeprefix("strength.") if sides[0].role == "sample" else name, []).extend(terms)
    return found


def effects_of_strengths(arguments: argparse.Namespace) -> dict[str, list[Any]] | None:
    """The effects of strengths that are fitted alone."""
    plain = model_of_one_sample(find_family(arguments.strength_family or arguments.family))
    return _by_parameter(effects.given(arguments), plain.sides) or None


def is_of_strengths_alone(arguments: argparse.Namespace, asked: list[Any]) -> bool:
    """Whether a family is named, and nothing that is given or asked for concerns a stress."""
    about_stress = arguments.stress_family, arguments.constant_stress, arguments.shared, arguments.type
    is_alone = quantities.are_of_strengths_alone(asked) and all(option is None for option in about_stress)
    is_alone &= not any(name.startswith("stress") for name in effects.specs(arguments))
    return is_alone and not dependences(arguments) and bool(arguments.family or arguments.strength_family)


def in_pairs(data: Data, arguments: argparse.Namespace) -> Data:
    """The data, with each two adjacent columns of strengths as one component if that was asked for."""

    def paired(role: str, sample: Sample) -> Sample:
        if role not in data._types or sample.scheme is not None or sample.removed is not None:
            return sample
        if sample.values.ndim != 2 or sample.values.shape[1] % 2:
            raise InputError(f"--between elements needs two columns of {role} values for each component.")
        shape = len(sample.values), -1, 2
        flags = None if sample.censored is None else sample.censored.reshape(shape)
        return sample_of(sample.values.reshape(shape), censored=flags)._read_from(sample._source)

    if arguments.between != ELEMENTS:
        return data
    return data_of({role: paired(role, sample) for role, sample in data._samples.items()})


def _fit_strengths_alone(arguments: argparse.Namespace) -> tuple[Analysis, list[str]]:
    family = arguments.strength_family or arguments.family
    data, notes = inputs.read(arguments, specified=True)
    known = {name.removeprefix("strength."): value for name, value in inputs.known(arguments).items()}
    notes += [] if data.stress is None else ["The stresses play no part, so the strengths are fitted alone."]
    found = fit_sample_if_possible(
        family, data.strength, known, arguments.optimizer, arguments.independent, effects_of_strengths(arguments)
    )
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
    check_priors(priors_from("--prior", methods.prior_specs(arguments)), joint := joint_of(named))
    if data is None:
        data, notes = inputs.read(arguments, specified=not joint.names_of_stress_alone)
    data = in_pairs(data, arguments)
    found, notes = fit_if_possible(named, data, arguments.optimizer), notes + quantities.unused_types(asked, data)
    if isinstance(found, Unfitted):
        notes += [f"Model: {named}", f"Data: {data}"]
    return found, notes
