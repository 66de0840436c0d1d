"""How a scenario was read, as tables; and the result of checking one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mcunc.base.errors import counted
from mcunc.base.plain import Json, plain
from mcunc.base.version import FORMAT, __version__
from mcunc.display.document import Document, Line, Table, pretty
from mcunc.display.shown import Shown
from mcunc.scenario.ledger import LedgerEntry
from mcunc.scenario.scenario import Scenario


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
