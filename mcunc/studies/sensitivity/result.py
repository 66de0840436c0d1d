"""The result of a sensitivity study, and its tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from mcunc.base.plain import plain
from mcunc.base.rounding import percent, rounded
from mcunc.display.document import Blocks, Table
from mcunc.display.style import Panel
from mcunc.studies.sensitivity.figures import sensitivity_panels
from mcunc.studies.study import Study
from mcunc.system.system import Labelled


@dataclass(frozen=True)
class Index(Labelled):
    first: float
    total: float
    first_error: float
    total_error: float
    share: float  # of the variance, by the linear budget


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Study):
    kind: ClassVar[str] = "sensitivity"

    indices: Mapping[str, Mapping[str, Sequence[Index]]]  # by output, then "source" or "input"

    def _content(self) -> dict[str, Any]:
        outputs = {
            name: plain(self[name]) | {"sobol": by["source"], "sobol_by_input": by["input"]}
            for name, by in self.indices.items()
        }
        return {**super()._content(), "outputs": outputs}

    def _blocks(self) -> Blocks:
        for name, found in self.indices.items():
            levels = {"Source": found["source"]}
            if len(found["input"]) < len(found["source"]):
                levels["Input"] = found["input"]
            for heading, indices in levels.items():
                rows = [
                    [
                        index.label,
                        percent(index.share),
                        f"{rounded(100 * index.first, 1)} ± {100 * index.first_error:.1f} %",
                        f"{rounded(100 * index.total, 1)} ± {100 * index.total_error:.1f} %",
                    ]
                    for index in sorted(indices, key=lambda index: -index.total)
                ]
                title = f"Sobol' indices of {name} by {heading.lower()}, with their standard errors"
                yield Table(
                    title, [heading, "Linear share", "First order", "Total"], rows, "lrrr", brief=30
                )

    def panels(self) -> Iterator[Panel]:
        return sensitivity_panels(self.to_xarray())
