"""`jaxrel compare`."""

import argparse

from .._analysis.compare import compare
from .._errors import FitError, InputError
from . import effects, inputs, models, output, quantities

SUMMARY = "Rank families by AIC and BIC, with R or another quantity under each."
EXAMPLES = """examples:
  jaxrel compare musa -s 3 -k 6 --families chen weibull exponential
  jaxrel compare fibres.csv -s 2 -k 4 --share --by bic --output families.tex
  jaxrel compare lifetimes.csv --sample"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the families")
    group.add_argument(
        "--families", nargs="+", metavar="NAME", help="names, or all (default: the usual ones that suit)"
    )
    group.add_argument("--share", action="store_true", help="give both sides one shape, where a family has one")
    group.add_argument("--separate", dest="share", action="store_false", help="share no parameter (the default)")
    group.add_argument("--sample", nargs="*", metavar="COLUMN", help="rank them on one sample alone")
    inputs.add_stress(group)
    effects.add_effects(group, "SIDE")
    models.add_dependence(parser, takes_several=True)
    quantities.add_system(parser)
    quantities.add_quantities(parser)
    inputs.add_data(parser, by="; or aic or bic, to rank by (default: aic)")
    output.add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    output.check_targets(arguments, inputs.files(arguments))
    if len(asked := quantities.asked(arguments)) > 1:
        raise InputError("compare shows one quantity under each family. Ask for one.")
    if not arguments.levels:
        arguments.criterion = "bic" if "bic" in arguments.by else "aic"
        arguments.by = [name for name in arguments.by if name != arguments.criterion]
    stress, known = inputs.stress(arguments), inputs.known(arguments)
    joined = models.dependences(arguments)
    is_alone = quantities.are_of_strengths_alone(asked) and stress is None and arguments.type is None and not joined
    sides = None if arguments.sample is None else {"sample": arguments.sample}
    data, notes = inputs.read(arguments, sides, specified=stress is not None or is_alone)
    shown = data if sides else data.strength if is_alone else models.in_pairs(data, arguments)
    asked = quantities.asked(arguments, [data] if sides else data._samples.values())
    families = arguments.families and [name for text in arguments.families for name in text.split(",")]
    table = compare(
        shown,
        asked[0] if asked else None,
        "all" if families == ["all"] else families,
        share=arguments.share,
        by=arguments.criterion,
        level=arguments.level,
        stress=stress,
        known=known or None,
        dependence=joined or models.independence(arguments),
        effects=effects.given(arguments) or None,
    )
    table.notes += tuple(note for note in (*notes, *quantities.unused_types(asked, data)) if note not in table.notes)
    output.emit(arguments, table)
    if "aic" not in table.columns:
        raise FitError("No family could be fitted.")
    return 0
