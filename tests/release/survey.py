"""List the names, flags and keys that mcunc offers today, as plain data.

`python -m tests.release.survey COMMIT.json` records those that the manual names. They are what a
program may rely on. A record is made once for each release.
"""

import contextlib
import inspect
import io
import itertools
import json
import re
import shlex
import sys
import tempfile
import typing
from pathlib import Path

import xarray as xr

import mcunc
from mcunc.app.cli.main import run
from tests.helpers import ROOT

TWO_OUTPUTS = """
equations = ["a = x*y", "b = x/y"]
outputs = { a = { limits = [0, 7] }, b = {} }
inputs = { x = { value = 2, u = 0.1 }, y = { readings = [3.1, 2.9, 3.0, 3.2, 2.8] } }
"""
LINES = (
    "run two.toml",
    "run station-series",
    "station example:station-day --class A",
    "sweep beam Z=60,95",
    "shapes photodiode",
    "bounds photodiode --source R.calibration",
    "sensitivity photodiode",
    "target calibration-needed --expanded 3.3%",
    'fit example:thermometer "b = y1 + y2*(t - 20)"',
    "calibrate example:calibration-day --signal V",
    "collector example:collector-test --area 2",
    "mismatch example:photodiode-response direct --error spectrum=2%:100",
)


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        run(words)
    return out.getvalue()


def arguments():
    """Return the arguments that each public name takes by position, and those it takes by name."""
    offered = {}
    for name in mcunc.__all__:
        thing = getattr(mcunc, name)
        is_called = callable(thing) and not name.endswith(("Error", "Warning", "Result"))
        parameters = inspect.signature(thing).parameters.values() if is_called else ()
        by_name = [
            p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        ]
        if inspect.isfunction(thing):
            overloads = typing.get_overloads(inspect.unwrap(thing))
            declared = [*overloads, thing][0].__annotations__.get("options")
            by_name += [key for table in typing.get_args(declared) for key in table.__annotations__]
        positional = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
        offered[name] = {"positional": positional, "keywords": by_name}
    return offered


def flags():
    commands = re.findall(r"(?m)^  ([a-z]+) ", printed("--help"))
    listed = {c: set(re.findall(r"(?m)^  (--[-a-z]+)", printed(c, "--help"))) for c in commands}
    for flag in [flag for flag in listed["station"] if flag.startswith("--ghi-")]:
        listed["station"] |= {flag.replace("ghi", other) for other in ("dni", "dhi")}
    return {command: sorted(names) for command, names in listed.items()}


def key_paths(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}/{key}"
            yield from key_paths(item, f"{path}/{key}") if key != "checksums" else ()
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, path)


def written(line):
    """Return the JSON's keys, the CSV's columns and the netCDF's variables for a command line."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("two.toml").write_text(TWO_OUTPUTS)
        words = [*shlex.split(line), "--trials", "2000", "--out", "r.csv", "--out", "r.nc"]
        keys = set(key_paths(json.loads(printed(*words, "--json"))))
        with xr.open_dataset("r.nc") as dataset:
            variables = sorted(map(str, dataset.variables))
        columns = Path("r.csv").read_text().partition("\n")[0].split(",")
    return {"json": sorted(keys), "csv": columns, "netcdf": variables}


def code_in(*pages):
    """Return the words and flags that these pages of the manual set as code."""
    text = "\n".join(path.read_text() for page in pages for path in (ROOT / "docs").glob(page))
    code = " ".join(re.findall(r"(?s)```.*?```|`.*?`", text))
    return set(re.findall(r"--[-a-z]+|\w+", code))


def is_documented_key(path, words):
    """A key of the JSON is named in the manual, or it is the name of an output or a period."""
    keys = path.split("/")
    return keys[-1] in words and all(
        key in words or parent in ("outputs", "coefficients", "totals")
        for parent, key in itertools.pairwise(keys)
    )


def is_documented_column(name, words):
    """The manual describes the columns of a series for an output G or GHI, and totals by day."""
    ending = name.partition("_")[2].replace("all", "day")
    return name == "time" or f"G_{ending}" in words or f"GHI_{ending}" in words


def record():
    """Return the part of today's interface that the manual names."""
    words, file_words = code_in("*.md"), code_in("output-files.md")
    words |= {word[2:].replace("-", "_") for word in words if word.startswith("--")}
    words -= {"records", "warnings", "ledger", "shares", "chain"}  # never named as arguments
    files = {}
    for line in LINES:
        forms = written(line)
        files[line] = {"json": [key for key in forms["json"] if is_documented_key(key, file_words)]}
        for form in ("csv", "netcdf") if "station" in line else ():
            files[line][form] = [x for x in forms[form] if is_documented_column(x, file_words)]
    return {
        "arguments": {
            name: {
                "positional": taken["positional"][:2],  # the manual passes no more by position
                "keywords": [key for key in taken["keywords"] if key in words],
            }
            for name, taken in arguments().items()
        },
        "flags": {
            command: [flag for flag in names if flag[2:].replace("-", "_") in words]
            for command, names in flags().items()
        },
        "written": files,
    }


if __name__ == "__main__":
    entries = (
        f'"{name}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(item)}" for key, item in part.items())
        + "\n}"
        for name, part in record().items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(entries) + "\n}\n")
