"""The commands that take measured data: station, network, fit, calibrate, collector and
mismatch.
"""

import argparse
import itertools
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mcunc.app.cli.options import (
    Action,
    Arguments,
    Command,
    Options,
    Parser,
    add_data,
    add_output,
    add_run,
    assignment,
    chosen,
    data_options,
    given,
    words,
)
from mcunc.app.cli.scenarios import read_scenario
from mcunc.base.errors import InputError, flag_of
from mcunc.base.fields import declared
from mcunc.procedures.calibration.options import ProcedureOptions
from mcunc.procedures.collectors.options import TestOptions
from mcunc.procedures.stations.options import COMPONENTS, RadiometerOptions, StationOptions

if TYPE_CHECKING:
    from mcunc.report.result import Evaluation

_FILES = "data files, or a pattern like *.csv; example:NAME is an example file"
_INSTRUMENTS = "scenario that states the sources of uncertainty of"
_BY_SIZE = "1e4 to 1e6, fewer for more data"
_INCLUDED = "; .toml saves the coefficients for use in other scenarios"


def _add_station_options(parser: Parser) -> None:
    parser.add_options(StationOptions)
    parser.add_argument(
        "--fill",
        action="store_const",
        const=True,
        help=(
            "fill gaps, and stop if that is impossible (by default, gaps are filled if the site "
            "is known)"
        ),
    )
    about = "For DNI and DHI, write --dni- or --dhi- in place of --ghi-."
    add = parser.add_argument_group("each instrument", about).add_argument
    keys = declared(RadiometerOptions)
    for name, (key, (option, *_)) in itertools.product(COMPONENTS, keys.items()):
        shown = option.about.replace("%", "%%") if name == "ghi" else argparse.SUPPRESS
        add(flag_of(f"{name}_{key}"), metavar=option.metavar, help=shown)
    add_run(parser, "1e3, and more where a verdict is undecided")
    add_data(parser)


def _station_options(arguments: Arguments) -> Options:
    """Return the keyword arguments for `mcunc.station` that the flags give,
    except the Monte Carlo options.
    """
    options = chosen(arguments, StationOptions) | data_options(arguments)
    if "by" in options:
        options["by"] = words(options["by"])
    keys = declared(RadiometerOptions)
    return options | {
        n: {key: getattr(arguments, f"{n}_{key}") for key in keys} for n in COMPONENTS
    }


def _station(parser: Parser) -> Action:
    parser.add_argument("files", nargs="+", metavar="FILE", help=_FILES)
    add_output(parser)
    _add_station_options(parser)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.app.api.measured import station

        return station(arguments.files, **_station_options(arguments), **run)

    return act


def _network(parser: Parser) -> Action:
    add = parser.add_argument
    about = (
        "table with a row for each station; its columns are station, files, and any option "
        "of mcunc station"
    )
    add("table", metavar="TABLE", help=about)
    about = "a source whose error is the same at all stations, like calibration (repeatable)"
    add("--shared", action="append", default=[], metavar="SOURCE", help=about)
    about = (
        "folder that keeps each station's result, so that a stopped run can resume "
        "(default: beside the first --out)"
    )
    add("--keep", metavar="FOLDER", help=about)
    add_output(parser, "")
    _add_station_options(parser)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.app.api.network import network_result

        targets = [Path(name) for name in arguments.out]
        if any(path.suffix.lower() == ".toml" for path in targets):
            raise InputError(
                "a network has no scenario to save. To save the scenario of one station, use "
                '"mcunc station"'
            )
        keep = arguments.keep or (targets[0].with_suffix(".stations") if targets else None)
        options = _station_options(arguments) | {"shared": arguments.shared}
        return network_result(arguments.table, keep, options | run)

    return act


def _fit(parser: Parser) -> Action:
    add, parser.usage = parser.add_argument, '%(prog)s FILE... "EQUATION" [options]'
    about = (
        "data files and then an equation, in which each name that is not a column is a "
        "coefficient; or a scenario with a [fit] table"
    )
    add("files", nargs="+", metavar="FILE", help=about)
    add("--where", metavar="CONDITION", help='use only these rows, like "G > 300"')
    add("--weights", metavar="EXPRESSION", help='weight of each row, like "1/s^2"')
    add(
        "--derive",
        dest="derived",
        action="append",
        metavar="EQUATION",
        help='a quantity to compute from the coefficients, like "b30 = y1 + 10*y2"',
    )
    about = "starting value of a coefficient in which the equation is not linear (repeatable)"
    add("--start", action="append", type=assignment, metavar="NAME=VALUE", help=about)
    add(
        "--instruments",
        metavar="FILE.toml",
        help="scenario that states the sources of uncertainty of the columns",
    )
    about = "use only the scatter, or only the stated random errors (default: the larger)"
    add("--errors", choices=("scatter", "stated"), help=about)
    about = "take the residuals as independent, even if they are autocorrelated"
    add("--independent", action="store_true", default=None, help=about)
    add_output(parser, _INCLUDED)
    add_run(parser, "1e3 to 1e6, fewer for more data")
    add_data(parser)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.app.api.evaluating import propagate
        from mcunc.app.api.measured import fit
        from mcunc.io.loading import locate

        *files, arguments.scenario = arguments.files
        options = given(arguments, "start", "errors", "independent")
        if "start" in options:
            options["start"] = dict(options["start"])
        data_only = given(arguments, "where", "weights", "derived", "instruments")
        if files and "=" in arguments.scenario:
            options |= data_only
            return fit(files, arguments.scenario, **options, **data_options(arguments), **run)
        is_scenario = not (files or data_only) and locate(arguments.scenario).suffix.lower() in (
            ".toml",
            ".json",
        )
        if is_scenario and (stated := (scenario := read_scenario(arguments)).fit) is not None:
            if "start" in options:
                options["start"] = {**(stated.start or {}), **options["start"]}
            return propagate(replace(scenario, fit=replace(stated, **options)), **run)
        raise InputError(
            "the data file or the equation is missing. Give the data and then the "
            'equation, as in: mcunc fit data.csv "y = a + b*x"'
        )

    return act


