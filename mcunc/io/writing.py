"""Results as JSON, CSV and netCDF. A file is written whole or not at all."""

import importlib.metadata
import json
import os
import platform
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mcunc.base.errors import InputError
from mcunc.base.version import __version__
from mcunc.io.cf import conforming
from mcunc.io.reach import dropped_folder
from mcunc.io.scenarios.writing import scenario_text
from mcunc.propagation.evaluation import Evaluation
from mcunc.propagation.ledger import Checked

if TYPE_CHECKING:
    import xarray as xr


@contextmanager
def whole_or_nothing(path: Path) -> Iterator[Path]:
    """A place beside `path` to write to, which replaces it only if all goes well."""
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        if target.exists():
            draft.touch(0o600)  # what was private stays so while it is written
        yield draft
        if target.exists():
            with suppress(OSError, AttributeError):  # not every system has groups, or lets us
                os.chown(draft, -1, target.stat().st_gid)
            with suppress(OSError):
                shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def require_writable(path: Path) -> None:
    """Found out by trying, since permissions do not tell the whole story."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a file that can be replaced; give a file's name")
    if not path.resolve().parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(13, "it is read-only")
        trial = path.resolve().with_name(f".{uuid.uuid4().hex[:12]}")
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def versions() -> dict[str, str]:
    libraries = {
        name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "pvlib")
    }
    return {"mcunc": __version__, "python": platform.python_version(), **libraries}


def provenance(result: Evaluation) -> dict[str, Any]:
    """What it takes to reproduce a result. A Python function cannot be stored."""
    scenario, records = result.as_run, result.scenario.records
    text = None if callable(scenario.equations) else scenario_text(scenario, dropped_folder())
    return {
        "scenario": text,
        "versions": versions(),
        "checksums": dict(records.checksums) if records else {},
    }


def json_text(result: Evaluation | Checked) -> str:
    about = provenance(result) if isinstance(result, Evaluation) else {}
    return json.dumps({**result.to_dict(), **about}, indent=2, allow_nan=False) + "\n"


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-=+@]|[\t\r]", cell) else cell


def write_csv(result: Evaluation, path: Path) -> None:
    frame = result.table()
    for name in frame.columns:
        if frame[name].dtype.kind == "M":
            times = frame[name].to_numpy()
            unit = "s" if np.all(times == times.astype("datetime64[s]")) else "ms"
            frame[name] = np.datetime_as_string(times, unit, "UTC")  # type: ignore[call-overload]
        elif frame[name].dtype.kind in "OU":
            frame[name] = frame[name].map({cell: _as_text(cell) for cell in frame[name].unique()})
    frame.rename(columns=_as_text).to_csv(path, index=False, lineterminator="\n")


def write_netcdf(result: Evaluation, path: Path) -> None:
    about = provenance(result)
    stored = {key: json.dumps(about[key]) for key in ("versions", "checksums")}
    write_dataset(
        result.stored_dataset().assign_attrs(stored, scenario=about["scenario"] or ""), path
    )


def write_dataset(dataset: "xr.Dataset", path: Path) -> None:
    dataset = conforming(dataset)
    dataset.attrs |= {
        "Conventions": "CF-1.10",
        "source": f"mcunc {__version__}",
        "title": dataset.attrs.get("title") or "Uncertainty evaluation",
        "history": f"Written by mcunc {__version__}",
    }
    try:
        dataset.to_netcdf(path, engine="netcdf4", format="NETCDF4")
    except RuntimeError as error:  # how the library reports a full disk or an illegal name
        raise OSError(str(error)) from None
