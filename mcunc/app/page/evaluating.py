"""What a form may offer: the shapes, classes, models, options and examples that there are.

The evaluations that the page offers, each as the command of its name does it.
"""

from collections.abc import Callable, Mapping
from typing import Any, get_type_hints

from mcunc.analysis.shapes import compare_shapes
from mcunc.analysis.sweep import sweep_points
from mcunc.app.api.evaluating import prepared, propagate
from mcunc.app.api.studies import study, target
from mcunc.app.page.stations import fields_of, station_fields
from mcunc.base import fields
from mcunc.io import paths as examples
from mcunc.model.distributions.named import DISTRIBUTIONS, SIZE_KEYS, TWO_PIECE
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import STORED_KEYS, DataOptions, RunOptions, Settings
from mcunc.model.scenario.shorthand import SOURCE_KEYS
from mcunc.model.scenario.source import Source
from mcunc.radiometry.instruments import CLASSES, TYPES
from mcunc.radiometry.models import MODELS
from mcunc.report.result import Checked, Evaluation

__all__ = ["Checked", "Evaluation", "Scenario", "evaluate", "prepared"]

STUDIES = ("sweep", "shapes", "target")
Progress = Callable[[float], None]


def evaluate(scenario: Scenario, asked: Mapping[str, Any], progress: Progress) -> Evaluation:
    """`asked` has the command's `name`, and its own arguments."""
    name = fields.choice("command", asked.get("name", "run"), ("run", *STUDIES))
    run = {"progress": progress}
    if name == "sweep":
        return study(sweep_points, scenario, run, stated=fields.table("axes", asked.get("axes")))
    if name == "shapes":
        return study(compare_shapes, scenario, run)
    if name == "target":
        return target(scenario, asked["expanded"], progress=progress)
    return propagate(scenario, progress=progress)


def _examples() -> list[dict[str, str]]:
    shipped = sorted(examples.shipped().items())
    return [
        {"name": name, "title": examples.title_of(path), "file": path.name}
        for name, path in shipped
        if path.parent.name != "data"
    ]


def _shape(name: str) -> dict[str, Any]:
    """`factored` are the sizes that go with a k or a coverage."""
    own = DISTRIBUTIONS[name]
    factored = own.sizes if name == TWO_PIECE else ("expanded",)
    return {"sizes": own.sizes, "factored": factored, "needs": own.needs, "may_have": own.may_have}


def _kind(hint: str) -> str:
    if "Sequence" in hint:
        return "either" if hint.startswith("float") else "numbers"
    return "flag" if "bool" in hint else "scalar"


def vocabulary() -> dict[str, Any]:
    hints = get_type_hints(Source)
    settings = fields_of(RunOptions, STORED_KEYS)
    return {
        "shapes": {name: _shape(name) for name in DISTRIBUTIONS},
        "sizes": SIZE_KEYS,
        "source_keys": {key: _kind(str(hints[key])) for key in SOURCE_KEYS},
        "station": station_fields(),
        "data": fields_of(DataOptions),
        "classes": CLASSES,
        "types": TYPES,
        "models": {
            name: {"equation": model.equation, "units": model.units, "defaults": model.defaults}
            for name, model in MODELS.items()
        },
        "studies": STUDIES,
        "settings": {k: o | {"default": getattr(Settings(), k)} for k, o in settings.items()},
        "examples": _examples(),
    }
