"""The options in the [run] and [data] tables of a scenario.

Each is also a keyword argument in Python, and most are flags of the command line. `Settings` holds
the checked options of [run].
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from dataclasses import fields as dataclass_fields
from functools import partial
from typing import Annotated, Literal, TypedDict, Unpack

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, quoted
from mcunc.base.fields import Option, check_options, sort_options
from mcunc.model.scenario.times import check_exclusions, check_record_length, check_timezone

_MOST_QUANTILES = 100
BY_DIGITS = "digits"  # the tolerance of JCGM 101 7.9.2
NO_TIME = ("false",)  # as the flag gives it


def name_table(key: str, given: object) -> dict[str, str]:
    """Return a table such as {"GHI": "Global", "DNI": 3} as a dict of strings.

    Raise an InputError if a value is neither a string nor an integer.
    """
    stated = fields.table(key, given).items()  # a column may be given by its number
    return {name: str(x) if type(x) is int else fields.text(name, x) for name, x in stated}


def _whole(least: int, most: int) -> Callable[[str, object], int]:
    return partial(fields.whole, least=least, most=most)


def _gap_marks(key: str, given: object) -> tuple[float | str, ...]:
    def mark(stated: object) -> float | str:
        if isinstance(stated, str) and not re.fullmatch(
            r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?", stated
        ):
            return stated.strip()
        return fields.number(key, stated)

    return tuple(map(mark, fields.items(key, given)))


def _probabilities(key: str, given: object) -> tuple[float, ...]:
    stated = (
        fields.items(key, given)
        if isinstance(given, Iterable) and not isinstance(given, str)
        else [given]
    )
    parts = (part for x in stated for part in (x.split(",") if isinstance(x, str) else [x]))
    probabilities = sorted({fields.number(key, part) for part in parts})
    if not all(0 < p < 1 for p in probabilities) or len(probabilities) > _MOST_QUANTILES:
        raise InputError(
            f'"{key}" takes up to {_MOST_QUANTILES} probabilities between 0 and 1. For example, '
            "an energy yield's P90 is the quantile at 0.1"
        )
    return tuple(probabilities)


def _tolerance(key: str, given: object) -> str:
    text = str(given).strip().lower()
    if text == BY_DIGITS:
        return text
    share = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+) *%", text)
    if not (share and 0.0001 <= float(share[1]) <= 100):
        raise InputError(
            f'"{key}" cannot be {quoted(given)}. Write a percentage of the standard uncertainty, '
            f'like "5%" (from 0.0001% to 100%). Or write "{BY_DIGITS}" to use the numerical '
            "tolerance of JCGM 101 7.9.2"
        )
    return f"{float(share[1]):g}%"


def _time_columns(key: str, given: object) -> tuple[str, ...]:
    if given is True:
        raise InputError(
            f'"{key}" cannot be true. Give the name of the column of the time stamps, or write '
            "false if the rows have no times"
        )
    return NO_TIME if given is False else fields.texts(key, given)


def _heading_lines(key: str, given: object) -> str:
    match = re.fullmatch(r"none|([1-9][0-9]{0,5})(?:-([0-9]{1,6}))?", str(given))
    if not match or (match[2] and not 0 <= int(match[2]) - int(match[1]) < 20):
        raise InputError(
            f'"{key}" must say where the column headings are. Give a line number like 3, a range '
            'of up to 20 lines like "3-4", or "none"'
        )
    return match[0]


def _separator(key: str, given: object) -> str:
    if not re.fullmatch(r'tab|space|[^\w"\r\n\0]', str(given)):
        raise InputError(f'"{key}" must be one character like ";", or "tab" or "space"')
    return str(given)


def _responsivities(key: str, given: object) -> dict[str, float]:
    return {name: fields.positive(name, x) for name, x in fields.table(key, given).items()}


_TRIALS = _whole(2, limits.TRIALS)


class RunOptions(TypedDict, total=False):
    """The options that control an evaluation: the keys of a scenario's [run] table."""

    trials: Annotated[float | None, Option("number of Monte Carlo trials, like 1e6", _TRIALS, "N")]
    digits: Annotated[
        int,
        Option(
            "significant digits of the standard uncertainty, which set the numerical tolerance "
            "(default: 2)",
            _whole(1, 6),
            "N",
        ),
    ]
    tolerance: Annotated[
        str,
        Option(
            "tolerance of the validation as a percentage of the standard uncertainty, like 5% "
            "(default: digits)",
            _tolerance,
            "SHARE",
        ),
    ]
    coverage: Annotated[
        float, Option("coverage probability (default: 0.95)", fields.probability, "P")
    ]
    interval: Annotated[
        Literal["symmetric", "shortest"],
        Option("kind of coverage interval that the validation uses (default: symmetric)"),
    ]
    seed: Annotated[
        int, Option("seed of the random numbers (default: 0)", _whole(0, 2**63 - 1), "N")
    ]
    sampler: Annotated[
        Literal["random", "sobol"],
        Option("pseudo-random numbers (the default), or scrambled Sobol' points"),
    ]
    estimator: Annotated[
        Literal["tangent", "plain"],
        Option(
            "tangent (the default) reduces the Monte Carlo noise with a control variate; plain "
            "uses only order statistics, as in JCGM 101 7.7"
        ),
    ]
    max_trials: Annotated[
        float, Option("most trials that an adaptive run may use (default: 1e8)", _TRIALS, "N")
    ]
    stopping: Annotated[
        Literal["assured", "jcgm"],
        Option(
            "rule that ends an adaptive run; jcgm follows JCGM 101 7.9.4 exactly (default: assured)"
        ),
    ]
    k: Annotated[
        float | None,
        Option(
            "prescribed coverage factor for the reported expanded uncertainty", fields.positive, "K"
        ),
    ]
    truncate_dof: Annotated[
        bool, Option("round the effective degrees of freedom down to an integer", fields.flag)
    ]
    quantiles: Annotated[
        Sequence[float],
        Option("probabilities of further quantiles to report, like 0.1,0.5", _probabilities, "P"),
    ]
    invalid: Annotated[
        Literal["refuse", "drop"],
        Option(
            "what to do if the model is undefined in over 0.1 % of the trials (default: refuse)"
        ),
    ]
    workers: Annotated[
        int | None, Option("number of threads (default: all cores)", _whole(1, 4096), "N")
    ]
    scheduler: Annotated[
        str | None, Option("address of a dask cluster to run on", fields.text, "ADDRESS")
    ]
    progress: Annotated[
        Callable[[float], None] | None,
        Option("a function that is called with the fraction of the work that is done", flag=None),
    ]


