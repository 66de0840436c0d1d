"""The flags that several commands share, and how their values are read."""

import argparse
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn

from mcunc.base.errors import InputError, unknown

COMPONENTS = ("ghi", "dni", "dhi")
RUN_KEYS = (
    *("trials", "max_trials", "digits", "coverage", "interval", "seed", "sampler", "stopping"),
    *("workers", "scheduler"),
)
_DATA_KEYS = (
    *("format", "time", "timezone", "stamp", "date_order", "record_length", "decimal", "sheet"),
    *("missing", "site"),
)


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def refuse_unknown(self, surplus: list[str]) -> None:
        if flags := [text for text in surplus if text.startswith("--")]:
            raise unknown("option", flags[0].partition("=")[0], self._option_string_actions)
        if surplus:
            self.error(f'"{surplus[0]}" is one argument too many')


def count(text: str) -> int:
    try:
        if (number := Decimal(text)).adjusted() < 30 and number == int(number):
            return int(number)
    except (InvalidOperation, ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f'"{text}" is not a whole number like 1000000 or 1e6')


def probability(text: str) -> float:
    return round(float(text.rstrip("% ")) / 100, 12) if "%" in text else float(text)


def assignment(text: str) -> tuple[str, str]:
    name, sign, value = (part.strip() for part in text.partition("="))
    if not (name and sign and value):
        raise argparse.ArgumentTypeError(f'"{text}" is not of the form NAME=VALUE')
    return name, value


def words(text: str) -> list[str]:
    return text.split(",")


def site(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, words(text)))
    except ValueError:
        raise argparse.ArgumentTypeError(
            "write LAT,LON or LAT,LON,METRES, like 35.05,-106.54"
        ) from None


def add_output(parser: Parser, product: str | None = None) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    about = f"write a file, by its suffix: .json .csv .nc .html .png .svg .pdf{product or ''}"
    add("--out", action="append", default=[], metavar="FILE", help=f"{about} (repeatable)")
    if product is None:
        add(
            "--write-scenario", metavar="FILE.toml", help="save the scenario that was used, to edit"
        )


def add_run(parser: Parser, trials: str, *, adaptive: bool = False) -> None:
    add = parser.add_argument_group("Monte Carlo").add_argument
    add("--trials", type=count, metavar="N", help=f"like 1e6 (default: {trials})")
    add(
        "--digits", type=int, metavar="N", help="significant digits of u that set the tolerance (2)"
    )
    add("--coverage", type=probability, metavar="P", help="coverage probability (0.95)")
    add("--interval", choices=("symmetric", "shortest"), help="the one that the verdict uses")
    add("--seed", type=count, metavar="N", help="of the random numbers (0)")
    add(
        "--sampler", choices=("random", "sobol"), help="plain (default), or scrambled Sobol' points"
    )
    if adaptive:
        add("--max-trials", type=count, metavar="N", help="the cap on an adaptive run (1e8)")
        add("--stopping", choices=("assured", "jcgm"), help="jcgm is JCGM 101 7.9.4 as written")
    add("--workers", type=int, metavar="N", help="threads (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on a dask cluster")


def add_data(parser: Parser, *, sun: bool = True) -> None:
    add = parser.add_argument_group(
        "data files", "Each is detected where the file says it."
    ).add_argument
    if sun:
        add("--site", type=site, metavar="LAT,LON[,M]", help="degrees north and east, and metres")
        for name in COMPONENTS:
            add(f"--{name}", metavar="COLUMN", help=f"the column of {name.upper()}")
    add("--time", action="append", metavar="COLUMN", help="of the stamps (twice for date and time)")
    add("--timezone", metavar="ZONE", help="of the stamps: UTC, UTC-07:00, Europe/Berlin")
    add(
        "--stamp", choices=("start", "middle", "end"), help="the moment of a record that is stamped"
    )
    add("--date-order", metavar="DMY|MDY", help="where the dates do not tell")
    add("--record-length", metavar="LENGTH", help='like "10 min"')
    add("--decimal", metavar="MARK", help='"," or "."')
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--format", metavar="NAME", help="surfrad, solrad, bsrn, pangaea, toa5, tmy3, midc, table")
    add("--missing", action="append", type=float, metavar="VALUE", help="another mark for a gap")
    for flag, form, text in (
        ("--column", "NAME=COLUMN", "call a column, given by heading or number, by this name"),
        ("--unit", "COLUMN=UNIT", "a column's unit"),
        ("--flag", "COLUMN=FLAGS", "drop a value where this other column is not 0"),
    ):
        add(flag, action="append", type=assignment, metavar=form, help=text)


def given(arguments: argparse.Namespace, *keys: str) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(arguments, key, None)) is not None}


def data_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keys of [data], and the site."""
    tables = {
        "columns": dict(arguments.column or ()) | given(arguments, *COMPONENTS),
        "units": dict(arguments.unit or ()),
        "flags": dict(arguments.flag or ()),
    }
    return given(arguments, *_DATA_KEYS) | {key: table for key, table in tables.items() if table}
