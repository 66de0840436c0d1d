"""The base class of all result objects, and the result of `mcunc.check`.

A result can be converted to JSON, a Dataset or a table, and prints as a report in a terminal or a
notebook.
"""

import itertools
import math
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from mcunc.base.errors import counted, unknown
from mcunc.base.plain import Json, plain
from mcunc.base.version import FORMAT, __version__
from mcunc.model.scenario.records import LedgerEntry, Totals
from mcunc.model.scenario.scenario import Scenario, changes_in_words, checksums_of
from mcunc.model.scenario.settings import STORED_KEYS, Settings
from mcunc.model.system.assembly import ledger_of
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.report.document import Document, Line, Table, in_decimals, pretty
from mcunc.report.style import Panel
from mcunc.report.tables import (
    estimate_text,
    estimator_note,
    method_notes,
    standard_errors,
    tolerance_note,
)

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

T = TypeVar("T")
_MOST_ERRORS = 8  # quantities whose standard errors a report lists; the files have them all


class Shown(ABC):
    """A base class for objects that display themselves as a report in a terminal or a notebook."""

    @abstractmethod
    def document(self) -> Document:
        """Return the content of this object's report, as paragraphs and tables."""

    def __repr__(self) -> str:
        from mcunc.report.terminal import as_text

        return as_text(self.document())

    def _repr_html_(self) -> str:
        from mcunc.report.page import notebook_html

        return notebook_html(self.document())


def _number(value: float | None, digits: int) -> str:
    if value is None:
        return ""
    return in_decimals(f"{value:.{digits}g}") if math.isfinite(value) else "none"


def _table(title: str, headings: list[str], rows: list[list[str]], align: str) -> list[Table]:
    return [Table(title, headings, rows, align).without_empty_columns()] if rows else []


_MOST_TRACED_EQUATIONS = 3  # that a report shows


def _shown_equations(scenario: Scenario) -> list[str]:
    stated = () if callable(scenario.equations) else scenario.equations
    if not scenario.convert_units and len(stated) > _MOST_TRACED_EQUATIONS:
        stated = [f"{len(stated)} equations in plain numbers, which a saved scenario lists"]
    labels = {n: f"[{x.label}]" for n, x in scenario.inputs.items() if x.label not in ("", n)}
    stated = [re.sub(r"(?<![\w.])\w+", lambda x: labels.get(x[0], x[0]), text) for text in stated]
    on_totals = scenario.totals.equations if scenario.totals and scenario.records else ()
    solved = (
        f"solved for {name}, {unknown_input}" for name, unknown_input in scenario.unknowns.items()
    )
    return [*stated, *solved, *(f"on the totals, {text}" for text in on_totals)]


def ledger_tables(entries: Sequence[LedgerEntry]) -> list[Table]:
    """Return the tables of a report that show how the user's scenario or file was interpreted.

    They list the inputs, the sources of uncertainty, the file's rows and columns, the conversions
    of units, and what was left out.
    """
    groups: dict[str, list[LedgerEntry]] = defaultdict(list)
    for entry in entries:
        is_input = entry.place.startswith("inputs.") and entry.use in ("used", "source")
        group = entry.use if entry.use in ("converted", "left out") else "given"
        groups[f"input {entry.use}" if is_input else group].append(entry)
    given = groups["given"]
    by_u = sorted((e for e in groups["input source"] if e.u), key=lambda e: -(e.u or 0))
    least_u = {e.place: e.u for e in by_u}
    inputs = [
        [
            e.label or e.name,
            "" if e.value is None else estimate_text(e.value, least_u.get(e.place)),
            pretty(e.unit),
            e.detail,
            e.description,
            e.traceability,
        ]
        for e in groups["input used"]
    ]
    sources = [
        [
            e.label or e.name,
            in_decimals(e.detail),
            _number(e.divisor, 4),
            _number(e.u, 4) or "by record",
            pretty(e.unit),
            e.description,
            e.traceability,
        ]
        for e in groups["input source"]
    ]
    texts = ["Description", "Traceability"]
    return [
        *_table(
            "Inputs", ["Input", "Value", "Unit", "Origin of the value", *texts], inputs, "lrllll"
        ),
        *_table(
            "Sources", ["Source", "Stated as", "Divisor", "u", "Unit", *texts], sources, "llrrlll"
        ),
        *_table(
            "What was given",
            ["Where", "What", "Use", "How"],
            [[e.place, e.name, e.use, in_decimals(e.detail)] for e in given],
            "llll",
        ),
        *_table(
            "Conversions",
            ["In", "What is done"],
            [[e.name, pretty(e.detail)] for e in groups["converted"]],
            "ll",
        ),
        *_table(
            "Left out",
            ["Where", "What", "Why"],
            [[e.place, e.name, e.detail] for e in groups["left out"]],
            "lll",
        ),
    ]


