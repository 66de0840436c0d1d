"""Evaluate a network of radiometric stations, in parallel.

Each station's files are read, checked and evaluated on their own, which gives totals of GHI, DNI
and DHI. These totals are then averaged over the stations. Each station's result can be stored in a
file, so that an interrupted run can continue.
"""

import datetime
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypedDict

import numpy as np

from mcunc.base import limits
from mcunc.base.errors import InputError, counted, listed, located, quoted, topic_of, unknown
from mcunc.base.plain import plain
from mcunc.base.rounding import percent, rounded
from mcunc.base.version import FORMAT
from mcunc.io.paths import reachable
from mcunc.io.records.files import expand
from mcunc.io.scenarios import scenario_text
from mcunc.io.tables.text import OVERWRITTEN, Guards, read_bytes
from mcunc.io.writing import versions, whole_or_nothing
from mcunc.model.scenario.scenario import Chain, checksums_of
from mcunc.model.scenario.settings import Settings
from mcunc.montecarlo.scheduling import Reduction, compute, on_this_thread
from mcunc.montecarlo.stopping import ORDER_STATISTICS_TRIALS
from mcunc.montecarlo.summary import Method, MonteCarlo
from mcunc.procedures.stations.evaluate import Station, evaluate_station
from mcunc.procedures.stations.mean import (
    MEAN_PERIODS,
    SHARED,
    NetworkMean,
    StoredPart,
    is_named,
    network_means,
    part_of_mean,
)
from mcunc.procedures.stations.result import CLOSURE
from mcunc.report.document import Document, Line, Table, in_unit
from mcunc.report.result import Evaluation
from mcunc.report.series.dataset import total_variables
from mcunc.report.series.tables import INCOMPLETE_NOTE
from mcunc.report.style import BLUE, GREY, SKY, Axes, Panel, label, legend, ranked_axis
from mcunc.report.tables import (
    EVALUATIONS,
    VALUE,
    answer,
    level,
    quantile_name,
    results_table,
)
from mcunc.validation.verdict import worst

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_DAY_SECONDS = 86400
_SAME_LENGTH = 0.01  # series may differ in length by this fraction and still have a mean
_BRIEF_ROWS, _MOST_DRAWN = 40, 30


class StoredTotals(TypedDict):
    """One station's totals of one quantity, such as the daily totals of GHI, in a form for JSON.

    `start` holds the start time of each period. `variables` holds the statistics of the totals,
    such as their estimates and standard uncertainties.
    """

    start: list[str]
    variables: dict[str, tuple[list[Any], str, str | None]]  # by suffix: values, meaning and unit


class Summary(TypedDict):
    """The result of one station in a network, in a form that can be stored as JSON."""

    format: int
    key: str  # a hash of everything that the summary depends on
    verdict: str
    trials: int
    seconds: list[float]  # the start and the end of the series, in seconds since 1970
    warnings: list[str]
    notes: list[str]
    suspect_days: list[dict[str, Any]]
    checksums: dict[str, str]
    totals: dict[str, dict[str, StoredTotals]]  # by output and kind of period
    parts: dict[str, StoredPart]  # by component


@dataclass(frozen=True)
class Member:
    """One station of a network, as described by a row in the user's table of stations.

    `station` is the station's description, or an InputError if the row is invalid. `shared` names
    the sources of uncertainty whose error is the same at several stations. `labels` holds the row's
    other cells, which only describe the station.
    """

    name: str
    station: Station | InputError
    shared: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)


class Outcome(NamedTuple):
    """The outcome of evaluating one station of a network.

    `summary` holds the results. If the evaluation failed, `summary` is None and `reason` says why.
    """

    summary: Summary | None
    reason: str = ""
    was_kept: bool = False  # whether the summary comes from an earlier run


class _Job(NamedTuple):
    """The settings that are sent to each parallel worker that evaluates a station.

    `guards` says which files the worker may read or write. `keep` is the folder in which to store
    the stations' results, or None.
    """

    settings: Settings
    guards: Guards
    keep: Path | None


