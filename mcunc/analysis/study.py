"""The base class for the results of fits and of analyses such as `mcunc.sweep`."""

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
    """The base class for the result of a fit, or of an analysis such as `mcunc.sweep`.

    `finding` is the conclusion in a few sentences, and `dataset` holds the numerical results. Each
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
        """The measurement's description, with the Monte Carlo settings that repeat this result."""
        # The number of trials is the one that the user asked for, if any. The actual number may
        # differ from one evaluation to the next.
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
    """Return an error that states `problem`, and asks the user to select sources of uncertainty.

    `action` is the advice, like "name the largest ones". The message adds that the option --source
    does this.
    """
    # The web page cannot select sources, so it refers the user to the command line.
    message = Remark(
        f"{problem}. {action[0].upper()}{action[1:]} with --source (in Python, sources=)"
    )
    remedy = Remedy(f"to {action}, use the command line or Python", "source")
    return InputError(message.asking(f"{problem}.", remedy))


def require_studiable(scenario: Scenario, study: str, *, series: bool = False) -> None:
    """Raise InputError if the command named `study`, such as "sweep", cannot handle `scenario`.

    A scenario with a least-squares fit is always refused. A scenario with a series of data records
    is refused unless `series` is true.
    """
    if scenario.fit is not None or (scenario.records is not None and not series):
        needs = "has no [fit] table" if series else "is a single measurement, with no [data] table"
        raise InputError(
            f'{scenario.file or "the scenario"}: the command "mcunc {study}" needs a scenario '
            f'that {needs}. Use another scenario, or evaluate this one with "mcunc run"'
        )
