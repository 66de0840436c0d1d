"""The base class for the result of a fit, or of a study such as a sweep over an input's values."""

import json
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from mcunc.base.errors import InputError, Remark, Remedy
from mcunc.model.scenario.scenario import Scenario, checksums_of
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.output import OutputResult
from mcunc.report.datasets import without_budget
from mcunc.report.document import Blocks, Document, Line, pretty
from mcunc.report.result import Evaluation, Outputs
from mcunc.validation.verdict import worst

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


MOST_CURVES = 4  # the most output quantities that are plotted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Evaluation, Outputs[OutputResult]):
    """The base class for the result of a fit, or of a study that evaluates a scenario many times.

    `finding` is the conclusion in a few sentences, and `dataset` holds the numbers behind it. Each
    subclass supplies its own tables and plots for the report.
    """

    json_fields: ClassVar[tuple[str, ...]] = ()  # the subclass's fields that are written to JSON

    finding: str
    outputs: Mapping[str, OutputResult] = field(default_factory=dict)
    notes: Sequence[str] = ()
    dataset: "xr.Dataset"
    rows: "pd.DataFrame | None" = None  # the table for a CSV file; None derives it from `dataset`

    @property
    def verdict(self) -> str:
        """The least favourable verdict (JCGM 101 clause 8) of any output quantity.

        "not validated" is worse than "undecided", which is worse than "validated".
        """
        return worst(output.validation.verdict for output in self.outputs.values())

    @property
    def as_run(self) -> Scenario:
        """The measurement's description, with the Monte Carlo settings that repeat this result.

        The number of trials is the one that the user asked for, if any. The actual number may
        differ between the evaluations of one study.
        """
        return self._with_site(self.settings)

    @abstractmethod
    def _blocks(self) -> Blocks:
        """Yield the tables and lines that make up the body of the report."""

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        return ((name, output.mc) for name, output in self.outputs.items())

    def _describe(self, document: Document) -> None:
        document.body += self._blocks()
        document.notes += map(pretty, self.notes)
        document.conclusions.append(Line(pretty(self.finding)))

    def _content(self) -> dict[str, Any]:
        records = self.scenario.records
        return {
            "finding": self.finding,
            "notes": [*self.scenario.notes, *self.notes, *(records.notes if records else ())],
            "options": self.options,
            **({"outputs": self.outputs} if self.outputs else {}),
            **{key: getattr(self, key) for key in self.json_fields},
        }

    def _dataset(self) -> "xr.Dataset":
        files = json.dumps(checksums_of(self.scenario))  # for a report made from the Dataset
        return self.dataset.assign_attrs(finding=self.finding, source_files=files)

    def table(self) -> "pd.DataFrame":
        """Return the table that is written to a CSV file."""
        return without_budget(self.dataset) if self.rows is None else self.rows.copy()


def choose_sources(problem: str, action: str) -> InputError:
    """Return an error that states a `problem`, and asks the user to choose a study's sources.

    `action` is a phrase like "name the largest ones". The web page cannot choose sources, so it
    refers the user to the command line.
    """
    message = Remark(
        f"{problem}. {action[0].upper()}{action[1:]} with --source (in Python, sources=)"
    )
    remedy = Remedy(f"to {action}, use the command line or Python", "source")
    return InputError(message.asking(f"{problem}.", remedy))


def require_studiable(scenario: Scenario, study: str, *, series: bool = False) -> None:
    """Raise InputError if a command such as "sweep" cannot handle this kind of measurement.

    `study` is the command's name. No such command accepts a least-squares fit. `series` says
    whether the command accepts a series of data records.
    """
    if scenario.fit is not None or (scenario.records is not None and not series):
        needs = "has no [fit] table" if series else "is a single measurement, with no [data] table"
        raise InputError(
            f'{scenario.file or "the scenario"}: the command "mcunc {study}" needs a scenario '
            f'that {needs}. Use another scenario, or evaluate this one with "mcunc run"'
        )