@dataclass(frozen=True, repr=False)
class Checked(Shown):
    """The result of `mcunc.check`: how a scenario or a data file was interpreted,
    with no Monte Carlo run.

    `outputs` holds each output's "unit" and, for a single measurement, its linear "value" and "u".
    """

    scenario: Scenario | None  # data alone have none
    ledger: Sequence[LedgerEntry]
    outputs: Mapping[str, Mapping[str, str | float | None]]
    warnings: tuple[str, ...]

    @property
    def title(self) -> str:
        return self.scenario.title if self.scenario else ""

    @property
    def notes(self) -> list[str]:
        records = self.scenario and self.scenario.records
        return [
            *(self.scenario.notes if self.scenario else ()),
            *(records.notes if records else ()),
        ]

    def document(self) -> Document:
        document = Document(self.title or "How it is read", warnings=self.warnings)
        document.equations += _shown_equations(self.scenario) if self.scenario else ()
        document.body += ledger_tables(self.ledger)
        rows = [
            [
                name,
                *(
                    _number(x, 7) if isinstance(x, float) else pretty(x or "")
                    for x in output.values()
                ),
            ]
            for name, output in self.outputs.items()
        ]
        document.body += _table("Outputs", ["Output", "Estimate", "Linear u", "Unit"], rows, "lrrl")
        document.notes += self.notes
        left_out = sum(entry.use == "left out" for entry in self.ledger)
        remarks = [counted(len(self.warnings), "warning")] if self.warnings else []
        if left_out:
            remarks.append(f"{counted(left_out, 'item')} left out")
        rest = (
            f", with {' and '.join(remarks)}"
            if remarks
            else ". Nothing is left out, and there is no warning"
        )
        document.conclusions.append(Line(f"It can be evaluated{rest}."))
        return document

    def to_dict(self) -> dict[str, Json]:
        """Return this result as a dict, which the command-line option --json prints."""
        content = {
            "format": FORMAT,
            "version": __version__,
            "kind": "check",
            "title": self.title,
            "warnings": self.warnings,
            "notes": self.notes,
            "ledger": self.ledger,
            "outputs": self.outputs,
        }
        return {key: plain(value) for key, value in content.items()}


