"""The options that say how values depend on each other."""

import argparse

from .._data.sample import Data, Sample, data_of, sample_of
from .._dependence.base import COMPONENTS, ELEMENTS, STRESS, Dependence
from .._dependence.catalogue import COPULAS
from .._dependence.copula import Copula
from .._dependence.shock import CommonShock
from .._errors import InputError
from .._model import INDEPENDENT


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


def dependences(arguments: argparse.Namespace) -> list[Dependence]:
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
    copulas = [
        Copula(name, between, arguments.copula_on or "cdf", paired=arguments.paired) for name in arguments.copula or ()
    ]
    return [*copulas, *([CommonShock(between)] if arguments.common_shock else [])]


def dependence(arguments: argparse.Namespace) -> Dependence | None:
    if len(found := dependences(arguments)) > 1:
        raise InputError("A model has one dependence. Give --copula or --common-shock; jaxrel compare takes both.")
    return found[0] if found else None


def independence(arguments: argparse.Namespace) -> str | None:
    return INDEPENDENT if arguments.independent else None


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
