"""What a program written against mcunc can rely on, as plain data.

`python -m tests.release.survey COMMIT.json` records it for a release. A record is never rewritten.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import shlex
import sys
import tempfile
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

import mcunc
from mcunc.cli.main import run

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
    "sensitivity photodiode",
    'fit example:thermometer "b = y1 + y2*(t - 20)"',
    "calibrate example:calibration-day --signal V",
    "collector example:collector-test --area 2",
    "mismatch example:photodiode-response direct --error spectrum=2%:100",
)


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        run(words)
    return out.getvalue()


def signatures():
    """Each public name's arguments: how they are passed, and their defaults."""
    found = {}
    for name in mcunc.__all__:
        thing = getattr(mcunc, name)
        is_called = callable(thing) and name != "InputError"
        parameters = inspect.signature(thing).parameters.values() if is_called else ()
        found[name] = [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in parameters
        ]
    return found


def flags():
    commands = re.findall(r"(?m)^  ([a-z]+) ", printed("--help"))
    listed = {c: set(re.findall(r"(?m)^  (--[-a-z]+)", printed(c, "--help"))) for c in commands}
    for flag in [flag for flag in listed["station"] if flag.startswith("--ghi-")]:
        listed["station"] |= {flag.replace("ghi", other) for other in ("dni", "dhi")}
    return {command: sorted(own) for command, own in listed.items()}


def key_paths(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}/{key}"
            yield from key_paths(item, f"{path}/{key}") if key != "checksums" else ()  # by path
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, path)


def written(line):
    """The JSON's keys, the CSV's columns, and the netCDF's variables and attributes."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("two.toml").write_text(TWO_OUTPUTS)
        words = [*shlex.split(line), "--trials", "2000", "--out", "r.csv", "--out", "r.nc"]
        keys = set(key_paths(json.loads(printed(*words, "--json"))))
        with xr.open_dataset("r.nc") as dataset:
            variables, attributes = sorted(map(str, dataset.variables)), sorted(dataset.attrs)
        columns = Path("r.csv").read_text().partition("\n")[0].split(",")
    return {"json": sorted(keys), "csv": columns, "netcdf": variables, "attributes": attributes}


def attribute_paths(value, path="", depth=4):
    if isinstance(value, list | tuple | Mapping):
        items = value.values() if isinstance(value, Mapping) else value
        for item in list(items)[:1]:
            yield from attribute_paths(item, f"{path}[]", depth)
    elif dataclasses.is_dataclass(value) and depth:
        for name in (name for name in dir(value) if not name.startswith("_")):
            yield f"{path}.{name}"
            if name not in ("samples", "bounds"):
                yield from attribute_paths(getattr(value, name), f"{path}.{name}", depth - 1)


def attributes():
    few = {"trials": 2000}
    objects = {
        "scenario": mcunc.load("habte-chain"),
        "series scenario": mcunc.load("station-series"),
        "reading": mcunc.propagate(tomllib.loads(TWO_OUTPUTS), **few),
        "series": mcunc.propagate("station-series", **few),
        "station": mcunc.station("example:station-day", "A", **few),
        "fit": mcunc.fit("example:thermometer", "b = y1 + y2*(t - 20)", **few),
        "calibration": mcunc.calibrate("example:calibration-day", signal="V", **few),
        "collector": mcunc.collector("example:collector-test", 2, **few),
        "mismatch": mcunc.mismatch("example:photodiode-response", "direct", **few),
    }
    return {name: sorted(set(attribute_paths(thing))) for name, thing in objects.items()}


def keywords():
    """The options that each function's annotations offer."""
    found = {}
    for name in mcunc.__all__:
        if inspect.isfunction(function := getattr(mcunc, name)):
            declared = [*typing.get_overloads(function), function][0].__annotations__.get("options")
            tables = typing.get_args(declared)
            keys = [key for table in tables for key in table.__annotations__]
            found[name] = [*inspect.signature(function).parameters, *keys]
    return found


def streams():
    """The first draws of every shape, and of each way in which a source gets its stream."""
    upstream = mcunc.Scenario("R = r", {"r": mcunc.Normal(8, u="1%")})
    chained = {"equations": "y = 1/R", "inputs": {"R": {"from": upstream}}}
    inputs = {
        "normal": mcunc.Normal(1, u=1),
        "t": mcunc.StudentT(1, u=1, dof=4),
        "rectangular": mcunc.Rectangular(1, half_width=1),
        "triangular": mcunc.Triangular(1, half_width=1),
        "arcsine": mcunc.Arcsine(1, half_width=1),
        "trapezoid": mcunc.Trapezoid(1, half_width=1, beta=0.5),
        "curvilinear": mcunc.CurvilinearTrapezoid(1, half_width=1, d=0.2),
        "lognormal": mcunc.Lognormal(1, u=0.3),
        "gamma": mcunc.Gamma(1, u=0.3),
        "exponential": mcunc.Exponential(1),
        "truncated": mcunc.TruncatedNormal(1, u=1, bounds=[0, 2]),
        "empirical": mcunc.Empirical([1, 2, 4, 8]),
        "first": mcunc.Readings([1, 2, 4, 8]),
        "second": mcunc.Readings([2, 1, 5, 7]),
    }
    shapes = mcunc.Scenario(
        (),
        inputs,
        outputs=list(inputs),
        correlations=[mcunc.Correlation(("normal", "arcsine"), 0.5)],
        groups=[mcunc.Group(["first", "second"])],
    )
    stored = Path(__file__).parents[1] / "format-1"
    included = {"include": str(stored / "fit.toml"), "equations": "b = y1 + 10*y2"}
    scenarios = {"shapes": shapes, "chained object": chained, "included": included}
    scenarios |= {n: n for n in ("habte-chain", "class-a-pyranometer", "budget-sheet")}
    scenarios["series"] = "station-series"
    found = {}
    for name, scenario in scenarios.items():
        for sampler in ("random", "sobol"):
            result = mcunc.propagate(scenario, trials=256, seed=7, sampler=sampler)
            for output in result:
                draws = result[output].samples.values
                found[f"{name}, {sampler}: {output}"] = draws.reshape(-1, 256)[-1, :3].tolist()
    return found


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (signatures, keywords, flags, attributes, streams)}
    parts["written"] = {line: written(line) for line in LINES}
    entries = (
        f'"{name}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(item)}" for key, item in part.items())
        + "\n}"
        for name, part in parts.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(entries) + "\n}\n")