class Outputs(Generic[T]):
    """A base class that lets a result be indexed by the name of an output, as in `result["G"]`."""

    outputs: Mapping[str, T]

    def __getitem__(self, name: str) -> T:
        if name not in self.outputs:
            raise KeyError(str(unknown("output", name, self.outputs)))
        return self.outputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Shown):
    """The base class of all results of an uncertainty evaluation.

    A subclass supplies the numbers to save, the tables of the report, and the plots.
    """

    kind: ClassVar[str]  # a label for files and programs

    title: str
    trials: int
    warnings: tuple[str, ...]
    scenario: Scenario
    settings: Settings
    options: Mapping[str, object] = field(
        default_factory=dict
    )  # the command's, beyond the scenario

    @property
    @abstractmethod
    def verdict(self) -> str:
        """The verdict of JCGM 101 clause 8: "validated", "not validated" or "undecided"."""

    @abstractmethod
    def _content(self) -> dict[str, Any]:
        """Return the entries of the JSON output that only this kind of result has."""

    @abstractmethod
    def _dataset(self) -> "xr.Dataset":
        """Return this result's numbers as a Dataset, without attributes such as the seed."""

    @abstractmethod
    def _describe(self, document: Document) -> None:
        """Add this result's tables and conclusions to `document`."""

    @abstractmethod
    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        """Yield the name and the Monte Carlo summary of each quantity."""

    def _fallbacks(self) -> Iterator[tuple[str, str]]:
        """Yield (name of a quantity, reason why its Monte Carlo run could not use a control
        variate).

        Every quantity is included. The reason is "" for a quantity that did use a control variate.
        """
        return ((name, mc.estimator.fallback) for name, mc in self._quantities())

    @property
    def most_trials(self) -> int:
        """The largest number of Monte Carlo trials used for any quantity in this result."""
        return max([self.trials, *(mc.trials for _, mc in self._quantities())])

    @abstractmethod
    def panels(self) -> Iterator[Panel]:
        """Yield the plots of this result."""

    @abstractmethod
    def table(self) -> "pd.DataFrame":
        """Return this result as the DataFrame that is written when it is saved as CSV."""

    def stored_dataset(self) -> "xr.Dataset":
        """Return this result as the Dataset that is written when it is saved as netCDF."""
        return self.to_xarray()

    @property
    def product(self) -> Scenario:
        """The scenario (description of a measurement) to write when this result is saved as .toml.

        For a fit or a calibration, the scenario holds the fitted coefficients, so that later
        measurements can use them.
        """
        return self.as_used

    @property
    def as_used(self) -> Scenario:
        """The description of the measurement, including the settings that the user gave
        for this run, such as `k`.
        """
        return replace(self.scenario, run=self.settings.portable)

    @property
    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each file that describes the measurement, by the file's name."""
        return checksums_of(self.scenario)

    @property
    def changes(self) -> list[str]:
        """The changes that the user made to the scenario file for this run, as texts.

        An example is "k = 2 in place of 3".
        """
        if not self.scenario.checksums:
            return []
        new, old = (
            {k: getattr(x, k) for k in STORED_KEYS} for x in (self.settings, self.scenario.run)
        )
        changed = {key: value for key, value in new.items() if value != old[key]}
        return [*self.scenario.changes, *changes_in_words(changed, old)]

    @property
    def as_run(self) -> Scenario:
        """The description of the measurement, with the settings and the number of trials that
        reproduce this result.
        """
        return self._with_site(replace(self.settings, trials=self.trials))

    def _with_site(self, run: Settings) -> Scenario:
        """Return the description of the measurement, completed so
        that the evaluation can be repeated.

        The copy has the settings `run`. For a time series, it also states the site and the time
        zone that were used for the data.
        """
        scenario, records = replace(self.scenario, run=run), self.scenario.records
        if records is None or records.middle is None:
            return scenario
        totals = replace(scenario.totals or Totals(), timezone=records.timezone)
        if records.site and records.skipped is None:  # the data file may have said so
            totals = replace(totals, night="keep")
        return replace(scenario, site=records.site, totals=totals)

    @property
    def heading(self) -> dict[str, str | float]:
        """The facts about this run that saved files state, such as the version, seed and trials."""
        return {
            "format": FORMAT,
            "version": __version__,
            "kind": self.kind,
            "title": self.title,
            "seed": self.settings.seed,
            "trials": self.trials,
            "coverage": self.settings.coverage,
            "sampler": self.settings.sampler,
            "interval": self.settings.interval,
            "estimator": self.settings.estimator,
        }

    @property
    def ledger(self) -> list[LedgerEntry]:
        """A list that tells the user how mcunc interpreted the scenario and its files.

        Each entry is about one input, source of uncertainty, row or column, and says how it was
        used or why it was ignored.
        """
        return ledger_of(self.scenario)

    def document(self) -> Document:
        scenario, records = self.scenario, self.scenario.records
        document = Document(self.title or "Uncertainty evaluation", warnings=self.warnings)
        document.equations += _shown_equations(scenario)
        document.notes += [*scenario.notes, *(records.notes if records else ())]
        document.appendix += ledger_tables(self.ledger)
        document.checksums |= self.checksums
        document.fields |= scenario.fields
        document.changes += self.changes
        self._describe(document)
        is_sobol = self.settings.sampler == "sobol"
        points = "scrambled Sobol' points" if is_sobol else "Monte Carlo trials"
        trials = " to ".join(f"{n:,}" for n in sorted({self.trials, self.most_trials}))
        document.notes.append(f"{trials} {points}, seed {self.settings.seed}.")
        self._add_method(document)
        return document

    def _add_method(self, document: Document) -> None:
        """Add paragraphs on the methods and the Monte Carlo standard errors to `document`."""
        document.method += method_notes(self.settings)
        document.numerics.append(estimator_note(self.settings, self._fallbacks()))
        for name, mc in itertools.islice(self._quantities(), _MOST_ERRORS):
            document.method.append(tolerance_note(name, mc, self.settings, self._unit_of(name)))
            document.numerics.append(standard_errors(name, mc, self._unit_of(name)))

    def _unit_of(self, quantity: str) -> str:
        """Return the unit of the output named `quantity`, or "" if there is no such output."""
        output = getattr(self, "outputs", {}).get(quantity)
        return output.unit if output else ""

    def to_dict(self) -> dict[str, Json]:
        """Return this result as a dict, which the command-line option --json prints."""
        content = {
            **self.heading,
            "warnings": self.warnings,
            **self._content(),
            "ledger": self.ledger,
        }
        return {key: plain(value) for key, value in content.items()}

    def to_xarray(self) -> "xr.Dataset":
        """Return the estimates, uncertainties and intervals
        as an xarray Dataset, without the draws.
        """
        lines = (" ".join(warning.splitlines()) for warning in self.warnings)
        changes = {"changes": "\n".join(self.changes)} if self.changes else {}
        return self._dataset().assign_attrs(
            self.heading | changes,
            warnings="\n".join(lines),
            method="\n".join(method_notes(self.settings)),
        )

    def plot(
        self, figure: str | None = None, *, ax: "Axes | Sequence[Axes] | None" = None
    ) -> "Figure":
        """Return a matplotlib figure with all the plots of this result,
        or only those named `figure`.

        `ax` is an Axes to draw into, or a list with one Axes for each plot. Your own matplotlib
        settings then apply.
        """
        from mcunc.report.drawing import draw

        return draw(list(self.panels()), figure, ax)