def summarise_station(member: Member, station: Station, settings: Settings, key: str) -> Summary:
    """Evaluate one station, and return its totals with all that is needed to average stations.

    `key` is a hash of the station's data and options. It is stored in the result, so that a later
    run can tell whether that result is still valid.
    """
    result = evaluate_station(station, settings)
    records, totals = result.records, dict[str, dict[str, StoredTotals]]()
    if records.middle is None:
        raise InputError(
            "the data have no time stamps, which a station's totals need. "
            "Name the time column with --time"
        )
    for name, output in result.outputs.items():
        for kind in (kind for kind in output.totals if output.totals[kind]):
            variables = {x[0]: x[1:] for x in total_variables(output, kind)}
            filled = [total.filled for total in output.totals[kind]]
            variables.setdefault("_filled", (filled, "gaps that were filled", None))
            starts = [total.start for total in output.totals[kind]]
            totals.setdefault(name, {})[kind] = StoredTotals(start=starts, variables=variables)
    if not totals:
        raise InputError(
            'the station has no valid record to sum. Check its files with "mcunc check"'
        )
    edges = np.array([records.bounds[0, 0], records.bounds[-1, 1]], "datetime64[s]")
    return Summary(
        format=FORMAT,
        key=key,
        verdict=result.verdict,
        trials=result.trials,
        seconds=edges.astype(float).tolist(),
        warnings=list(result.warnings),
        notes=[*result.scenario.notes, *records.notes],
        suspect_days=plain(records.quality.suspect_days if records.quality else []),
        checksums={**records.checksums, **checksums_of(result.scenario)},
        totals=totals,
        parts={
            name: part_of_mean(result[name], member.name, member.shared, result.trials)
            for name in totals
            if name != CLOSURE
        },
    )


def _hash_of_inputs(member: Member, station: Station, settings: Settings) -> str:
    """Return a SHA-256 hash of everything that a station's result depends on.

    That is its options, data files and calibrations, the run settings, and the software versions.
    Return "" if the data come through a pipe, which can be read only once.
    """
    request, files = station.request, []
    for path in expand(request.data.files):
        if not path.is_file():
            return ""
        with located(path):
            content = read_bytes(path, limits.DATA_BYTES)
        files.append([path.name, hashlib.sha256(content).hexdigest()])
    radiometers = [
        {**vars(one), "calibration": [Path(x.scenario.file).name, scenario_text(x.scenario, None)]}
        if isinstance(x := one.calibration, Chain)
        else vars(one)
        for one in station.radiometers.values()
    ]
    stated = [
        *(FORMAT, versions(), asdict(settings), member.name, member.shared, files, radiometers),
        *(asdict(replace(request.data, files=())), request.site, request.totals),
        *(request.choose_periods, station.response, station.learns),
    ]
    return hashlib.sha256(json.dumps(stated, default=repr).encode()).hexdigest()


def read_summary(path: Path) -> Summary | None:
    """Read a station's stored result from a JSON file.

    Return None if the file is missing or damaged, or has another version of the format.
    """
    with suppress(InputError, ValueError):
        stored: Any = json.loads(read_bytes(path, limits.DATA_BYTES))
        is_whole = isinstance(stored, dict) and stored.keys() >= Summary.__required_keys__
        if is_whole and stored["format"] == FORMAT:
            return stored  # type: ignore[no-any-return]
    return None


def _resume_or_evaluate(job: _Job, member: Member, station: Station) -> Outcome:
    key = _hash_of_inputs(member, station, job.settings) if job.keep else ""
    # The hash keeps the files of two stations apart, even if their shortened names are equal.
    path = Path(
        job.keep or "", f"{re.sub(r'[^A-Za-z0-9]+', '_', member.name)[:40]}-{key[:16]}.json"
    )
    if key and (summary := read_summary(path)) and summary["key"] == key:
        return Outcome(summary, was_kept=True)
    summary = summarise_station(member, station, job.settings, key)
    text = json.dumps(summary, default=lambda number: number.item())
    summary = json.loads(text)  # so that a fresh run and a resumed run use identical data
    assert summary is not None
    # A logger may have added to the data files during the evaluation.
    if key and key == _hash_of_inputs(member, station, job.settings):
        try:
            with whole_or_nothing(path) as draft:
                draft.write_text(text, encoding="utf-8")
        except InputError as error:
            summary["warnings"].append(
                f"The station's result could not be stored for later runs, because {error}. The "
                "present result is not affected."
            )
    return Outcome(summary)


