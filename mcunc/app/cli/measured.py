"""The commands that take measured data. Numerical libraries are imported only once one runs."""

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

_FILES = "data files or a glob; example:NAME is a shipped one"
_INSTRUMENTS = "a scenario with the sources of"
_BY_SIZE = "1e4 to 1e6, by the size of the job"
_INCLUDED = "; .toml for a scenario to include"


def _add_station_options(parser: Parser) -> None:
    parser.add_options(StationOptions)
    parser.add_argument(
        "--fill",
        action="store_const",
        const=True,
        help="fill gaps, or refuse (default with a site)",
    )
    about = "For the other two, write --dni- or --dhi- in place of --ghi-."
    add = parser.add_argument_group("each instrument", about).add_argument
    keys = declared(RadiometerOptions)
    for name, (key, (option, *_)) in itertools.product(COMPONENTS, keys.items()):
        shown = option.about.replace("%", "%%") if name == "ghi" else argparse.SUPPRESS
        add(flag_of(f"{name}_{key}"), metavar=option.metavar, help=shown)
    add_run(parser, "1e3, and more where a verdict is open")
    add_data(parser)


def _station_options(arguments: Arguments) -> Options:
    """Return the options of `mcunc.station` that the flags give, but for those of the run."""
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
    about = "a row for each station, with the columns station, files, and any flag of station"
    add("table", metavar="TABLE", help=about)
    about = "a source that is one error at all the stations, like calibration (repeatable)"
    add("--shared", action="append", default=[], metavar="SOURCE", help=about)
    about = "for the stations' summaries, to go on from (default: beside the first --out)"
    add("--keep", metavar="FOLDER", help=about)
    add_output(parser, "")
    _add_station_options(parser)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.app.api.network import network_result

        targets = [Path(name) for name in arguments.out]
        if any(path.suffix.lower() == ".toml" for path in targets):
            raise InputError('a network has no scenario; "mcunc station" writes that of a station')
        keep = arguments.keep or (targets[0].with_suffix(".stations") if targets else None)
        options = _station_options(arguments) | {"shared": arguments.shared}
        return network_result(arguments.table, keep, options | run)

    return act


def _fit(parser: Parser) -> Action:
    add, parser.usage = parser.add_argument, '%(prog)s FILE... "EQUATION" [options]'
    about = "data files, then an equation whose other names are coefficients; or a scenario's [fit]"
    add("files", nargs="+", metavar="FILE", help=about)
    add("--where", metavar="CONDITION", help='use only these rows, like "G > 300"')
    add("--weights", metavar="EXPRESSION", help='like "1/s^2"')
    add("--derive", dest="derived", action="append", metavar="EQUATION", help='"b30 = y1 + 10*y2"')
    about = "near a coefficient in which the equation is not linear; repeatable"
    add("--start", action="append", type=assignment, metavar="NAME=VALUE", help=about)
    add("--instruments", metavar="FILE.toml", help="a scenario that gives the columns their errors")
    about = "use only the scatter, or only the stated random errors (default: the larger)"
    add("--errors", choices=("scatter", "stated"), help=about)
    about = "take the residuals as independent, even if they are autocorrelated"
    add("--independent", action="store_true", default=None, help=about)
    add_output(parser, _INCLUDED)
    add_run(parser, "1e3 to 1e6, by the size of the job")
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
        raise InputError('give the data and then the equation: mcunc fit data.csv "y = a + b*x"')

    return act


def _calibrate(parser: Parser) -> Action:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=_FILES)
    parser.add_options(ProcedureOptions)
    add("--instruments", metavar="FILE.toml", help=f"{_INSTRUMENTS} V, N, D, Z, E or R_ref")
    add_output(parser, "; .toml for run and station to use")
    add_run(parser, _BY_SIZE)
    add_data(parser)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.app.api.measured import calibrate

        options = chosen(arguments, ProcedureOptions) | given(arguments, "instruments")
        return calibrate(arguments.files, **options, **data_options(arguments), **run)

    return act


def _collector(parser: Parser) -> Action:
    add = parser.add_argument
    about = "with the columns time, G, Gd, theta, Ta, Tin, Tout, and power or flow and cp"
    add("files", nargs="+", metavar="FILE", help=about)
    add("--area", type=float, required=True, metavar="M2", help="of the collector")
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
    add("response", metavar="RESPONSE", help="a file of wavelength in nm and relative response")
    add("spectrum", metavar="SPECTRUM", help="such a file, or global or direct (ASTM G173)")
    add("--reference-response", metavar="FILE", help="(default: flat)")
    add("--reference-spectrum", metavar="SPECTRUM", help="(default: global)")
    about = "a standard uncertainty: spectrum=2%%, response=1%%:random, or by band spectrum=2%%:100"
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
        "a station's files to totals with their uncertainty",
        "example:station-day --class A",
    ),
    "network": Command(
        _network,
        "a table of stations as one job, with their mean",
        "example:network --shared calibration",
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
