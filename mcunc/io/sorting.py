"""Whether a file holds data, or a budget in any of its forms."""

from contextlib import suppress
from pathlib import Path

from mcunc.base import limits
from mcunc.base.errors import NO_BUDGET, InputError, topic_of
from mcunc.io import loading
from mcunc.io.records.components import COMPONENTS
from mcunc.io.records.files import opened
from mcunc.io.scenarios import parse_toml
from mcunc.io.tables.text import decode, read_bytes
from mcunc.model.scenario.records import Data

_BUDGET_SUFFIXES = (".toml", ".json", ".yaml", ".yml", ".um")


def _is_station(path: Path) -> bool:
    with suppress(InputError):
        _, file, _ = next(opened(Data([str(path)])))
        has_irradiance = any(file.identify(name, Data()).columns for name in COMPONENTS)
        return has_irradiance and file.stamps() is not None
    return False


def holds_data(name: str | Path) -> bool:
    """Return True if the file or glob `name` holds measured data, and False for a budget.

    A table is a budget sheet if it has a budget's headings, and no times with irradiances.
    """
    is_pattern = not Path(name).exists() and bool(set("*?[") & set(str(name)))
    path = Path(name) if is_pattern else loading.locate(name)
    if path.suffix.lower() in _BUDGET_SUFFIXES or not (is_pattern or path.is_file()):
        return False
    if is_pattern or (loading.is_sheet(path) and path.stat().st_size > limits.SHEET_BYTES):
        return True
    if loading.is_sheet(path) and _is_station(path):
        return True
    if not (loading.is_sheet(path) or loading.peer_of(path) or path.suffix.lower() == ".nc"):
        with suppress(InputError):
            return not parse_toml(decode(read_bytes(path, limits.SCENARIO_BYTES)))
        return True
    try:
        loading.load(path)
    except InputError as error:
        return topic_of(error) == NO_BUDGET
    return False