def without_folders(message: str, files: Iterable[str | Path]) -> str:
    """Remove the folders of `files` from a message: "/home/me/a.csv: ..." becomes "a.csv: ...".

    The message is stored in results, which should not reveal the user's folders.
    """
    folders = {folder for file in files for folder in Path(file).parents[:-1]}
    for folder in sorted(map(str, folders), key=len, reverse=True):
        message = re.sub(rf"(?<![\w.]){re.escape(folder)}[/\\]", "", message)
    return message


def _station_task(job: _Job, member: Member) -> Outcome:
    """Evaluate one station of a network, and return its result or the reason why it failed.

    An error at one station does not stop the other stations. An exception is raised only if the
    user cancels the run, or if an output file would overwrite an input file.
    """
    try:
        if isinstance(member.station, InputError):
            raise member.station
        with job.guards.applied(), on_this_thread():
            return _resume_or_evaluate(job, member, member.station)
    except InputError as error:
        if topic_of(error) == OVERWRITTEN:  # the run must not go on to write that output
            raise
        files = () if isinstance(member.station, InputError) else member.station.request.data.files
        return Outcome(None, without_folders(str(error), files))
    except CancelledError:
        raise
    except MemoryError:
        return Outcome(None, "there is not enough memory. Use fewer workers, or a shorter period")
    except Exception as error:
        return Outcome(
            None,
            f'mcunc has an internal error, {error!r}. Run "mcunc station" on this station\'s '
            "files to see the details",
        )


def _only(_: _Job, outcomes: list[Outcome]) -> Outcome:
    return outcomes[0]


def _cover_the_same_time(summaries: Sequence[Summary]) -> bool:
    """Return whether the data of all the stations cover nearly the same period.

    The start times must differ by less than a day, which allows for different time zones. The
    durations must differ by at most 1 %.
    """
    starts, ends = np.transpose([summary["seconds"] for summary in summaries])
    lengths = ends - starts
    return bool(np.ptp(starts) < _DAY_SECONDS and np.ptp(lengths) <= _SAME_LENGTH * lengths.max())


def _check_shared(members: Sequence[Member], summaries: Mapping[str, Summary]) -> Iterator[str]:
    """Check the sources of uncertainty that the user declared as shared between the stations.

    Raise InputError if a name matches no source, because the mean's uncertainty would then be too
    small. Yield a warning if only some of the stations have the source.
    """
    sources = {
        (station, component): [source for one in part["sets"] for source in one["sources"]]
        for station, summary in summaries.items()
        for component, part in summary["parts"].items()
    }
    declared = {member.name: member.shared for member in members if member.name in summaries}
    for name in sorted({name for names in declared.values() for name in names}):
        has_source = {
            (station, component): any(
                is_named(name, component, f"{x['input']}.{x['source']}".rstrip("."))
                for x in entries
            )
            for (station, component), entries in sources.items()
            if name in declared[station]
        }
        if not any(has_source.values()):
            known = dict.fromkeys(x["source"] for entries in sources.values() for x in entries)
            raise unknown("shared source", name, known)
        for component in sorted({component for (_, component), has in has_source.items() if has}):
            if lacking := [
                x for (x, its), has in has_source.items() if its == component and not has
            ]:
                yield (
                    f"{component} has no source {quoted(name)} at {listed(lacking, most=5)}, so "
                    "that error is shared only among the other stations."
                )


def _station_warnings(outcomes: Mapping[str, Outcome]) -> Iterator[str]:
    """Yield a warning for each station that failed, and then the stations' own warnings.

    A warning that several stations have is yielded once, after the names of those stations.
    """
    stations: dict[str, list[str]] = {}
    for name, (summary, reason, _) in outcomes.items():
        if summary is None:
            yield f"{name} failed, and is left out of the means: {reason}"
        for text in summary["warnings"] if summary else ():
            stations.setdefault(text, []).append(name)
    yield from (f"{listed(names, most=5)}: {text}" for text, names in stations.items())


