"""What can be said of a scenario that is still being typed."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from mcunc.base import fields, limits
from mcunc.base.errors import InputError
from mcunc.equations.expression import canonical, is_name, parse, split_equation
from mcunc.io.examples import examples_folder, resolved
from mcunc.io.reach import confined
from mcunc.io.scenarios.reading import Loader, parse_toml
from mcunc.radiometry.models import Model, find_model
from mcunc.scenario.ledger import LedgerEntry
from mcunc.system.assembly import ledger_of

Draft = Mapping[str, Any]  # the keys of a scenario file, of which any may be wrong
_CONSTANTS = ("pi", "π")
_MOST_ALONE = 50  # inputs that are read one by one


def within(folder: Path) -> AbstractContextManager[None]:
    return confined(folder, examples_folder())


def require_short(text: str) -> None:
    if len(text) > limits.SCENARIO_BYTES:
        raise InputError(f"is larger than the limit of {limits.SCENARIO_BYTES // 10**6} MB")


def read_draft(text: str) -> dict[str, Any]:
    require_short(text)
    return parse_toml(text.removeprefix("\ufeff"))


def _model(draft: Draft) -> Model | None:
    return find_model(draft["model"]) if "model" in draft else None


def _included(draft: Draft, folder: Path) -> Iterator[str]:
    for name in fields.texts("include", draft.get("include", ())):
        with within(folder):
            yield from Loader(instruments=True).file(resolved(name, folder)).inputs


def names_in(draft: Draft, folder: Path) -> dict[str, Any] | None:
    """The `inputs` that the equations take, those `lacking`, and the equations' `results`.

    `balances` counts the equations that define no name. It is None while one cannot be read.
    """
    try:
        model = _model(draft)
        texts = [model.equation] if model else []
        texts += fields.texts("equations", draft.get("equations", ()))[: limits.EQUATIONS]
        stated = {canonical(name): name for name in fields.table("inputs", draft.get("inputs", {}))}
        elsewhere = {*_included(draft, folder), *_CONSTANTS} - stated.keys()
        unknowns = list(map(canonical, fields.table("unknowns", draft.get("unknowns", {}))))
        used: dict[str, None] = {}
        results, balances = list(unknowns), 0
        for text in texts:
            left, right = split_equation(text)
            name = canonical(left)
            is_balance = not is_name(name) or bool(unknowns and name in (*stated, *results))
            taken = (*(parse(left).names if is_balance else ()), *parse(right).names)
            used |= {name: None for name in taken if name not in results and name not in elsewhere}
            results += [name] * (not is_balance)
            balances += is_balance
    except InputError:
        return None
    optional = model.defaults if model else {}
    return {
        "inputs": [stated.get(name, name) for name in used],
        "lacking": [name for name in used if name not in stated and name not in optional],
        "results": list(dict.fromkeys(results)),
        "balances": balances,
    }


def ledger_so_far(draft: Draft) -> list[LedgerEntry]:
    """Of each input that can be read on its own, while the whole cannot."""
    entries: list[LedgerEntry] = []
    with suppress(InputError):
        units = model.units if (model := _model(draft)) else {}
        for name, entry in [*fields.table("inputs", draft.get("inputs", {})).items()][:_MOST_ALONE]:
            if isinstance(entry, Mapping) and name in units:
                entry = {"unit": units[name], **entry}
            with suppress(InputError):
                alone = {"inputs": {name: entry}, "outputs": [name]}
                entries += ledger_of(Loader().document(alone, Path()))
    return entries
