"""The commands and their own flags. Nothing here imports a numerical library."""

import argparse
from collections.abc import Callable
from typing import NamedTuple

from mcunc.cli.options import COMPONENTS, Parser, add_data, add_output, add_run, assignment, words

_FILES = "data files or a glob; example:NAME is a shipped one"
_INSTRUMENTS = "a scenario with the sources of"
_BY_SIZE = "1e4 to 1e6, by the size of the job"
_INCLUDED = "; .toml for a scenario to include"


def _scenario(parser: Parser, *, series: bool = False) -> None:
    add = parser.add_argument
    about = "a .toml file, a budget sheet (.csv .tsv .xlsx), a result (.json .nc), or an example"
    add("scenario", metavar="SCENARIO", help=about)
    about = "change a value (Z=80) or a source's size (R.calibration=2%%)"
    add("--set", action="append", type=assignment, default=[], metavar="NAME=VALUE", help=about)
    add("--equation", action="append", metavar="EQUATION", help='of a sheet, like "G = V/R"')
    if series:
        add("--data", nargs="+", metavar="FILE", help="in place of the scenario's files")


def _run(parser: Parser) -> None:
    _scenario(parser, series=True)
    add_output(parser)
    add_run(parser, "adaptive; 1e4 for a series", adaptive=True)
    add_data(parser)


def _examples(parser: Parser) -> None:
    parser.add_argument("name", nargs="?", metavar="[NAME]", help="the one to print")


def _station(parser: Parser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=_FILES)
    add("--class", dest="instrument_class", metavar="A|B|C", help="the ISO 9060:2018 class")
    add("--by", type=words, metavar="PERIODS", help="hour, day, month, year, all, with commas")
    add("--night", choices=("skip", "keep"), help="in the totals (skip, where the site is known)")
    add("--response", choices=("function", "constant"), help="of a calibration file (function)")
    about = "For the other two, write --dni- or --dhi- in place of --ghi-."
    add = parser.add_argument_group("each instrument", about).add_argument
    for flag, form, kind, text in (
        ("class", "CLASS", str, "its own class"),
        ("calibration", "U|FILE", str, "U at k = 2, like 1.5%%, or a file from mcunc calibrate"),
        ("calibrated", "DATE", str, "like 2024-05-31; sets the ageing (default: one year)"),
        ("logged-with", "R", float, "the responsivity that the logger divided by, to undo it"),
    ):
        for name in COMPONENTS:
            shown = text if name == "ghi" else argparse.SUPPRESS
            add(f"--{name}-{flag}", metavar=form, type=kind, help=shown)
    add_output(parser)
    add_run(parser, "1e4")
    add_data(parser)


def _sweep(parser: Parser) -> None:
    _scenario(parser)
    about = "Z=0:89:1 (ends included), Z=30,60,80 or R.calibration=1%%:3%%:0.5%%"
    parser.add_argument("axes", nargs="+", metavar="NAME=RANGE", help=about)
    add_output(parser)
    add_run(parser, "1e6, and 8e6 where that leaves the verdict undecided")


def _shapes(parser: Parser) -> None:
    _scenario(parser, series=True)
    about = 'like "arcsine,t(5),trapezoid(0.5)" (default: normal,rectangular,triangular)'
    parser.add_argument("--shapes", type=words, metavar="NAMES", help=about)
    about = "the pair whose correlation is unknown (default: the two largest)"
    parser.add_argument("--between", nargs=2, metavar="SOURCE", help=about)
    add_output(parser)
    add_run(parser, "1e6; 1e4 for a series")
    add_data(parser)


def _sensitivity(parser: Parser) -> None:
    _scenario(parser)
    parser.add_argument("--error", type=float, help="the standard error to reach (0.005)")
    add_output(parser)
    add_run(parser, "adaptive", adaptive=True)


def _fit(parser: Parser) -> None:
    add = parser.add_argument
    about = "data files, then an equation whose other names are coefficients; or a scenario's [fit]"
    add("files", nargs="+", metavar="FILE", help=about)
    add("--where", metavar="CONDITION", help='use only these rows, like "G > 300"')
    add("--weights", metavar="EXPRESSION", help='like "1/s^2"')
    add("--derive", dest="derived", action="append", metavar="EQUATION", help='"b30 = y1 + 10*y2"')
    add("--instruments", metavar="FILE.toml", help="a scenario that gives the columns their errors")
    add_output(parser, _INCLUDED)
    add_run(parser, _BY_SIZE)
    add_data(parser)


def _calibrate(parser: Parser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=_FILES)
    add("--method", choices=("component-sum", "shade", "comparison", "indoor"), help="(the first)")
    add("--signal", metavar="COLUMN", help="of the instrument under test (default: that of GHI)")
    add("--logged-with", type=float, metavar="R", help="what the logger divided the signal by")
    add("--reference-uncertainty", metavar="U", help="of the reference, at k = 2, like 0.4%%")
    add("--logger", metavar="LIMIT", help='in uV, like "0.01%% + 1"')
    add("--instruments", metavar="FILE.toml", help=f"{_INSTRUMENTS} V, N, D, Z, E or R_ref")
    add = parser.add_argument_group("component-sum").add_argument
    add("--diffuse-uncertainty", metavar="U", help='at k = 2 (default "3%% + 1")')
    add("--net-infrared", metavar="COLUMN", help="for the thermal offset, with --rnet")
    add("--rnet", type=float, metavar="R", help="the longwave responsivity")
    add = parser.add_argument_group("shade").add_argument
    add("--shade", metavar="COLUMN", help="1 while the instrument is shaded, and 0 otherwise")
    add("--shaded", metavar="COLUMN", help="or else the shaded signal, beside the unshaded one")
    add("--control", metavar="COLUMN", help="a pyranometer that stays shaded")
    add("--rotation", metavar="COLUMN", help="the azimuth rotation of each record")
    add("--settle", type=float, metavar="S", help="seconds left out after each change (60)")
    add = parser.add_argument_group("comparison").add_argument
    add("--reference", metavar="COLUMN", help="the reference's irradiance")
    add("--kind", choices=("pyranometer", "pyrheliometer"), help="of both instruments")
    add = parser.add_argument_group(
        "indoor", "The columns are V1, V2, V_ref1, V_ref2."
    ).add_argument
    add("--reference-responsivity", type=float, metavar="R", help="in uV/(W/m^2)")
    add = parser.add_argument_group("screening and the response function").add_argument
    add("--min-irradiance", type=float, metavar="W", help="of a beam (400) or a pyranometer (100)")
    add("--max-zenith", type=float, metavar="DEG", help="(85)")
    add("--no-screening", dest="screening", action="store_false", help="keep clouds and outliers")
    add("--degree", type=int, metavar="N", help="of the series in cos Z (3)")
    add("--type-a", choices=("reda", "habte"), help="the residuals' deviation, or Habte's term")
    add_output(parser, "; .toml for run and station to use")
    add_run(parser, _BY_SIZE)
    add_data(parser)