def evaluate_network(
    members: Sequence[Member], settings: Settings, keep: Path | None = None
) -> "NetworkResult":
    """Evaluate every station, and the means of the totals over the stations that did not fail.

    `keep` is a folder in which each station's result is stored. A stored result is reused if the
    station's data and options have not changed. Raise InputError if every station fails.
    """
    if keep is not None:
        try:
            (keep := reachable(keep).absolute()).mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{keep}: cannot create this folder for the stations' results: {error.strerror}"
            ) from None
    # The guards are passed explicitly, because context variables do not reach a worker.
    job = _Job(settings.portable, Guards.current(), keep)
    tasks = [Reduction(_station_task, job, [member], _only) for member in members]
    outcomes = dict(zip((x.name for x in members), compute(tasks, settings), strict=True))
    summaries = {name: outcome.summary for name, outcome in outcomes.items() if outcome.summary}
    if not summaries:
        name, first = next(iter(outcomes.items()))
        raise InputError(
            f"no station can be evaluated. The error at the first station, {name}, is: "
            f"{first.reason}"
        )

    means, warnings = dict[str, list[NetworkMean]](), list(_station_warnings(outcomes))
    warnings += _check_shared(members, summaries)
    for component in dict.fromkeys(name for x in summaries.values() for name in x["parts"]):
        # Sort the stations by name, so that rounding does not depend on the order of the rows.
        having = {n: x for n, x in sorted(summaries.items()) if component in x["parts"]}
        parts = {name: summary["parts"][component] for name, summary in having.items()}
        if not (of_all := _cover_the_same_time(list(having.values()))):
            warnings.append(
                "The stations' data cover different periods, so the totals of the whole series "
                "are not averaged over the stations. The totals of a month or a year are still "
                "averaged if every station covers that period. For an overall mean, give data "
                "for the same period at every station."
            )
        means[component] = network_means(component, parts, settings, of_all=of_all)
        for mc in (mean.mc for mean in means[component]):
            if mc.estimator.worst != Method.CURVE and mc.trials < ORDER_STATISTICS_TRIALS:
                warnings.append(
                    f"A coverage interval of the mean {component} is estimated from only "
                    f"{mc.trials:,} trials, so its endpoints are noisy. Use --trials 1e4 or more."
                )
    return NetworkResult(
        title=f"Network of {counted(len(members), 'station')}",
        trials=min(summary["trials"] for summary in summaries.values()),
        warnings=tuple(dict.fromkeys(warnings)),
        settings=settings.portable,
        members=members,
        outcomes=outcomes,
        means=means,
        keep=keep,
    )


def _coordinate(kind: str, start: str) -> np.datetime64:
    """Convert the start of a period, given as ISO 8601 text, to a time coordinate for xarray.

    If `kind` is "hour", the result is the time in UTC. For "day", "month" or "year", the result is
    the local date.
    """
    # The kind "all" (the whole series) gets 1970-01-01, so that all stations share one coordinate.
    if kind == "hour":
        return np.datetime64(int(datetime.datetime.fromisoformat(start).timestamp()), "s")
    return np.datetime64(start[:10] if kind != "all" else "1970", "s")


def _gaps_like(values: Sequence[Any], *shape: int) -> Any:
    return np.full(shape, "", object) if isinstance(values[0], str) else np.full(shape, np.nan)


