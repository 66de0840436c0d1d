"""What every result has: its provenance, its forms as data, and ways to show itself."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from mcunc.base.errors import unknown
from mcunc.base.plain import Json, plain
from mcunc.base.version import FORMAT, __version__
from mcunc.display.document import Document
from mcunc.display.shown import Shown
from mcunc.display.style import Panel
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.report.ledger import ledger_tables, shown_equations
from mcunc.report.tables import estimator_note
from mcunc.scenario.ledger import LedgerEntry
from mcunc.scenario.records import Totals
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings
from mcunc.system.assembly import ledger_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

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
        from mcunc.display.figures import draw

        return draw(list(self.panels()), figure)
