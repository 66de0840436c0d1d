"""The result of a spectral mismatch, and its figure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from mcunc.display.document import Blocks
from mcunc.display.style import SERIES, Axes, Panel, label, legend
from mcunc.report.figures import quantity_panels
from mcunc.report.tables import evaluation_blocks
from mcunc.spectral.curves import CURVES
from mcunc.studies.study import Study


def _spectra(dataset: Any, axes: Axes) -> None:
    for (key, name), style in zip(CURVES.items(), SERIES, strict=False):
        values, text = dataset[name].values, key.replace("_", " ").capitalize()
        axes.plot(dataset["wavelength"], values / values.max(), linewidth=0.9, label=text, **style)
    label(axes, "Wavelength", "Relative to its peak", "nm", "fraction")
    legend(axes)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mismatch(Study):
    kind: ClassVar[str] = "mismatch"
    json_fields = ("integrals",)

    integrals: Mapping[str, float]

    def _blocks(self) -> Blocks:
        return evaluation_blocks("M", self["M"])

    def panels(self) -> Iterator[Panel]:
        yield Panel("spectra", "Spectra and responses", partial(_spectra, self.dataset))
        if self["M"].gum.u > 1e-12:
            yield from quantity_panels("M", self["M"])
