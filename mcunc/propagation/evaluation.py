"""What every result has: its provenance, its forms as data, and ways to show itself."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np

from mcunc.base.errors import unknown
from mcunc.base.version import FORMAT, __version__
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

T = TypeVar("T")


def plain(value: Any) -> Any:
    """Lists, dicts, text and numbers, as JSON holds them. What is not finite is None."""
    if isinstance(value, float | np.floating):
        return float(value) + 0.0 if math.isfinite(value) else None
    if is_dataclass(value):
        public = (entry.name for entry in fields(value) if not entry.name.startswith("_"))
        return {name: plain(getattr(value, name)) for name in public}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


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
class Evaluation:
    kind: ClassVar[str]

    title: str
    trials: int
    warnings: tuple[str, ...]
    _scenario: Scenario
    _settings: Settings

    def _content(self) -> dict[str, Any]:
        raise NotImplementedError

    def _dataset(self) -> "xr.Dataset":
        raise NotImplementedError

    def _table(self) -> Any:
        """The DataFrame that a CSV file holds."""
        return self._dataset().to_dataframe().reset_index()

    def _heading(self) -> dict[str, Any]:
        settings = self._settings
        return {
            "format": FORMAT,
            "version": __version__,
            "kind": self.kind,
            "title": self.title,
            "seed": settings.seed,
            "trials": self.trials,
            "coverage": settings.coverage,
            "sampler": settings.sampler,
            "interval": settings.interval,
        }

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        content = {**self._heading(), "warnings": self.warnings, **self._content()}
        return plain(content)  # type: ignore[no-any-return]

    def to_xarray(self) -> "xr.Dataset":
        """Summaries only, and no samples."""
        return self._dataset().assign_attrs(self._heading(), warnings="\n".join(self.warnings))

    def plot(self, figure: str | None = None) -> "Figure":
        """All the figures of this result together, or the one named."""
        from mcunc.display.figures import draw

        return draw(self, figure)

    def __repr__(self) -> str:
        from mcunc.display.terminal import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from mcunc.display.page import notebook_html

        return notebook_html(self)