def _collector(parser: Parser) -> None:
    add = parser.add_argument
    about = (
        "with columns time, G, Gd, theta, Ta, Tin, Tout, and power or flow and cp (see --column)"
    )
    add("files", nargs="+", metavar="FILE", help=about)
    add("--area", type=float, required=True, metavar="M2", help="of the collector")
    add("--cp", type=float, metavar="J/KG/K", help="of the fluid, where no column has it")
    add("--steady", action="store_true", help="the steady-state test")
    add("--fit", choices=("efficiency", "power"), help="as the paper (default), or as ISO 9806")
    add("--min-irradiance", type=float, metavar="W", help="(300; steady-state 700)")
    add("--max-incidence", type=float, metavar="DEG", help="(60; steady-state 20)")
    about = "of the pyranometers (default: the paper's budgets)"
    add("--class", dest="instrument_class", metavar="A|B|C", help=about)
    add("--instruments", metavar="FILE.toml", help=f"{_INSTRUMENTS} G, Gd, Tin, Tout, flow, A...")
    add_output(parser, _INCLUDED)
    add_run(parser, _BY_SIZE)
    add_data(parser, sun=False)


def _mismatch(parser: Parser) -> None:
    add = parser.add_argument
    add("response", metavar="RESPONSE", help="a file of wavelength in nm and relative response")
    add("spectrum", metavar="SPECTRUM", help="such a file, or global or direct (ASTM G173)")
    add("--reference-response", metavar="FILE", help="(default: flat)")
    add("--reference-spectrum", metavar="SPECTRUM", help="(default: global)")
    about = "a standard uncertainty: spectrum=2%%, response=1%%:random, or by band spectrum=2%%:100"
    add("--error", action="append", type=assignment, default=[], metavar="CURVE=U", help=about)
    add("--instruments", metavar="FILE.toml", help=f"{_INSTRUMENTS} E, E_ref, S or S_ref")
    add_output(parser, "")
    add_run(parser, "1e5")


class Command(NamedTuple):
    build: Callable[[Parser], None]
    summary: str
    example: str


COMMANDS = {
    "run": Command(
        _run,
        "a budget, its Monte Carlo evaluation and the verdict",
        "pyranometer --out report.html",
    ),
    "validate": Command(
        _run, "run, with exit status 0 validated, 1 not, 3 undecided", "pyranometer --digits 1"
    ),
    "examples": Command(_examples, "list the shipped scenarios, or print one", "pyranometer"),
    "station": Command(
        _station,
        "a station's files to totals with their uncertainty",
        "example:station-day --class A",
    ),
    "sweep": Command(_sweep, "where the linear budget stops holding", "beam Z=0:85:5"),
    "shapes": Command(_shapes, "what the distribution assumptions change", "kratzenberg-diffuse"),
    "sensitivity": Command(
        _sensitivity, "Sobol' indices beside the linear shares", "beam --set Z=85"
    ),
    "fit": Command(
        _fit,
        "least squares, with the instruments' errors kept apart",
        'example:thermometer "b = y1 + y2*(t - 20)" --out fit.toml',
    ),
    "calibrate": Command(
        _calibrate,
        "a radiometer's responsivity from a logger's file",
        "example:calibration-day --signal V --out R.toml",
    ),
    "collector": Command(
        _collector,
        "a solar collector's coefficients and efficiency curve",
        "example:collector-test --area 2",
    ),
    "mismatch": Command(
        _mismatch,
        "the spectral mismatch factor",
        "example:photodiode-response direct --error spectrum=2%:100",
    ),
}


def overview() -> str:
    commands = "\n".join(f"  {name:<13}{command.summary}" for name, command in COMMANDS.items())
    return (
        "usage: mcunc COMMAND ...\n\n"
        "Monte Carlo uncertainty propagation (JCGM 101) for solar radiometry.\n\n"
        f"commands:\n{commands}\n\n"
        'Start with "mcunc run pyranometer". "mcunc COMMAND --help" lists a command\'s\n'
        'options, and "mcunc --version" gives the version.'
    )


def parser_of(name: str) -> Parser:
    build, summary, example = COMMANDS[name]
    parser = Parser(
        prog=f"mcunc {name}",
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"example:\n  mcunc {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    build(parser)
    places = [
        f"{a.metavar}{'...' * (a.nargs == '+')}" for a in parser._actions if not a.option_strings
    ]
    parser.usage = " ".join(["%(prog)s", *places, *['"EQUATION"'] * (name == "fit"), "[options]"])
    return parser
