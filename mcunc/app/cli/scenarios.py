"""The commands that take a scenario, such as `mcunc run`, and the command `mcunc serve`.

Numerical libraries are imported only when a command runs, so that --help is quick.
"""

import argparse
import importlib.util
from collections.abc import Iterable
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
    data_options,
    given,
    words,
)
from mcunc.base import fields
from mcunc.base.errors import InputError, flag_of, listed, quoted
from mcunc.base.fields import declared
from mcunc.model.scenario.settings import DataOptions
from mcunc.procedures.stations.options import COMPONENTS

if TYPE_CHECKING:
    from mcunc.model.scenario.scenario import Scenario
    from mcunc.report.result import Checked, Evaluation

_SHEET_LAYOUT = ("columns", "units", "heading", "separator", "decimal")
_WEB_LIBRARIES = ("starlette", "uvicorn", "tomlkit")


def _serve(parser: Parser) -> None:
    about = "port to listen on (default: 8350, or the next free one; 0 takes any)"
    parser.add_argument("--port", metavar="N", help=about)
    parser.add_argument(
        "--no-browser", action="store_true", help="print the address, and open no browser"
    )


def serve(arguments: Arguments) -> None:
    """Run `mcunc serve`, which serves the local web page until it is interrupted.

    Raise InputError if the optional web libraries are not installed.
    """
    port = None if arguments.port is None else fields.whole("--port", arguments.port, 0, 65535)
    if lacking := [name for name in _WEB_LIBRARIES if importlib.util.find_spec(name) is None]:
        raise InputError(
            f"the web page needs {listed(lacking)}. To install what is missing, run this "
            'command in the folder of mcunc\'s source code: pip install ".[web]"'
        )
    from mcunc.app.web import serving

    serving.serve(port, browser=not arguments.no_browser)


def _add_scenario(parser: Parser, *, series: bool = False) -> None:
    add = parser.add_argument
    about = "a .toml file, a budget sheet, a suncal or NIST file, a saved result or an example"
    add("scenario", metavar="SCENARIO", help=about)
    about = "change an input, like Z=80, R.calibration=2%% or Z.distribution=normal"
    add("--set", action="append", type=assignment, default=[], metavar="NAME=VALUE", help=about)
    add(
        "--equation",
        action="append",
        metavar="EQUATION",
        help='model for a budget sheet, like "G = V/R"',
    )
    if series:
        add(
            "--data", nargs="+", metavar="FILE", help="data files to use in place of the scenario's"
        )
    else:
        add("--sheet", metavar="NAME", help="worksheet of a workbook, or item of a suncal project")
        omit = declared(DataOptions).keys() - _SHEET_LAYOUT
        parser.add_options(DataOptions, "a budget sheet's layout", omit=omit)


