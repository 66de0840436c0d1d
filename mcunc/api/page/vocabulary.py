"""What a form may offer: the shapes, classes, models, options and examples that there are."""

from typing import Any, get_type_hints

from mcunc.api.page.evaluating import STUDIES
from mcunc.api.page.options import fields_of
from mcunc.api.page.stations import station_fields
from mcunc.distributions.named import DISTRIBUTIONS, SIZE_KEYS, TWO_PIECE
from mcunc.io import examples
from mcunc.radiometry.instruments import CLASSES, TYPES
from mcunc.radiometry.models import MODELS
from mcunc.scenario.options import DataOptions, RunOptions
from mcunc.scenario.settings import STORED_KEYS, Settings
from mcunc.scenario.shorthand import SOURCE_KEYS
from mcunc.scenario.source import Source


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
