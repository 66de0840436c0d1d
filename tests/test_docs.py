"""Every command and snippet in the README and the manual is run, a page at a time and in order."""

import importlib.util
import os
import re
import shlex
import subprocess
import sys
import types
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest

import mcunc
from mcunc.app.cli.main import read_arguments
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_line(line, command):
    """What a line printed. Lines that install or take minutes are only checked to exist."""
    program, *words = shlex.split(line, comments=True)
    if program == "make":
        subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
    elif program == "python":
        assert importlib.util.find_spec(words[1])
    elif program == "pip":
        assert words in (["install", "."], ["install", ".[web]"])  # see the test of the wheel
    elif words[0] == "serve":  # which runs until Ctrl-C; see tests/web
        read_arguments("serve", words[1:])
    elif program == "echo":
        Path(words[-1]).write_text(words[0], encoding="utf-8")
    else:
        assert program == "mcunc"
        target = words[-1] if ">" in words else None
        words = [ROOT / word if word.startswith("scenarios/") else word for word in words]
        status, output, messages = command(*(words[:-2] if target else words))
        assert status == 0, f"{line}\n{messages}"
        if target:
            Path(target).write_text(output, encoding="utf-8")
        return " ".join(output.split())
    return ""


class Queue(str):
    """An address, which a Client accepts as it does a cluster."""

    def scale(self, jobs):
        assert jobs > 0


@pytest.fixture
def local_queue(monkeypatch):
    @contextmanager
    def cluster(**_):
        from distributed import LocalCluster

        with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local:
            yield Queue(local.scheduler_address)

    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=cluster))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page, command, write, local_queue, capsys):
    text, printed, names = page.read_text(encoding="utf-8"), "", {}
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text):
        if language == "sh":
            printed = " ".join(run_line(line, command) for line in block.splitlines())
        elif language == "text":
            assert [
                line for line in block.splitlines() if " ".join(line.split()) not in printed
            ] == []
        elif language in ("csv", "yaml", "ini"):
            assert mcunc.load(write(block.split()[1], block)).warnings == ()
        elif language == "toml":
            assert mcunc.propagate(write(block.split()[1], block), trials=1000).warnings == ()
        else:
            assert language == "python"
            exec(block, names)
            printed = " ".join(capsys.readouterr().out.split())
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        headings = (
            re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8")) if anchor else [""]
        )
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"(?m)^::: mcunc\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"))
    assert sorted([*listed, "__version__"]) == sorted(mcunc.__all__)


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    code = "import mcunc; print(mcunc.__file__); "
    code += "mcunc.save(mcunc.propagate('station-series'), 'r.html')"
    # A new installation compiles its kernels, which is quicker without the optimiser.
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site"), "NUMBA_OPT": "0"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, check=True
    )
    assert Path(done.stdout.decode().strip()).is_relative_to(tmp_path / "site")
    assert (tmp_path / "r.html").stat().st_size > 10**4
    static = [path.relative_to(ROOT) for path in (ROOT / "mcunc/app/web/static").rglob("*.*")]
    assert static and all((tmp_path / "site" / path).is_file() for path in static)