def _number_or_formula(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def read_scenario(arguments: Arguments) -> "Scenario":
    """Load the description of the measurement that the command line names, and read its data files.

    Command-line options such as --set replace the values in that description.
    """
    from mcunc.app.api.evaluating import load, prepared, with_data_options
    from mcunc.io import loading

    data_flags, sheet_flags = data_options(arguments), given(arguments, "equation")
    if loading.has_parts(loading.locate(arguments.scenario)):
        sheet_flags |= {key: data_flags.pop(key, None) for key in ("sheet", *_SHEET_LAYOUT)}
        scenario = load(arguments.scenario, **sheet_flags)
        if data_flags.keys() & {"missing", "select"}:
            raise InputError(  # Ignoring these flags could change the numbers.
                "--missing and --select apply to data files, not to an uncertainty budget in "
                "a spreadsheet. Remove these options from the command. To leave out a row of "
                "the budget, delete the row in the spreadsheet"
            )
        unused = (
            f"{flag_of(key)} is for data, and is not used for a sheet. You can omit the option."
            for key in data_flags
        )
        scenario = replace(scenario, warnings=(*scenario.warnings, *unused))
    else:
        scenario = with_data_options(load(arguments.scenario, **sheet_flags), data_flags)
    values = {name: _number_or_formula(text) for name, text in getattr(arguments, "set", ())}
    return prepared(scenario, getattr(arguments, "data", None), values)


def _run(parser: Parser) -> Action:
    _add_scenario(parser, series=True)
    add_output(parser)
    add_run(parser, "adaptive", adaptive=True)
    add_data(parser, axis=True)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.app.api.evaluating import propagate

        return propagate(read_scenario(arguments), **run)

    return act


def _check(parser: Parser) -> Action:
    add, parser.usage = parser.add_argument, "%(prog)s SCENARIO|DATA... [options]"
    _add_scenario(parser, series=True)
    add(
        "more",
        nargs="*",
        metavar="DATA",
        help="further data files, if the first argument is a data file",
    )
    add("--json", action="store_true", help="print the result as JSON")
    # Accept the flags of run and station, so that their command lines can be checked.
    for flag in ("--trials", "--class", "--by", "--night"):
        add(flag, help=argparse.SUPPRESS)
    for name in COMPONENTS:
        add(f"--{name}-responsivity", type=float, help=argparse.SUPPRESS)
    parser.set_defaults(out=[])
    add_data(parser, axis=True)

    def act(arguments: Arguments, run: Options) -> "Checked":
        from mcunc.app.api.checking import check
        from mcunc.io.loading import holds_data

        options = data_options(arguments)
        if arguments.equation or not holds_data(arguments.scenario, options):
            parser.refuse_unknown(arguments.more)
            return check(read_scenario(arguments))
        stated = {name: getattr(arguments, f"{name}_responsivity") for name in COMPONENTS}
        options["responsivities"] = {name: x for name, x in stated.items() if x} or None
        files = [arguments.scenario, *arguments.more]
        return check(files, data=arguments.data, set=dict(arguments.set), **options)

    return act


def _examples(parser: Parser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="[NAME]", help="example to print; leave it out to list all"
    )


def _axes(texts: Iterable[str]) -> dict[str, str]:
    axes: dict[str, str] = {}
    for text in texts:
        name, sign, values = text.partition("=")
        if not sign or name.strip() in axes:
            raise InputError(
                f"{quoted(text)}: give each swept quantity once, with its values. Write a range "
                "like Z=0:89:1 (from 0 to 89 in steps of 1), or a list like Z=30,60,80"
            )
        axes[name.strip()] = values
    return axes


def _set_by_row(arguments: Arguments) -> Options:
    """Remove entries like Z.distribution=normal from the option --set, and return those entries.

    A command like `mcunc sweep` applies these entries last, after it has set the numbers for each
    evaluation.
    """
    from mcunc.app.api.studies import split_settings

    values, common = split_settings(dict(arguments.set))
    arguments.set = list(values.items())
    return common


def _sweep(parser: Parser) -> Action:
    _add_scenario(parser)
    about = (
        "values to try, as FIRST:LAST:STEP or a list: Z=0:89:1, V.u=1%%,2%% or "
        "Z.distribution=normal,arcsine"
    )
    parser.add_argument("axes", nargs="+", metavar="NAME=RANGE", help=about)
    add_output(parser)
    add_run(parser, "1e6, and 8e6 where that leaves the verdict undecided")

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.analysis.sweep import sweep_points
        from mcunc.app.api.studies import study

        common, axes = _set_by_row(arguments), _axes(arguments.axes)
        return study(sweep_points, read_scenario(arguments), run, stated=axes, common=common)

    return act


def _each(parser: Parser) -> Action:
    _add_scenario(parser)
    about = (
        "table with a row for each instrument; its columns are named as for --set, or are labels"
    )
    parser.add_argument("table", metavar="TABLE", help=about)
    about = "treat this column as a label, although its name looks like a setting (repeatable)"
    parser.add_argument("--label", action="append", default=[], metavar="COLUMN", help=about)
    add_output(parser, '; a name like "{serial}.html" writes one for each row')
    add_run(parser, "adaptive", adaptive=True)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.analysis.each import Each
        from mcunc.app.api.evaluating import propagate
        from mcunc.app.api.saving import paths_by_row, write
        from mcunc.app.api.studies import each_row, read_instruments, study
        from mcunc.io.paths import checksum_by_name
        from mcunc.io.tables.text import protected

        texts = read_instruments(arguments.table).texts
        rows = [dict(zip(texts, row, strict=True)) for row in zip(*texts.values(), strict=True)]
        rows = [{"row": str(number), **row} for number, row in enumerate(rows, start=1)]
        files = [paths_by_row(name, rows) for name in arguments.out if "{" in name]
        targets = [Path(name) for name in arguments.out if "{" not in name]
        targets += [path for paths in files for path in paths]
        if len({str(path.resolve()).casefold() for path in targets}) < len(targets):
            raise InputError(
                "two of the files that --out asks for would have the same name. Change one "
                "of the names"
            )
        common = _set_by_row(arguments)
        with protected(targets):
            scenario, table = read_scenario(arguments), read_instruments(arguments.table)
        checksums = {**scenario.checksums, **checksum_by_name(arguments.table)}
        scenario = replace(scenario, checksums=checksums)
        result = study(each_row, scenario, run, table=table, labels=arguments.label, common=common)
        assert isinstance(result, Each)
        for number, paths in enumerate(zip(*files, strict=True)):
            if result.points[number][1].outputs:
                report = propagate(result.scenario_of(number), **run)
                for path in paths:
                    write(report, path, {**rows[number], **dict(arguments.field)})
        return result

    return act


def _shapes(parser: Parser) -> Action:
    _add_scenario(parser, series=True)
    about = 'distributions to try, like "arcsine,t(5)" (default: normal,rectangular,triangular)'
    parser.add_argument("--shapes", dest="names", type=words, metavar="NAMES", help=about)
    about = "two sources whose correlation is unknown (default: the two largest)"
    parser.add_argument("--between", nargs=2, metavar="SOURCE", help=about)
    add_output(parser)
    add_run(parser, "1e6; 1e4 for a series")
    add_data(parser, axis=True)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.analysis.shapes import compare_shapes
        from mcunc.app.api.studies import study

        asked = given(arguments, "names", "between")
        return study(compare_shapes, read_scenario(arguments), run, **asked)

    return act


def _bounds(parser: Parser) -> Action:
    _add_scenario(parser)
    about = "vary only this source, or this input's sources (repeatable; default: all of Type B)"
    parser.add_argument("--source", dest="sources", action="append", metavar="NAME", help=about)
    about = "write the scenario that gives each extreme endpoint into this folder"
    parser.add_argument("--attaining", type=Path, metavar="FOLDER", help=about)
    add_output(parser)
    add_run(parser, "1e6, for the budget as it is stated")

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.analysis.bounds.evaluate import find_bounds
        from mcunc.app.api.evaluating import running
        from mcunc.io.scenarios import scenario_text
        from mcunc.io.writing import whole_or_nothing

        folder, scenario = arguments.attaining, read_scenario(arguments)
        if folder:
            try:
                folder.mkdir(exist_ok=True)
                is_empty = not any(folder.iterdir())
            except OSError as error:
                raise InputError(
                    f"{folder}: this folder cannot be created or read ({error.strerror}). Give "
                    "--attaining another folder"
                ) from None
            if not is_empty:
                raise InputError(
                    f"the folder {folder} is not empty. Give --attaining a new or empty folder, "
                    "so that no file is overwritten"
                )
        with running(scenario.run, run) as settings:
            result = find_bounds(scenario, settings, scenario_text, arguments.sources)
        for name, text in result.scenario_files().items() if folder else ():
            with whole_or_nothing(folder / name) as draft:
                draft.write_text(text, encoding="utf-8", errors="replace")
        return result

    return act


def _sensitivity(parser: Parser) -> Action:
    _add_scenario(parser)
    parser.add_argument(
        "--error", type=float, help="standard error to reach for each index (default: 0.005)"
    )
    add_output(parser)
    add_run(parser, "adaptive", adaptive=True)

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.analysis.sensitivity import sobol_indices
        from mcunc.app.api.studies import study

        return study(sobol_indices, read_scenario(arguments), run, error=arguments.error)

    return act


def _expanded_targets(texts: list[str]) -> str | dict[str, str]:
    """Parse the values of --expanded: return one target for all outputs, like "2%",
    or a dict of targets by output.
    """
    named = [[part.strip() for part in text.split("=", 1)] for text in texts if "=" in text]
    if len(texts) == 1 and not named:
        return texts[0]
    if len(dict(named)) < len(texts):
        raise InputError(
            "an output has more than one target. Give --expanded once for all outputs, "
            "like --expanded 2%, or once for each output, like --expanded NAME=2%"
        )
    return dict(named)


def _target(parser: Parser) -> Action:
    _add_scenario(parser)
    add = parser.add_argument
    about = (
        "target expanded uncertainty: 2%%, or a number in the output's unit; G=2%% applies "
        "to one output (repeatable)"
    )
    add("--expanded", action="append", required=True, metavar="U", help=about)
    about = "try only this source, or this input's sources (repeatable)"
    add("--source", dest="sources", action="append", metavar="NAME", help=about)
    add_output(parser)
    add_run(parser, "1e5 or 1e6 for each uncertainty that is tried")

    def act(arguments: Arguments, run: Options) -> "Evaluation":
        from mcunc.app.api.studies import target

        scenario, goal = read_scenario(arguments), _expanded_targets(arguments.expanded)
        return target(scenario, goal, sources=arguments.sources, **run)

    return act


COMMANDS = {
    "serve": Command(_serve, "edit and validate a budget in your browser", "--port 8000"),
    "run": Command(
        _run,
        "evaluate a budget by the linear GUM method and by Monte Carlo",
        "pyranometer --out report.html",
    ),
    "validate": Command(
        _run, "run, and exit with 0 (validated), 1 (not) or 3 (undecided)", "pyranometer --digits 1"
    ),
    "check": Command(
        _check, "show how a budget or a data file is read, and what is left out", "budget-sheet"
    ),
    "examples": Command(_examples, "list the example scenarios, or print one", "pyranometer"),
    "sweep": Command(
        _sweep, "vary an input to find where the linear budget stops holding", "beam Z=0:85:5"
    ),
    "each": Command(
        _each,
        "evaluate a budget for each row of a table of instruments",
        "habte-field example:pyranometers",
    ),
    "shapes": Command(
        _shapes, "show how other assumed distributions change the interval", "kratzenberg-diffuse"
    ),
    "bounds": Command(
        _bounds,
        "find the widest interval over all distributions and dependences",
        "beam --source Z",
    ),
    "sensitivity": Command(
        _sensitivity,
        "compare Sobol' indices with the linear shares of the variance",
        "beam --set Z=85",
    ),
    "target": Command(
        _target,
        "find the u of each source that gives a target uncertainty U",
        "pyranometer --expanded 3%",
    ),
}
