"""The options of [run] and [data], which are also Python's options and the commands' flags.

`Settings` holds the checked options of a run.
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
    """Check a table that maps names to texts or to column numbers, and return it as texts."""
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
            f'"{key}" takes up to {_MOST_QUANTILES} probabilities between 0 and 1; a yield\'s P90 '
            "is the quantile at 0.1"
        )
    return tuple(probabilities)


def _tolerance(key: str, given: object) -> str:
    text = str(given).strip().lower()
    if text == BY_DIGITS:
        return text
    share = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+) *%", text)
    if not (share and 0.0001 <= float(share[1]) <= 100):
        raise InputError(
            f'"{key}" is a share of u from 0.0001% to 100%, written like "5%", or "{BY_DIGITS}" '
            f"for that of JCGM 101 7.9.2; {quoted(given)} is neither"
        )
    return f"{float(share[1]):g}%"


def _time_columns(key: str, given: object) -> tuple[str, ...]:
    if given is True:
        raise InputError(f'"{key}" names the column of the stamps, or is false for a list of rows')
    return NO_TIME if given is False else fields.texts(key, given)


def _heading_lines(key: str, given: object) -> str:
    match = re.fullmatch(r"none|([1-9][0-9]{0,5})(?:-([0-9]{1,6}))?", str(given))
    if not match or (match[2] and not 0 <= int(match[2]) - int(match[1]) < 20):
        raise InputError(f'"{key}" is a line like 3, a few lines like "3-4", or "none"')
    return match[0]


def _separator(key: str, given: object) -> str:
    if not re.fullmatch(r'tab|space|[^\w"\r\n\0]', str(given)):
        raise InputError(f'"{key}" is one character like ";", or "tab" or "space"')
    return str(given)


def _responsivities(key: str, given: object) -> dict[str, float]:
    return {name: fields.positive(name, x) for name, x in fields.table(key, given).items()}


_TRIALS = _whole(2, limits.TRIALS)


class RunOptions(TypedDict, total=False):
    """How to evaluate: the keys of [run], and where the work is done."""

    trials: Annotated[float | None, Option("like 1e6", _TRIALS, "N")]
    digits: Annotated[
        int, Option("significant digits of u, for the tolerance (2)", _whole(1, 6), "N")
    ]
    tolerance: Annotated[
        str,
        Option("of the verdict as a share of u, like 5% (default: digits)", _tolerance, "SHARE"),
    ]
    coverage: Annotated[float, Option("coverage probability (0.95)", fields.probability, "P")]
    interval: Annotated[Literal["symmetric", "shortest"], Option("the one that the verdict uses")]
    seed: Annotated[int, Option("of the random numbers (0)", _whole(0, 2**63 - 1), "N")]
    sampler: Annotated[Literal["random", "sobol"], Option("sobol takes scrambled Sobol' points")]
    estimator: Annotated[Literal["tangent", "plain"], Option("plain takes order statistics alone")]
    max_trials: Annotated[float, Option("the cap on an adaptive run (1e8)", _TRIALS, "N")]
    stopping: Annotated[Literal["assured", "jcgm"], Option("jcgm is JCGM 101 7.9.4 as written")]
    k: Annotated[float | None, Option("a prescribed factor, for reporting U", fields.positive, "K")]
    truncate_dof: Annotated[bool, Option("round the degrees of freedom down", fields.flag)]
    quantiles: Annotated[
        Sequence[float], Option("further quantiles to give, like 0.1,0.5", _probabilities, "P")
    ]
    invalid: Annotated[Literal["refuse", "drop"], Option("if over 0.1 % of trials are undefined")]
    workers: Annotated[int | None, Option("threads (default: all cores)", _whole(1, 4096), "N")]
    scheduler: Annotated[str | None, Option("run on a dask cluster", fields.text, "ADDRESS")]
    progress: Annotated[Callable[[float], None] | None, Option("gets the share done", flag=None)]


class DataOptions(TypedDict, total=False):
    """What the data do not say themselves: the keys of [data]."""

    time: Annotated[
        Sequence[str] | Literal[False],
        Option(
            "of the stamps, or false; for a date and a time, give the flag once for each",
            _time_columns,
            "COLUMN",
        ),
    ]
    timezone: Annotated[str, Option("like UTC, UTC-07:00 or Europe/Berlin", check_timezone, "ZONE")]
    stamp: Annotated[Literal["start", "middle", "end"], Option("the moment of a record that it is")]
    date_order: Annotated[Literal["DMY", "MDY", "YMD"], Option("where the dates do not tell")]
    record_length: Annotated[
        str, Option('like "10 min", "1 month" or steps', check_record_length, "LENGTH")
    ]
    time_format: Annotated[
        str, Option("of the stamps, in the codes of strptime", fields.text, "FORMAT")
    ]
    heading: Annotated[
        str | int, Option("its lines, like 3 or 3-4, or none", _heading_lines, "LINES")
    ]
    separator: Annotated[str, Option("of the cells, like ; or tab or space", _separator, "MARK")]
    decimal: Annotated[Literal[".", ","], Option("the decimal mark")]
    axis: Annotated[str, Option("what the records lie along, if not time", fields.text, "COLUMN")]
    sheet: Annotated[str, Option("of a workbook", fields.text, "NAME")]
    format: Annotated[str, Option("like surfrad, bsrn, toa5, midc or table", fields.text, "NAME")]
    missing: Annotated[
        Sequence[float | str], Option("another mark for a gap, like -1 or N/S", _gap_marks, "VALUE")
    ]
    exclude: Annotated[
        Sequence[str], Option("leave out a date, or FIRST..LAST", check_exclusions, "WHEN")
    ]
    quality: Annotated[
        Literal["screen", "warn", "off"], Option("warn keeps bad values, and goes on as stated")
    ]
    fill: Annotated[bool, Option("fill gaps in the irradiances", fields.flag, flag=None)]
    unc_comps: Annotated[
        bool,
        Option("leave out a netCDF file's own uncertainties", fields.flag, flag="--no-unc-comps"),
    ]
    responsivities: Annotated[
        Mapping[str, float], Option("of columns that hold signals", _responsivities, flag=None)
    ]
    columns: Annotated[
        Mapping[str, str | int],
        Option("name a column, by heading or number", name_table, "NAME=COLUMN", "--column"),
    ]
    units: Annotated[
        Mapping[str, str], Option("a column's unit", name_table, "COLUMN=UNIT", "--unit")
    ]
    flags: Annotated[
        Mapping[str, str],
        Option(
            "keep values flagged 0; FLAGS:1,2 keeps those", name_table, "COLUMN=FLAGS", "--flag"
        ),
    ]
    select: Annotated[
        Mapping[str, str | int],
        Option("read only these rows, like station=A", name_table, "COLUMN=VALUE"),
    ]


class MeasuredOptions(DataOptions, RunOptions, total=False):
    """The options of an evaluation that reads data with no scenario."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of a run with their defaults. RunOptions describes each."""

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
        """Return a copy with each option that is not None changed."""
        return replace(self, **sort_options(options, RunOptions)[0])

    @property
    def portable(self) -> "Settings":
        """The settings without those of this process, fit to send to a worker or to store."""
        if self.workers is None and self.scheduler is None and self.progress is None:
            return self
        return replace(self, workers=None, scheduler=None, progress=None)

    @property
    def share_of_u(self) -> float | None:
        """The verdict's tolerance as a fraction of u, or None if the digits set the tolerance."""
        return None if self.tolerance == BY_DIGITS else float(self.tolerance[:-1]) / 100

    def require_enough(self, trials: int) -> int:
        """Return `trials`, or refuse too few to lie beyond both endpoints (JCGM 101 7.7.2)."""
        least = round(5 / min(1 - self.coverage, self.coverage))
        if trials < least:
            raise InputError(
                f"{trials:,} trials are too few for a {100 * self.coverage:g} % interval; "
                f"give at least {least:,}"
            )
        return trials

    def stored_trials(self, default: int) -> int:
        """Return the number of trials for a job that stores one value for each trial."""
        trials = self.trials or default
        if trials > limits.STORED_TRIALS:
            raise InputError(f"a series or a fit takes {limits.STORED_TRIALS:,} trials at most")
        return self.require_enough(trials)


STORED_KEYS = tuple(entry.name for entry in dataclass_fields(Settings) if entry.compare)
