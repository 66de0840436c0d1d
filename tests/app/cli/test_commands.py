"""The command line, as a user meets it."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import mcunc
from mcunc.app.cli.main import COMMANDS
from mcunc.io.paths import text_of
from tests.helpers import ROOT

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")


def process(*words, **environment):
    line = [sys.executable, "-m", "mcunc", *words]
    return subprocess.run(line, capture_output=True, env={**os.environ, **environment}, check=False)


def test_the_pyranometer_as_promised(command):
    status, output, messages = command("run", ROOT / "scenarios" / "pyranometer.toml")
    words = " ".join(output.split())
    assert (status, messages) == (0, "")
    assert "673.0 to 729.6 674." in words and "result: (701 ± 28) W/m²" in words
    assert (
        "not validated to two significant digits" in words
        and "Cause: dividing by R skews G" in words
    )


def test_json_has_the_keys_of_the_contract(as_json):
    found = as_json("run", "pyranometer", "--trials", "1e4")
    g = found["outputs"]["G"]
    for block, keys in (
        (found, "format version title seed trials coverage sampler warnings outputs"),
        (g["gum"], "value u dof k U low high u_second_order budget"),
        (g["gum"]["budget"][0], "input source distribution u sensitivity contribution share"),
        (g["mc"], "mean u median skewness excess_kurtosis symmetric shortest error failed"),
        (g["mc"]["error"], "mean u low high"),
        (g["validation"], "digits delta linear d_low d_high reason verdict"),
    ):
        assert set(keys.split()) <= set(block)
    assert (found["trials"], g["gum"]["dof"]) == (10_000, None)


@pytest.mark.parametrize(
    ("flags", "status"),
    [([], 1), (["--digits", "1"], 0), (["--trials", "1000", "--estimator", "plain"], 3)],
)
def test_validate_gives_the_verdict_as_its_status(flags, status, command):
    assert command("validate", "pyranometer", *flags)[0] == status


@pytest.mark.parametrize("suffix", [".json", ".nc"])
def test_a_result_is_reproduced_from_its_own_file(suffix, as_json):
    first = as_json("run", "pyrheliometer", "--seed", "7", "--set", "V=5000", "--out", f"r{suffix}")
    assert as_json("run", f"r{suffix}")["outputs"] == first["outputs"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rnu"], 'did you mean "run"'),
        (["run"], "SCENARIO"),
        (["run", "pyranomter"], 'did you mean "pyranometer"'),
        (["run", "nowhere/pyranometer.toml"], "no such file"),
        (["run", "pyranometer", "--trails", "5"], 'did you mean "--trials"'),
        (["run", "pyranometer", "--trials", "1.5"], "whole number"),
        (["run", "pyranometer", "--trials", "10"], "too few"),
        (["run", "pyranometer", "--trials", "1e20"], "whole number from"),
        (["run", "pyranometer", "--coverage", "95"], "0.95 for 95 %"),
        (["run", "pyranometer", "--set", "r=1"], 'did you mean "R"'),
        (["run", "pyranometer", "--out", "a.docx"], "must end in"),
        (["run", "pyranometer", "--trials", "1e12", "--out", "nowhere/a.json"], "does not exist"),
        (["station", "example:station-day", "--class", "A", "--site", "-95,10"], "latitude"),
        (["fit", "example:thermometer"], "then the equation"),
    ],
)
def test_mistakes_get_one_message(words, message, command):
    status, output, messages = command(*words)
    assert (status, output, messages.count("\n")) == (2, "", 1)
    assert message in messages


def test_an_input_is_never_overwritten(write, command):
    sheet, data = (
        write("budget.csv", text_of("budget-sheet")),
        write("day.csv", text_of("station-day")),
    )
    for words in (
        ["run", sheet, "--out", "./budget.csv"],
        ["station", "d*.csv", "--class", "A", "--out", data],
    ):
        status, _, message = command(*words)
        assert status == 2 and "would be overwritten" in message
    assert sheet.read_text(encoding="utf-8") == text_of("budget-sheet")


def test_a_folder_that_cannot_be_written_is_found_before_the_computing(command, monkeypatch):
    def denied(*_):  # a folder's mode would not stop root
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "touch", denied)
    status, _, message = command("run", "pyranometer", "--trials", "1e12", "--out", "a.json")
    assert status == 2 and message.startswith(
        "mcunc: a.json: cannot be written: Permission denied."
    )


def test_a_failed_write_leaves_the_old_file(write, monkeypatch):
    def cut_short(result, path):
        path.write_text("half")
        raise KeyboardInterrupt

    old = write("a.csv", "old")
    monkeypatch.setattr("mcunc.io.writing.write_csv", cut_short)
    with pytest.raises(KeyboardInterrupt):
        mcunc.save(mcunc.propagate("pyranometer", trials=1000), old)
    assert [path.read_text() for path in old.parent.iterdir()] == ["old"]


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS)])
def test_help_fits_the_screen_and_imports_no_numerical_library(words):
    done = process(
        *words, "--help", PYTHONPROFILEIMPORTTIME="1", COLUMNS="80", PYTHONIOENCODING="ascii"
    )
    assert done.returncode == 0
    assert not any(name in done.stderr for name in (b"numpy", b"scipy", b"pandas", b"numba"))
    assert max(map(len, done.stdout.splitlines())) <= 80


def test_a_console_without_our_signs():
    done = process("run", "pyranometer", "--trials", "1e4", PYTHONIOENCODING="ascii")
    assert b"(701 +/- 28) W/m^2" in done.stdout and b"uV" in done.stdout
    assert b"\x1b" not in done.stdout and done.stderr == b""


@posix_only
def test_a_closed_pipe_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "mcunc", "run", "pyranometer", "--trials", "1e4"]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@posix_only
def test_a_long_run_shows_progress_and_ctrl_c_ends_it_cleanly(tmp_path):
    ours, theirs = os.openpty()
    line = [
        sys.executable,
        "-m",
        "mcunc",
        "run",
        "pyranometer",
        "--trials",
        "2e10",
        "--out",
        tmp_path / "a.json",
    ]
    with subprocess.Popen(
        line,
        stderr=theirs,
        env={**os.environ, "TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as running:
        os.close(theirs)
        seen = b""
        while b"Monte Carlo" not in seen:
            seen += os.read(ours, 1024)
        running.send_signal(signal.SIGINT)
        assert running.wait(30) == 130
    os.close(ours)
    assert list(tmp_path.iterdir()) == []


def test_an_installation_that_cannot_hold_the_kernel_cache(tmp_path):
    shutil.copytree(
        ROOT / "mcunc", tmp_path / "mcunc", ignore=shutil.ignore_patterns("__pycache__")
    )
    (
        tmp_path / "mcunc" / "montecarlo" / "__pycache__"
    ).touch()  # unlike a mode, this stops root too
    line = [sys.executable, "-m", "mcunc", "run", ROOT / "scenarios" / "pyranometer.toml", "--json"]
    environment = {
        **os.environ,
        "HOME": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
    }
    environment.pop("NUMBA_CACHE_DIR", None)
    done = subprocess.run(line, capture_output=True, env=environment, cwd=tmp_path, check=True)
    assert json.loads(done.stdout)["outputs"] == mcunc.propagate("pyranometer").to_dict()["outputs"]
    assert os.name != "posix" or list(Path(tmp_path / "home").rglob("*.nbc"))


def test_the_public_names_are_there():
    assert all(getattr(mcunc, name) for name in mcunc.__all__)


def summed_rows(write, count, data, **source):
    """A scenario whose total is nearly normal, as it sums `count` independent errors."""
    times = pd.date_range("2024-06-01", periods=count, freq="min", tz="UTC")
    write("rows.csv", pd.DataFrame({"time": times, "x": 100.0}).to_csv(index=False))
    x = {"column": "x", "effect": "random", **source}
    stated = {"equations": "y = x", "inputs": {"x": x}, "data": {"files": "rows.csv", **data}}
    mcunc.save(mcunc.load(stated), "a.toml")


@pytest.mark.parametrize("data", [{"time": False}, {"stamp": "end"}])
@pytest.mark.parametrize(("distribution", "status"), [("arcsine", 1), ("normal", 0)])
def test_validate_counts_rows_and_records(data, distribution, status, write, command):
    """An arcsine's 95 % interval is ±1.41 u, so the linear ±1.96 u of each row is far too wide."""
    summed_rows(write, 100, data, distribution=distribution, u=2)
    seen, output, _ = command("validate", "a.toml", "--digits", "1", "--trials", "2e4", "--json")
    total = json.loads(output)["outputs"]["y"]["totals"]["all"][0]
    assert (total["validation"]["verdict"], seen) == ("validated", status)


def test_a_flag_that_would_change_a_sheets_numbers_is_not_ignored(command):
    status, _, message = command("run", "budget-sheet", "--missing", "0")
    assert status == 2 and "not to an uncertainty budget" in message
