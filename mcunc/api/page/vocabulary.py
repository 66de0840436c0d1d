"""What a form may offer: the shapes, classes, models, options and examples that there are."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, get_type_hints

from mcunc.api.page.evaluating import STUDIES
from mcunc.base.options import declared, flag_of
from mcunc.distributions.named import DISTRIBUTIONS, SIZE_KEYS
from mcunc.io import examples
from mcunc.radiometry.instruments import CLASSES, TYPES
from mcunc.radiometry.models import MODELS
from mcunc.scenario.options import RunOptions
from mcunc.scenario.settings import STORED_KEYS, Settings
from mcunc.scenario.shorthand import SOURCE_KEYS
from mcunc.scenario.source import Source

_KINDS: dict[object, str] = {bool: "flag", Sequence: "list", Mapping: "pairs"}


def options_of(table: type, keys: Collection[str] | None = None) -> dict[str, dict[str, Any]]:
    """Those that have a flag, so that a command line can repeat what the form did."""
    return {
        key: {
            "about": option.about,
            "flag": option.flag or flag_of(key),
            "kind": "choice" if choices else _KINDS.get(kind, "text"),
            "choices": choices,
            "form": option.metavar,
        }
        for key, (option, kind, choices) in declared(table).items()
        if option.flag is not None and (keys is None or key in keys)
    }


def _examples() -> list[dict[str, str]]:
    shipped = sorted(examples.shipped().items())
    return [
        {"name": name, "title": examples.title_of(path), "file": path.name}
        for name, path in shipped
        if path.parent.name != "data"
    ]


def vocabulary() -> dict[str, Any]:
    hints = get_type_hints(Source)
    settings = options_of(RunOptions, STORED_KEYS)
    return {
        "shapes": {name: {"sizes": d.sizes, "needs": d.needs} for name, d in DISTRIBUTIONS.items()},
        "sizes": SIZE_KEYS,
        "source_keys": SOURCE_KEYS,
        "source_lists": [key for key in SOURCE_KEYS if "Sequence" in str(hints[key])],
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