def _mean_variables(mean: NetworkMean) -> Iterator[tuple[str, Any, str, str | None]]:
    """Yield the statistics of a total that is averaged over stations, to store in a Dataset.

    Each item is (ending of the variable's name, value, description, unit). An example is ("_low",
    151.2, "low endpoint", "kWh/m^2").
    """
    yield "", mean.gum.value, "estimate", mean.unit
    yield "_u_gum", mean.gum.u, "standard uncertainty, linear", mean.unit
    yield "_u", mean.mc.u, "standard uncertainty, Monte Carlo", mean.unit
    yield "_low", mean.mc.interval[0], "low endpoint", mean.unit
    yield "_high", mean.mc.interval[1], "high endpoint", mean.unit
    for p, value in mean.mc.quantiles.items():
        yield f"_{quantile_name(p)}", value, f"quantile at {p:g}", mean.unit
    yield "_verdict", mean.validation.verdict, "verdict", None
    covered = mean.validation.true_coverage
    yield "_true_coverage", covered, "actual coverage of the linear interval", "1"
    yield "_stations", mean.stations, "stations in the mean", None
    yield "_complete", mean.is_complete, "1 where the value stands for the whole period", None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkResult(Evaluation):
    """The result for a network: each station's totals, and their means over the stations.

    `outcomes` maps each station to its result, or to the reason why it failed. `means` maps "GHI",
    "DNI" and "DHI" to the mean totals of that irradiance, one for each period.
    """

    kind: ClassVar[str] = "network"

    scenario: None = None  # type: ignore[assignment]  # each station has one of its own
    members: Sequence[Member]
    outcomes: Mapping[str, Outcome]
    means: Mapping[str, Sequence[NetworkMean]]
    keep: Path | None = None
    table_checksum: Mapping[str, str] = field(default_factory=dict)  # by the file's name

    @property
    def checksums(self) -> dict[str, str]:
        """The SHA-256 hashes of the table of stations and of all data and calibration files."""
        return dict(self.table_checksum) | {
            f"{file} ({name})": checksum
            for name, summary in self.summaries.items()
            for file, checksum in summary["checksums"].items()
        }

    @property
    def changes(self) -> list[str]:
        return []

    @property
    def summaries(self) -> dict[str, Summary]:
        """The results by station name, without the stations that failed."""
        return {name: x.summary for name, x in self.outcomes.items() if x.summary}

    @property
    def has_failures(self) -> bool:
        return len(self.summaries) < len(self.outcomes)

    @property
    def verdict(self) -> str:
        """The least favourable verdict (JCGM 101 clause 8) of any station or any mean."""
        of_means = (mean.validation.verdict for _, mean in self._named_means())
        return worst([*(summary["verdict"] for summary in self.summaries.values()), *of_means])

    @property
    def ledger(self) -> list[Any]:
        return []

    def _named_means(self) -> Iterator[tuple[str, NetworkMean]]:
        """Yield each total that is averaged over the stations, as a pair like ("GHI", mean).

        The totals of the whole series come first, then those of years, and then those of months.
        """
        for kind in reversed(MEAN_PERIODS):
            for component, means in self.means.items():
                yield from ((component, mean) for mean in means if mean.kind == kind)

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        return ((f"the mean {name} of {x.label}", x.mc) for name, x in self._named_means())

    def _content(self) -> dict[str, Any]:
        stations = {}
        for member in self.members:
            summary, reason, _ = self.outcomes[member.name]
            content: dict[str, Any] = {"labels": member.labels, "reason": reason}
            if summary:
                shown = ("verdict", "warnings", "notes", "suspect_days", "checksums")
                content |= {key: value for key, value in summary.items() if key in shown}
                content["totals"] = {
                    f"{name}_{kind}{suffix}": values
                    for name, by_kind in summary["totals"].items()
                    for kind, totals in by_kind.items()
                    for suffix, (values, *_) in [
                        ("_start", [totals["start"]]),
                        *totals["variables"].items(),
                    ]
                }
            stations[member.name] = content
        return {"stations": stations, "means": self.means}

    def _dataset(self) -> "xr.Dataset":
        import xarray as xr

        summaries = [outcome.summary for outcome in self.outcomes.values()]
        entries = [
            (row, name, kind, totals, [_coordinate(kind, start) for start in totals["start"]])
            for row, summary in enumerate(summaries)
            for name, by_kind in (summary["totals"] if summary else {}).items()
            for kind, totals in by_kind.items()
        ]
        axes = {
            kind: np.unique(np.concatenate([x[4] for x in entries if x[2] == kind]))
            for kind in dict.fromkeys(entry[2] for entry in entries)
        }
        variables: dict[str, Any] = {}

        def array(key: str, dims: list[str], values: Any, about: str, unit: str | None) -> Any:
            if key not in variables:
                shape = (len(summaries if dim == "station" else axes[dim]) for dim in dims)
                attrs = {"long_name": about} | ({"units": unit} if unit else {})
                variables[key] = dims, _gaps_like(values, *shape), attrs
            return variables[key][1]

        for row, name, kind, totals, starts in entries:
            places = np.searchsorted(axes[kind], starts)
            for suffix, (values, meaning, unit) in totals["variables"].items():
                key, about = f"{name}_{kind}{suffix}", f"total of {name} by {kind}: {meaning}"
                array(key, ["station", kind], values, about, unit)[row, places] = values
        for name, mean in self._named_means():
            place = np.searchsorted(axes[mean.kind], _coordinate(mean.kind, mean.label))
            for suffix, value, meaning, unit in _mean_variables(mean):
                about = f"mean over the stations of the total of {name} by {mean.kind}: {meaning}"
                key = f"{name}_{mean.kind}_network{suffix}"
                array(key, [mean.kind], [value], about, unit)[place] = value
        for key, about, values in (
            ("reason", "why the station failed", [x.reason for x in self.outcomes.values()]),
            ("verdict", "worst verdict", [x["verdict"] if x else "" for x in summaries]),
            (
                "suspect_days",
                "number of days that the quality tests find suspect",
                [
                    len({day["date"] for day in x["suspect_days"]}) if x else np.nan
                    for x in summaries
                ],
            ),
            (
                "checksums",
                "SHA-256 of the data and calibration files",
                [json.dumps(x["checksums"]) if x else "" for x in summaries],
            ),
        ):
            array(key, ["station"], values, about, None)[:] = values
        coords: dict[str, Any] = {"station": list(self.outcomes), **axes}
        for heading in self.members[0].labels:
            key = re.sub(r"\W+", "_", heading)
            while key in variables or key in coords:
                key += "_"
            coords[key] = "station", [member.labels[heading] for member in self.members]
        attrs = {"source_files": json.dumps(self.checksums)}  # for a report made from the Dataset
        return xr.Dataset(variables, coords, attrs).squeeze("all", drop=True)

    def table(self) -> "pd.DataFrame":
        return network_table(self._dataset())

    def _whole_totals(self, component: str) -> dict[str, dict[str, Any]]:
        """Return each station's total irradiation over its whole series, with its uncertainty.

        `component` is "GHI", "DNI" or "DHI". The result maps each station's name to a dict of
        statistics, such as the estimate and the endpoints of the coverage interval.
        """
        # The key "" gives the estimate, and "_low" and "_high" give the endpoints.
        return {
            name: {key: x[0][0] for key, x in by_name[component]["all"]["variables"].items()}
            for name, summary in self.summaries.items()
            if component in (by_name := summary["totals"])
        }

    def _unit(self, component: str) -> str:
        parts = (summary["parts"] for summary in self.summaries.values())
        return next(part[component]["unit"] for part in parts if component in part)

    def _stations_table(self) -> Table:
        by_component, rows = [self._whole_totals(component) for component in self.means], []

        def cell(total: Mapping[str, Any]) -> str:
            half = (total["_high"] - total["_low"]) / 2
            text = " ± ".join(rounded(x, half, self.settings.digits) for x in (total[""], half))
            return text if total["_complete"] else f"{text}*"

        for name, (summary, *_) in self.outcomes.items():
            row = [name, *(cell(x[name]) if name in x else "-" for x in by_component), "", "failed"]
            if summary:
                least = min(x[name]["_availability"] for x in by_component if name in x)
                row[-2:] = (
                    percent(least if least > 1 - 1e-9 else min(least, 0.999)),
                    summary["verdict"],
                )
            rows.append(row)
        title = f"Totals ± half-width of the Monte Carlo {level(self.settings)} interval"
        title = in_unit(title, self._unit(next(iter(self.means))))
        headings = ["Station", *self.means, "Availability", "Linear budget"]
        note = INCOMPLETE_NOTE if any(x.endswith("*") for row in rows for x in row[1:]) else ""
        return Table(title, headings, rows, f"l{'r' * len(self.means)}rl", note, _BRIEF_ROWS)

    def document(self) -> Document:
        document = Document(self.title, warnings=self.warnings)
        self._describe(document)
        document.notes.append(f"{self.trials:,} trials for each mean, seed {self.settings.seed}.")
        self._add_method(document)
        document.checksums |= self.checksums
        return document

    def _describe(self, document: Document) -> None:
        document.lead.append(self._stations_table())
        for name, summary in self.summaries.items():
            document.details += (Line(f"{name}: {note}", "note") for note in summary["notes"])
        rows = [
            (f"{name}, {x.label} (n = {x.stations}){'' if x.is_complete else '*'}", x)
            for name, x in self._named_means()
        ]
        if rows:
            title = in_unit("Means over n stations", rows[0][1].unit)
            note = "" if all(mean.is_complete for _, mean in rows) else INCOMPLETE_NOTE
            table = results_table(title, "Mean", rows, [VALUE, *EVALUATIONS], note)
            document.body.append(replace(table, brief=_BRIEF_ROWS))
        for name, mean in self._named_means():
            if mean.kind == "all":
                what = f"the mean {'total' if mean.is_complete else 'sum of the measured'} {name}"
                document.conclusions += answer(what, mean, recommends=mean.is_complete)
        shared = dict.fromkeys(
            f"{source['source'] or source['input']} of {component}"
            for summary in self.summaries.values()
            for component, part in summary["parts"].items()
            for one in part["sets"]
            for source in one["sources"]
            if source["key"][0] == SHARED
        )
        document.notes += [
            "For each station, the table shows the lowest availability and the worst verdict.",
            f"Sources declared as shared by the stations: {listed(shared) or 'none'}. All other "
            "errors are independent between stations, except those from a calibration file that "
            "several stations use.",
            "A mean is that of these stations only. Its uncertainty does not cover how "
            "irradiation varies between them.",
        ]
        if labels := listed(self.members[0].labels):
            document.notes.append(f"Columns that only label the stations: {labels}.")
        if self.keep:
            count = sum(outcome.was_kept for outcome in self.outcomes.values())
            document.notes.append(
                f"The stations' results are stored in the folder {self.keep.name}; {count} came "
                "from an earlier run."
            )

    def panels(self) -> Iterator[Panel]:
        return network_panels(self.to_xarray())