class DataOptions(TypedDict, total=False):
    """The options for reading data files: the keys of a scenario's [data] table.

    Most are needed only if a file does not itself make them clear.
    """

    time: Annotated[
        Sequence[str] | Literal[False],
        Option(
            "column of the time stamps, or false if there is none; repeat the option for "
            "separate date and time columns",
            _time_columns,
            "COLUMN",
        ),
    ]
    timezone: Annotated[
        str,
        Option(
            "time zone of the time stamps, like UTC, UTC-07:00 or Europe/Berlin",
            check_timezone,
            "ZONE",
        ),
    ]
    stamp: Annotated[
        Literal["start", "middle", "end"], Option("which moment of a record its time stamp marks")
    ]
    date_order: Annotated[
        Literal["DMY", "MDY", "YMD"],
        Option("order of day, month and year, if the dates are ambiguous"),
    ]
    record_length: Annotated[
        str,
        Option(
            'time that each record covers, like "10 min" or "1 month"; steps takes it from the '
            "time stamps",
            check_record_length,
            "LENGTH",
        ),
    ]
    time_format: Annotated[
        str,
        Option(
            "format of the time stamps, in the codes of Python's strptime", fields.text, "FORMAT"
        ),
    ]
    heading: Annotated[
        str | int,
        Option(
            "lines that hold the column headings, like 3 or 3-4, or none", _heading_lines, "LINES"
        ),
    ]
    separator: Annotated[
        str, Option("character between the cells, like ; or tab or space", _separator, "MARK")
    ]
    decimal: Annotated[Literal[".", ","], Option("the decimal mark")]
    axis: Annotated[
        str, Option("column to use in place of time, such as the wavelength", fields.text, "COLUMN")
    ]
    sheet: Annotated[str, Option("sheet to read from a workbook", fields.text, "NAME")]
    format: Annotated[
        str, Option("file format, like surfrad, bsrn, toa5, midc or table", fields.text, "NAME")
    ]
    missing: Annotated[
        Sequence[float | str],
        Option("a further value that marks missing data, like -1 or N/S", _gap_marks, "VALUE"),
    ]
    exclude: Annotated[
        Sequence[str],
        Option("leave out a date, or a range of dates FIRST..LAST", check_exclusions, "WHEN"),
    ]
    quality: Annotated[
        Literal["screen", "warn", "off"],
        Option(
            "screen leaves out values that fail the quality tests; warn keeps them, and goes "
            "on as stated with a warning; off runs no tests"
        ),
    ]
    fill: Annotated[bool, Option("fill gaps in the irradiances", fields.flag, flag=None)]
    unc_comps: Annotated[
        bool,
        Option(
            "ignore the uncertainties that a netCDF file states", fields.flag, flag="--no-unc-comps"
        ),
    ]
    responsivities: Annotated[
        Mapping[str, float],
        Option("responsivity for each column that holds a voltage", _responsivities, flag=None),
    ]
    columns: Annotated[
        Mapping[str, str | int],
        Option(
            "give a name to the column with this heading or number",
            name_table,
            "NAME=COLUMN",
            "--column",
        ),
    ]
    units: Annotated[
        Mapping[str, str], Option("state the unit of a column", name_table, "COLUMN=UNIT", "--unit")
    ]
    flags: Annotated[
        Mapping[str, str],
        Option(
            "keep the values of COLUMN only where the column FLAGS is 0; FLAGS:1,2 keeps them "
            "where it is 1 or 2",
            name_table,
            "COLUMN=FLAGS",
            "--flag",
        ),
    ]
    select: Annotated[
        Mapping[str, str | int],
        Option(
            "read only the rows that have this value, like station=A", name_table, "COLUMN=VALUE"
        ),
    ]


