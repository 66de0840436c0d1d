"""What every result has: its provenance, its forms as data, and ways to show itself.

What has a document prints as tables, in a terminal and in a notebook.

How a scenario was read, as tables; and the result of checking one.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from mcunc.base.errors import counted, unknown
from mcunc.base.plain import Json, plain
from mcunc.base.version import FORMAT, __version__
from mcunc.model.scenario.records import LedgerEntry, Totals
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.assembly import ledger_of
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.report.document import Document, Line, Table, pretty
from mcunc.report.style import Panel
from mcunc.report.tables import estimator_note

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure


class Shown(ABC):
    @abstractmethod
    def document(self) -> Document: ...

    def __repr__(self) -> str:
        from mcunc.report.terminal import as_text

        return as_text(self.document())

    def _repr_html_(self) -> str:
        from mcunc.report.page import notebook_html

        return notebook_html(self.document())


def _figure(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}g}"


def _table(title: str, headings: list[str], rows: list[list[str]], align: str) -> list[Table]:
    return [Table(title, headings, rows, align).without_empty_columns()] if rows else []


def shown_equations(scenario: Scenario) -> list[str]:
    stated = () if callable(scenario.equations) else scenario.equations
    on_totals = scenario.totals.equations if scenario.totals and scenario.records else ()
    solved = (f"solved for {name}, {own}" for name, own in scenario.unknowns.items())
    return [*stated, *solved, *(f"on the totals, {text}" for text in on_totals)]


def ledger_tables(entries: Sequence[LedgerEntry]) -> list[Table]:
    """Inputs and sources come with figures. A sheet's own rows and columns have a place only."""
    groups: dict[str, list[LedgerEntry]] = defaultdict(list)
    for entry in entries:
        is_input = entry.place.startswith("inputs.") and entry.use in ("used", "source")
        own = entry.use if entry.use in ("converted", "left out") else "given"
        groups[f"input {entry.use}" if is_input else own].append(entry)
    given = groups["given"]
    inputs = [
        [e.name, _figure(e.value, 10), pretty(e.unit), e.detail] for e in groups["input used"]
    ]
    sources = [
        [e.name, e.detail, _figure(e.divisor, 4), _figure(e.u, 4) or "by record", pretty(e.unit)]
        for e in groups["input source"]
    ]
    return [
        *_table(
            "What was given",
            ["Where", "What", "Use", "How"],
            [[e.place, e.name, e.use, e.detail] for e in given],
            "llll",
        ),
        *_table("Inputs", ["Input", "Value", "Unit", "It is"], inputs, "lrll"),
        *_table("Sources", ["Source", "Stated as", "Divisor", "u", "Unit"], sources, "llrrl"),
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
    """What `check` finds. `outputs` has each one's linear estimate and u, for one reading."""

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
        document.equations += shown_equations(self.scenario) if self.scenario else ()
        document.body += ledger_tables(self.ledger)
        rows = [
            [
                name,
                *(f"{x:.7g}" if isinstance(x, float) else pretty(x or "") for x in found.values()),
            ]
            for name, found in self.outputs.items()
        ]
        document.body += _table("Outputs", ["Output", "Estimate", "Linear u", "Unit"], rows, "lrrl")
        document.notes += self.notes
        left_out = sum(entry.use == "left out" for entry in self.ledger)
        found = [counted(len(self.warnings), "warning")] * bool(self.warnings)
        found += [f"{counted(left_out, 'item')} left out"] * bool(left_out)
        rest = f", with {' and '.join(found)}" if found else ". Nothing is left out or in doubt"
        document.conclusions.append(Line(f"It can be evaluated{rest}."))
        return document

    def to_dict(self) -> dict[str, Json]:
        """What `--json` prints."""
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


T = TypeVar("T")


class Outputs(Generic[T]):
    """Lets a result be indexed by the names of its outputs."""

    outputs: Mapping[str, T]

    def __getitem__(self, name: str) -> T:
        if name not in self.outputs:
            raise KeyError(str(unknown("output", name, self.outputs)))
        return self.outputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Shown):
    """A result says what it holds, and builds its own document and figures."""

    kind: ClassVar[str]  # a label for files and programs

    title: str
    trials: int
    warnings: tuple[str, ...]
    scenario: Scenario
    settings: Settings
    options: Mapping[str, object] = field(default_factory=dict)  # asked beyond the scenario

    @property
    @abstractmethod
    def verdict(self) -> str: ...

    @abstractmethod
    def _content(self) -> dict[str, Any]: ...

    @abstractmethod
    def _dataset(self) -> "xr.Dataset": ...

    @abstractmethod
    def _describe(self, document: Document) -> None: ...

    @abstractmethod
    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        """Each one that has a Monte Carlo summary, by a name for it."""

    def _fallbacks(self) -> Iterator[tuple[str, str]]:
        """What was estimated plainly though that was not asked for, and why."""
        return ((name, mc.estimator.fallback) for name, mc in self._quantities())

    @property
    def most_trials(self) -> int:
        """`trials` is the least that any quantity took."""
        return max([self.trials, *(mc.trials for _, mc in self._quantities())])

    @abstractmethod
    def panels(self) -> Iterator[Panel]: ...

    @abstractmethod
    def table(self) -> "pd.DataFrame":
        """What a CSV file holds."""

    def stored_dataset(self) -> "xr.Dataset":
        """What a netCDF file holds."""
        return self.to_xarray()

    @property
    def product(self) -> Scenario:
        """What a .toml file holds."""
        return self.scenario

    @property
    def as_run(self) -> Scenario:
        """The scenario that repeats this result."""
        return self._with_site(replace(self.settings, trials=self.trials))

    def _with_site(self, run: Settings) -> Scenario:
        scenario, records = replace(self.scenario, run=run), self.scenario.records
        if records is None or records.middle is None:
            return scenario
        totals = replace(scenario.totals or Totals(), timezone=records.timezone)
        if records.site and records.skipped is None:  # perhaps as the data's own scenario had it
            totals = replace(totals, night="keep")
        return replace(scenario, site=records.site, totals=totals)

    @property
    def heading(self) -> dict[str, str | float]:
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
        """How each input and source was read, and what was left out."""
        return ledger_of(self.scenario)

    def document(self) -> Document:
        scenario, records = self.scenario, self.scenario.records
        document = Document(self.title or "Uncertainty evaluation", warnings=self.warnings)
        document.equations += shown_equations(scenario)
        document.notes += [*scenario.notes, *(records.notes if records else ())]
        document.appendix += ledger_tables(self.ledger)
        self._describe(document)
        is_sobol = self.settings.sampler == "sobol"
        points = "scrambled Sobol' points" if is_sobol else "Monte Carlo trials"
        trials = " to ".join(f"{n:,}" for n in sorted({self.trials, self.most_trials}))
        document.notes.append(f"{trials} {points}, seed {self.settings.seed}.")
        document.notes.append(estimator_note(self.settings, self._fallbacks()))
        return document

    def to_dict(self) -> dict[str, Json]:
        """What `--json` prints."""
        content = {
            **self.heading,
            "warnings": self.warnings,
            **self._content(),
            "ledger": self.ledger,
        }
        return {key: plain(value) for key, value in content.items()}

    def to_xarray(self) -> "xr.Dataset":
        """Summaries only, and no samples."""
        lines = (" ".join(warning.splitlines()) for warning in self.warnings)
        return self._dataset().assign_attrs(self.heading, warnings="\n".join(lines))

    def plot(self, figure: str | None = None) -> "Figure":
        """All the figures of this result together, or the one named."""
        from mcunc.report.drawing import draw

        return draw(list(self.panels()), figure)