def _calibrate(parser: Parser) -> Action:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=_FILES)
    parser.add_options(ProcedureOptions)
    add("--instruments", metavar="FILE.toml", help=f"{_INSTRUMENTS} V, N, D, Z, E or R_ref")
    add_output(parser, "; .toml saves a calibration file for run and station")
    add_run(parser, _BY_SIZE)
    add_data(parser)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.app.api.measured import calibrate

        options = chosen(arguments, ProcedureOptions) | given(arguments, "instruments")
        return calibrate(arguments.files, **options, **data_options(arguments), **run)

    return act


def _collector(parser: Parser) -> Action:
    add = parser.add_argument
    about = (
        "data files with the columns time, G, Gd, theta, Ta, Tin, Tout, and power or flow and cp"
    )
    add("files", nargs="+", metavar="FILE", help=about)
    add(
        "--area",
        type=float,
        required=True,
        metavar="M2",
        help="area of the collector, in square metres",
    )
    parser.add_options(TestOptions)
    add("--instruments", metavar="FILE.toml", help=f"{_INSTRUMENTS} G, Gd, Tin, Tout, flow, A...")
    add_output(parser, _INCLUDED)
    add_run(parser, _BY_SIZE)
    add_data(parser, sun=False)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.app.api.measured import collector

        options = chosen(arguments, TestOptions) | given(arguments, "area", "instruments")
        return collector(arguments.files, **options, **data_options(arguments), **run)

    return act


def _mismatch(parser: Parser) -> Action:
    add = parser.add_argument
    add(
        "response",
        metavar="RESPONSE",
        help="file with the wavelength in nm and the relative spectral response",
    )
    add(
        "spectrum",
        metavar="SPECTRUM",
        help=(
            "file with the wavelength in nm and the spectral irradiance; or global or direct, "
            "from ASTM G173"
        ),
    )
    add(
        "--reference-response",
        metavar="FILE",
        help="spectral response of the reference device (default: flat)",
    )
    add("--reference-spectrum", metavar="SPECTRUM", help="reference spectrum (default: global)")
    about = (
        "standard uncertainty of a curve: spectrum=2%% is systematic, response=1%%:random "
        "is independent at each wavelength, and spectrum=2%%:100 in each band of 100 nm"
    )
    add("--error", action="append", type=assignment, default=[], metavar="CURVE=U", help=about)
    about = "state that every curve is zero outside its table"
    add("--zero-outside", action="store_true", default=None, help=about)
    add("--instruments", metavar="FILE.toml", help=f"{_INSTRUMENTS} E, E_ref, S or S_ref")
    add_output(parser, "")
    add_run(parser, "1e5")

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.app.api.measured import mismatch
        from mcunc.procedures.spectral import CURVES

        errors: dict[str, list[str]] = {}
        for curve, uncertainty in arguments.error:
            errors.setdefault(curve, []).append(uncertainty)
        stated = given(arguments, *CURVES, "instruments", "zero_outside")
        return mismatch(**stated, errors=errors, **run)

    return act


COMMANDS = {
    "station": Command(
        _station,
        "compute a station's irradiation totals with their uncertainty",
        "example:station-day --class A",
    ),
    "network": Command(
        _network,
        "evaluate a table of stations, and their mean",
        "example:network --shared calibration",
    ),
    "fit": Command(
        _fit,
        "fit an equation to data, allowing for the instruments' errors",
        'example:thermometer "b = y1 + y2*(t - 20)" --out fit.toml',
    ),
    "calibrate": Command(
        _calibrate,
        "compute a radiometer's responsivity from a logger's file",
        "example:calibration-day --signal V --out R.toml",
    ),
    "collector": Command(
        _collector,
        "fit a solar collector's coefficients and efficiency curve",
        "example:collector-test --area 2",
    ),
    "mismatch": Command(
        _mismatch,
        "compute the spectral mismatch factor with its uncertainty",
        "example:photodiode-response direct --error spectrum=2%:100",
    ),
}
