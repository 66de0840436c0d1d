"""Evaluate a scenario for the web page, and list the choices that the page's forms offer."""

from collections.abc import Callable, Mapping
from typing import Any, get_type_hints

from mcunc.analysis.bounds.evaluate import find_bounds
from mcunc.analysis.shapes import compare_shapes
from mcunc.analysis.sweep import sweep_points
from mcunc.app.api.evaluating import prepared, propagate
from mcunc.app.api.studies import each_row, read_instruments, study, target
from mcunc.app.page.stations import fields_of, form_fields
from mcunc.base import fields
from mcunc.io.paths import shipped, title_of
from mcunc.io.scenarios import scenario_text
from mcunc.model.distributions.named import DISTRIBUTIONS, SIZE_KEYS, TWO_PIECE
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import STORED_KEYS, DataOptions, RunOptions, Settings
from mcunc.model.scenario.shorthand import SOURCE_KEYS
from mcunc.model.scenario.source import Source
from mcunc.montecarlo.scheduling import RunProgress
from mcunc.radiometry.instruments import CLASSES, TYPES
from mcunc.radiometry.models import MODELS
from mcunc.report.result import Checked, Evaluation

__all__ = ["Checked", "Evaluation", "RunProgress", "Scenario", "evaluate", "prepared"]

STUDIES = ("sweep", "shapes", "bounds", "target", "each")
Progress = Callable[[float], None]


def evaluate(scenario: Scenario, command: Mapping[str, Any], progress: Progress) -> Evaluation:
    """Evaluate a scenario as the command line would.

    `command` holds the command's "name" ("run" by default) and its arguments. `progress` is called
    with the fraction of the work that is done.
    """
    name = fields.choice("command", command.get("name", "run"), ("run", *STUDIES))
    run = {"progress": progress}
    if name == "sweep":
        return study(sweep_points, scenario, run, stated=fields.table("axes", command.get("axes")))
    if name == "shapes":
        return study(compare_shapes, scenario, run)
    if name == "bounds":
        return study(find_bounds, scenario, run, as_text=scenario_text)
    if name == "each":
        table = read_instruments(command["table"])
        return study(each_row, scenario, run, table=table, labels=command["labels"], common={})
    if name == "target":
        return target(scenario, command["expanded"], progress=progress)
    return propagate(scenario, progress=progress)


def _examples() -> list[dict[str, str]]:
    return [
        {"name": name, "title": title_of(path), "file": path.name}
        for name, path in sorted(shipped().items())
        if path.parent.name != "data"
    ]


def _distribution_keys(name: str) -> dict[str, Any]:
    """Return the fields that the web form shows when the user chooses the distribution `name`.

    For example, the entry "sizes" lists the ways to state the uncertainty, like "u" or
    "half_width".
    """
    # "factored" lists the sizes that also need a coverage factor or a coverage probability. "needs"
    # lists the distribution's required parameters, and "may_have" its optional parameters.
    named = DISTRIBUTIONS[name]
    factored = named.sizes if name == TWO_PIECE else ("expanded",)
    return {
        "sizes": named.sizes,
        "factored": factored,
        "needs": named.needs,
        "may_have": named.may_have,
    }


def _field_kind(hint: str) -> str:
    if "Sequence" in hint:
        return "either" if hint.startswith("float") else "numbers"
    return "flag" if "bool" in hint else "scalar"


def vocabulary() -> dict[str, Any]:
    """Return the choices for the web page's forms, such as distributions, models and examples."""
    hints = get_type_hints(Source)
    settings = fields_of(RunOptions, STORED_KEYS)
    return {
        "shapes": {name: _distribution_keys(name) for name in DISTRIBUTIONS},
        "sizes": SIZE_KEYS,
        "source_keys": {key: _field_kind(str(hints[key])) for key in SOURCE_KEYS},
        "station": form_fields("station"),
        "calibration": form_fields("calibration"),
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