def network_table(dataset: "xr.Dataset") -> "pd.DataFrame":
    """Convert a Dataset from `mcunc.network` to a DataFrame with one row for each station."""
    dataset = _along_stations(dataset)
    others = [name for name, x in dataset.variables.items() if x.dims != ("station",)]
    return dataset.drop_vars(others).to_dataframe().reset_index()


def network_panels(dataset: "xr.Dataset") -> Iterator[Panel]:
    """Yield a plot of the stations' overall totals for each of GHI, DNI and DHI that is present.

    `dataset` is a result of `mcunc.network`, or a selection of its stations.
    """
    for name in map(str, dataset.data_vars):
        if name.endswith("_all") and (component := name.removesuffix("_all")) != CLOSURE:
            draw = partial(_plot_totals, _along_stations(dataset), component)
            yield Panel("stations", f"Total {component} at each station", draw)


def _along_stations(dataset: "xr.Dataset") -> "xr.Dataset":
    """Return a network's Dataset with "station" as a dimension.

    Selecting one station in xarray removes that dimension. This function restores the dimension,
    with length 1.
    """
    if "station" in dataset.dims:
        return dataset
    means = [name for name in dataset.data_vars if "_network" in str(name)]
    return dataset.drop_vars(means).expand_dims("station").assign(dataset[means].data_vars)


def _plot_totals(dataset: Any, component: str, axes: Axes) -> None:
    name = f"{component}_all"
    totals = dataset.dropna("station", subset=[name])
    stations = totals["station"].values.tolist()
    has_names = len(stations) <= _MOST_DRAWN
    places = ranked_axis(axes, stations) if has_names else np.arange(1, len(stations) + 1)
    if (mean := f"{name}_network") in totals:
        interval = float(totals[f"{mean}_low"]), float(totals[f"{mean}_high"])
        axes.axvspan(*interval, color=SKY, label="Interval of the mean")
        axes.axvline(float(totals[mean]), color=GREY, linewidth=0.8)
    axes.hlines(places, totals[f"{name}_low"].values, totals[f"{name}_high"].values, color=BLUE)
    text = f"Total, {100 * dataset.attrs['coverage']:g} % interval"
    axes.plot(totals[name].values, places, "o", color=BLUE, label=text)
    label(axes, component, "Station", totals[name].attrs.get("units", ""))
    legend(axes)