class MeasuredOptions(DataOptions, RunOptions, total=False):
    """The options for reading data files, together with the options for evaluating uncertainty.

    They are the keyword arguments of functions that work on data files without a scenario file.
    """


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked options of an evaluation, such as the coverage probability, with their defaults.

    `RunOptions` describes each option.
    """

    coverage: float = 0.95
    digits: int = 2
    tolerance: str = BY_DIGITS
    seed: int = 0
    interval: str = "symmetric"
    trials: int | None = None
    max_trials: int = 10**8
    stopping: str = "assured"
    sampler: str = "random"
    k: float | None = None
    truncate_dof: bool = False
    invalid: str = "refuse"
    quantiles: Sequence[float] = ()
    estimator: str = "tangent"
    # These change where and how fast the work is done and never its result, so no file has them.
    workers: int | None = field(default=None, compare=False)
    scheduler: str | None = field(default=None, compare=False)
    progress: Callable[[float], None] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_options(self, RunOptions)
        if not 0.01 <= self.coverage <= 0.999999:
            raise InputError(f'"coverage" must be from 0.01 to 0.999999, not {self.coverage:g}')

    def updated(self, **options: Unpack[RunOptions]) -> "Settings":
        """Return a copy of the settings with the given `options` changed.
        Options that are None are ignored.
        """
        return replace(self, **sort_options(options, RunOptions)[0])

    @property
    def portable(self) -> "Settings":
        """A copy of the settings that can be saved, or sent to another process.

        It omits the options that do not affect the result: the number of threads, the cluster's
        address and the progress function.
        """
        if self.workers is None and self.scheduler is None and self.progress is None:
            return self
        return replace(self, workers=None, scheduler=None, progress=None)

    @property
    def share_of_u(self) -> float | None:
        """The numerical tolerance of the validation as a fraction of u, such as 0.05 for "5%".

        It is None if the tolerance comes from the significant digits, as in JCGM 101 7.9.2.
        """
        return None if self.tolerance == BY_DIGITS else float(self.tolerance[:-1]) / 100

    def require_enough(self, trials: int) -> int:
        """Return `trials`, or raise an InputError if they are too few for the coverage interval.

        At least five trials must be expected outside the interval, and five inside: 100 trials for
        95 %.
        """
        least = round(5 / min(1 - self.coverage, self.coverage))
        if trials < least:
            raise InputError(
                f"{trials:,} trials are too few for a {100 * self.coverage:g} % interval; "
                f"give at least {least:,}"
            )
        return trials

    def stored_trials(self, default: int) -> int:
        """Return the number of Monte Carlo trials for a series or a fit.

        This is the user's option `trials`, or else `default`. Raise an InputError if the trials are
        too few for the coverage interval, or more than 10⁷, which would need too much memory.
        """
        trials = self.trials or default
        if trials > limits.STORED_TRIALS:
            raise InputError(
                "there are too many trials for a series or a fit; ask for "
                f"{limits.STORED_TRIALS:,} trials at most"
            )
        return self.require_enough(trials)


STORED_KEYS = tuple(entry.name for entry in dataclass_fields(Settings) if entry.compare)
