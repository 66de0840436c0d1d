"""Write results as JSON, CSV and netCDF files. A file is written completely or not at all."""

import importlib.metadata
import json
import os
import platform
import re
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mcunc.base.errors import InputError
from mcunc.base.version import __version__
from mcunc.io.cf import conforming, netcdf_library
from mcunc.io.scenarios import scenario_text
from mcunc.model.scenario.records import COLUMN_ATTRIBUTE
from mcunc.model.scenario.scenario import can_be_written
from mcunc.report.result import Checked, Evaluation

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@contextmanager
def _removed_on_termination(draft: Path) -> Iterator[None]:
    """Within this context, delete the file `draft` if SIGTERM or SIGHUP ends the process.

    Python runs no `finally` clause on these signals. Nothing is done outside the main thread, or if
    the program has set its own handler for the signal.
    """

    def terminate(number: int, _: object) -> None:
        with suppress(OSError):
            draft.unlink()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (n for n in signal.Signals if n.name in ("SIGTERM", "SIGHUP")):
                if signal.getsignal(number) == signal.SIG_DFL:
                    restore.callback(signal.signal, number, signal.signal(number, terminate))
        yield


@contextmanager
def whole_or_nothing(path: Path) -> Iterator[Path]:
    """Provide a temporary file to write in a `with` statement, and afterwards move it to `path`.

    After an exception, the temporary file is deleted and `path` is left as it was. An OSError is
    raised again as an InputError.
    """
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    with _removed_on_termination(draft):
        try:
            if target.exists():
                draft.touch(0o600)  # A private file must stay private while it is written.
            yield draft
            if target.exists():
                # The system may have no groups, or may forbid the change.
                with suppress(OSError, AttributeError):
                    os.chown(draft, -1, target.stat().st_gid)
                with suppress(OSError):
                    shutil.copymode(target, draft)
            draft.replace(target)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written: {error.strerror or error}. Choose another folder or "
                "file name"
            ) from None
        finally:
            with suppress(OSError):
                draft.unlink()


def require_writable(path: Path) -> None:
    """Raise InputError unless a file can be written at `path`.

    An empty file is created and deleted in the folder, because permissions alone can mislead.
    """
    if path.exists() and not path.is_file():
        raise InputError(
            f"{path}: is not a file, but a folder or a device. Give a file name for the output"
        )
    if not path.resolve().parent.is_dir():
        raise InputError(
            f"{path}: the folder {path.parent} does not exist. Create the folder, or choose another"
        )
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(13, "it is read-only")
        with _removed_on_termination(
            trial := path.resolve().with_name(f".{uuid.uuid4().hex[:12]}")
        ):
            trial.touch()
            trial.unlink()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Choose another folder or file name"
        ) from None


def versions() -> dict[str, str]:
    """Return the versions of mcunc, Python and the libraries that affect the numbers."""
    libraries = {
        name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "pvlib")
    }
    return {"mcunc": __version__, "python": platform.python_version(), **libraries}


def provenance(result: Evaluation, folder: Path | None = None) -> dict[str, Any]:
    """Return what is needed to reproduce a result, as a dict with three keys.

        scenario   The scenario as TOML text. It is None for a network of stations, or if the
                   scenario holds Python code that cannot be written as text.
        versions   The versions of mcunc, Python and the numerical libraries.
        checksums  The SHA-256 of each data file.

    The TOML text names data files relative to `folder`, or without folders if `folder` is None.
    """
    if result.kind == "network":  # its stations have their own scenarios
        return {"scenario": None, "versions": versions(), "checksums": result.checksums}
    scenario, records = result.as_run, result.scenario.records
    text = scenario_text(scenario, folder) if can_be_written(scenario) else None
    return {
        "scenario": text,
        "versions": versions(),
        "checksums": dict(records.checksums) if records else {},
    }


def json_text(result: Evaluation | Checked, folder: Path | None = None) -> str:
    """Return a result as JSON text.

    For an uncertainty evaluation, the text also has what is needed to repeat it: the scenario, the
    software versions and the checksums of the data files. Paths of data files are written relative
    to `folder`, where the text will be saved.
    """
    about = provenance(result, folder) if isinstance(result, Evaluation) else {}
    return json.dumps({**result.to_dict(), **about}, indent=2, allow_nan=False) + "\n"


def _as_text(cell: Any) -> Any:
    """Return a CSV cell in a form that a spreadsheet program will not run as a formula.

    A text like "=A1+1" gets an apostrophe in front.
    """
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-=+@]|[\t\r]", cell) else cell


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write the DataFrame `frame` as a CSV file, with times in ISO 8601 form and in UTC.

    The DataFrame is modified in place.
    """
    for name in frame.columns:
        if frame[name].dtype.kind == "M":
            times = frame[name].to_numpy()
            unit = "s" if np.all(times == times.astype("datetime64[s]")) else "ms"
            frame[name] = np.datetime_as_string(times, unit, "UTC")  # type: ignore[call-overload]
        elif frame[name].dtype.kind in "OU":
            frame[name] = frame[name].map({cell: _as_text(cell) for cell in frame[name].unique()})
    frame.rename(columns=_as_text).to_csv(path, index=False, lineterminator="\n")


def write_netcdf(result: Evaluation, path: Path, folder: Path | None) -> None:
    """Write a result as a netCDF file, with its scenario, versions and checksums as attributes.

    The stored scenario names its data files relative to `folder`, unless the netCDF file holds the
    data itself.
    """
    dataset = result.stored_dataset()
    holds_data = any(COLUMN_ATTRIBUTE in variable.attrs for variable in dataset.variables.values())
    about = provenance(result, None if holds_data else folder)
    stored = {key: json.dumps(about[key]) for key in ("versions", "checksums")}
    write_dataset(dataset.assign_attrs(stored, scenario=about["scenario"] or ""), path)


def write_dataset(dataset: "xr.Dataset", path: Path) -> None:
    """Write a Dataset as netCDF-4, following the CF conventions."""
    dataset = conforming(dataset)
    dataset.attrs |= {
        "Conventions": "CF-1.10",
        "source": f"mcunc {__version__}",
        "title": dataset.attrs.get("title") or "Uncertainty evaluation",
        "history": f"Written by mcunc {__version__}",
    }
    try:
        with netcdf_library():
            dataset.to_netcdf(path, engine="netcdf4", format="NETCDF4")
    except RuntimeError as error:  # how the library reports a full disk or an illegal name
        raise OSError(str(error)) from None
