"""The argument parser, and the groups of flags that several commands share."""

import argparse
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from mcunc.base.errors import InputError, flag_of, unknown
from mcunc.base.fields import declared
from mcunc.model.scenario.settings import DataOptions, RunOptions
from mcunc.procedures.stations.options import COMPONENTS

if TYPE_CHECKING:
    from mcunc.report.result import Checked, Evaluation

Arguments = argparse.Namespace
Options = dict[str, Any]
Action = Callable[
    [Arguments, Options], "Evaluation | Checked"
]  # Options are those of the Monte Carlo run.


class Parser(argparse.ArgumentParser):
    """An argument parser that raises InputError instead of exiting,
    and can make flags from a TypedDict of options.
    """

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def refuse_unknown(self, surplus: list[str]) -> None:
        """Raise InputError if there are arguments left that the parser did not recognise."""
        if flags := [text for text in surplus if text.startswith("--")]:
            raise unknown("option", flags[0].partition("=")[0], self._option_string_actions)
        if surplus:
            self.error(f'"{surplus[0]}" is one argument too many')

    def shorten_usage(self) -> None:
        """Make the usage line list only the positional arguments."""
        places = (
            f"{a.metavar}{'...' if a.nargs == '+' else ''}"
            for a in self._actions
            if not a.option_strings
        )
        self.usage = self.usage or " ".join(["%(prog)s", *places, "[options]"])

    def add_options(
        self, table: type, title: str = "", *, omit: Collection[str] = (), **about: str
    ) -> None:
        """Add a command-line flag for each option in the TypedDict `table`, except those in `omit`.

        `title` is the heading of these flags in --help. A keyword like `trials="(default: 1e6)"`
        appends that text to the option's help.
        """
        groups: dict[str, Any] = {"": self.add_argument_group(title) if title else self}
        for key, (option, kind, choices) in declared(table).items():
            if option.flag is None or key in omit:
                continue
            flag, form = option.flag or flag_of(key), dict[str, Any]()
            if kind is bool:
                form = {"action": "store_const", "const": not flag.startswith("--no-")}
            else:
                form = {"metavar": option.metavar or "|".join(choices)}
                form |= {"action": "append"} if kind in (Sequence, Mapping) else {}
                form |= {"type": assignment} if kind is Mapping else {}
            if option.group not in groups:
                groups[option.group] = self.add_argument_group(option.group)
            text = f"{option.about} {about.get(key, '')}".replace("%", "%%")
            groups[option.group].add_argument(flag, dest=key, help=text, **form)


class Command(NamedTuple):
    """A subcommand of `mcunc`, such as `run`, with a summary and an example for --help.

    `build(parser)` adds the subcommand's flags to the parser, and returns the function that runs
    the subcommand.
    """

    build: Callable[[Parser], Action | None]
    summary: str
    example: str


def assignment(text: str) -> tuple[str, str]:
    """Split "NAME=VALUE" into the name and the value."""
    name, sign, value = (part.strip() for part in text.partition("="))
    if not (name and sign and value):
        raise argparse.ArgumentTypeError(f'"{text}" is not of the form NAME=VALUE')
    return name, value


def words(text: str) -> list[str]:
    """Split `text` at its commas, except those in brackets, as in beta(2,5)."""
    return re.split(r",(?![^()]*\))", text)


def _site(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, words(text)))
    except ValueError:
        raise argparse.ArgumentTypeError(
            "write LAT,LON or LAT,LON,METRES, like 35.05,-106.54"
        ) from None


def add_output(parser: Parser, product: str | None = None) -> None:
    """Add the command-line options that control the output, such as --json and --out.

    `product` is extra help text for --out, such as "; .toml saves a calibration file".
    """
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add(
        "--verbose",
        action="store_true",
        help="also print the method, the estimator and the standard errors",
    )
    about = 'add a line to the heading of an .html report, like "Serial number=1041" (repeatable)'
    add("--field", action="append", type=assignment, default=[], metavar="NAME=TEXT", help=about)
    about = (
        "write a file in the format of its suffix: .json .csv .nc .html .png .svg "
        f".pdf{product or ''}"
    )
    add("--out", action="append", default=[], metavar="FILE", help=f"{about} (repeatable)")
    if product is None:
        add(
            "--write-scenario",
            metavar="FILE.toml",
            help="save the scenario and the settings that were used, to edit or to run again",
        )


def given(arguments: argparse.Namespace, *keys: str) -> dict[str, Any]:
    """Return {name: value} for each command-line argument in `keys` whose value is not None."""
    return {key: value for key in keys if (value := getattr(arguments, key, None)) is not None}


def chosen(arguments: Arguments, table: type) -> Options:
    """Return {name: value} for the options in the TypedDict `table` that the command line sets.

    The values are not yet validated.
    """
    options = given(arguments, *declared(table))
    return {k: dict(v) if declared(table)[k].kind is Mapping else v for k, v in options.items()}


def add_run(parser: Parser, trials: str, *, adaptive: bool = False) -> None:
    """Add the Monte Carlo flags. `trials` is the default value that --help shows for --trials."""
    omit = () if adaptive else ("max_trials", "stopping")
    parser.add_options(RunOptions, "Monte Carlo", omit=omit, trials=f"(default: {trials})")


def add_data(parser: Parser, *, sun: bool = True, axis: bool = False) -> None:
    """Add the flags that describe data files. `sun` adds --site, --ghi, --dni and --dhi,
    and `axis` adds --axis.
    """
    title = "data files (needed only if the file itself does not tell)"
    parser.add_options(DataOptions, title, omit=() if axis else ("axis",))
    if sun:
        add = parser.add_argument_group("the sun").add_argument
        add(
            "--site",
            type=_site,
            metavar="LAT,LON[,M]",
            help="latitude and longitude in degrees north and east, and altitude in metres",
        )
        for name in COMPONENTS:
            add(f"--{name}", metavar="COLUMN", help=f"the column of {name.upper()}")


def data_options(arguments: Arguments) -> Options:
    """Return {name: value} for the command-line options about the data files and the site."""
    options = chosen(arguments, DataOptions) | given(arguments, "site")
    if components := given(arguments, *COMPONENTS):
        options["columns"] = options.get("columns", {}) | components
    return options
