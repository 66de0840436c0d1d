import gc
import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from mcunc.app.cli.main import run

os.environ["MPLBACKEND"] = "agg"
os.environ["SOURCE_DATE_EPOCH"] = "1700000000"  # reports are compared, also across midnight
# The tests' matrices are small, and idle BLAS threads spin on the other workers' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The collector would otherwise spend its time walking the libraries' many objects.
gc.set_threshold(50_000, 20, 20)
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real measurements in ../shared/data are not part of the repository")
    return folder


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file in a scratch folder, which becomes the current one."""
    monkeypatch.chdir(tmp_path)

    def write(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def command(write, capsys, monkeypatch):
    """Runs a command line, and gives its status, its output and its messages."""
    monkeypatch.setenv("COLUMNS", "80")

    def command(*words):
        status = run([str(word) for word in words])
        return status, *capsys.readouterr()

    return command


@pytest.fixture
def as_json(command):
    def as_json(*words):
        status, output, messages = command(*words, "--json")
        assert status == 0 or (words[0] == "each" and status in (1, 3)), messages  # a verdict
        return json.loads(output)

    return as_json
