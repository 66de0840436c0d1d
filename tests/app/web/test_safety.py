"""Who is let in, what a posted scenario may read, and what is left at exit."""

import importlib.util
import json
import os
import shlex
import signal
import socket
import sys
import time
from urllib.parse import urlsplit

import pytest

from mcunc.base import limits
from tests.app.web.served import Served, budget, new_draft, of_the_page

pytestmark = of_the_page
READING = 'equations = ["y = 2*x"]\n[inputs.x]\nvalue = 1\nu = 0.1\n'
LONG = budget(READING + "[run]\ntrials = 1e10\n")
ENDLESS = budget(READING + "[run]\ntrials = 1e12\n")


def test_only_its_own_page_with_the_token_is_let_in(served):
    port, token = served.address.port, served.address.path
    assert served.address.hostname == "127.0.0.1" and len(token) > 32
    assert served.request("about").status == 200
    own = {"Host": f"localhost:{port}", "Origin": f"http://localhost:{port}"}
    assert served.request("about", headers=own).status == 200
    for path in ("/", "/about", "/main.js", f"{token[:-2]}/about", "/%C3%A9/about"):
        assert served.request(path).status == 403, path
    for headers in (
        {"Host": f"lab.example:{port}"},
        {"Host": f"127.0.0.1.lab.example:{port}"},
        {"Origin": "https://lab.example"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Origin": "null"},
    ):
        assert served.request("about", headers=headers).status == 403, headers
        assert served.request("draft", "POST", "{}", headers).status == 403, headers
    assert "default-src 'none'" in served.request("").headers["Content-Security-Policy"]
    for path in ("../app.py", "%2e%2e/app.py", "saved/..%2Fapp.py"):
        assert served.request(path).status == 404, path


def test_a_scenario_reaches_only_its_own_files_and_the_examples(served, write):
    private, table = write("private.toml", READING), write("private.csv", "n,x\n1,2\n2,3\n")
    draft, other = new_draft(), new_draft()
    served.upload(draft, "own.toml", READING)
    served.upload(other, "theirs.toml", READING)
    chained = 'equations = ["z = w"]\ninputs.w.from = {}\n'
    included = 'equations = ["z = x"]\ninclude = [{}]\n'
    series = 'equations = ["z = x"]\ninputs.x.column = "x"\ndata = {{ axis = "n", files = {} }}\n'
    served.upload(draft, "link.toml", chained.format(json.dumps(str(private))))
    for form, name in (
        *((form, str(private)) for form in (chained, included)),
        (chained, f"../{other}/theirs.toml"),
        (chained, "link.toml"),
        (chained, str(private.with_name("absent.toml"))),
        (series, str(table)),
        (series, str(table.with_name("*.csv"))),
        (series, "../*/*"),
    ):
        said = served.task(budget(form.format(json.dumps(name))), draft=draft)
        assert "out of reach" in said["problems"][0]["message"], name
    for subject in (
        {"kind": "file", "name": str(private)},
        {"kind": "station", "files": [str(table)], "options": {"class": "A"}},
        {
            "kind": "station",
            "files": ["example:station-day"],
            "options": {"class": "A", "ghi_calibration": str(private)},
        },
    ):
        assert "out of reach" in served.task(subject, draft=draft)["problems"][0]["message"]
    for name in ('"own.toml"', '"example:pyranometer"'):
        assert "answer" in served.task(budget(chained.format(name)), draft=draft)
    typed = served.post("draft", draft=draft, text=included.format(json.dumps(str(private))))
    assert json.load(typed)["names"] is None


def test_the_page_cannot_choose_where_the_work_is_done(served):
    said = served.task(budget(READING + "[run]\nworkers = 3\n"))
    assert '"workers"' in said["problems"][0]["message"]
    about = json.load(served.request("about"))
    assert not {"scheduler", "workers"} & {*about["station"], *about["settings"]}


@pytest.mark.parametrize(
    "name", ["../a.csv", "a/b.csv", "a\\b.csv", ".hidden", "nul.txt", "a" * 300]
)
def test_an_upload_is_one_plain_file(served, name):
    draft = new_draft()
    assert "rename the file" in json.load(served.upload(draft, name, "1"))["error"]
    assert json.load(served.request(f"files/{draft}"))["files"] == []


def test_an_upload_past_the_limit_is_refused_before_it_is_sent(served):
    size = {"Content-Length": limits.UPLOAD_BYTES + 1}
    response = served.request(f"files/{new_draft()}?name=a.csv", "PUT", headers=size)
    assert (response.status, "limit of 500 MB" in json.load(response)["error"]) == (413, True)


@pytest.mark.parametrize(
    "body",
    ["", "[]", '{"draft": NaN}', '{"subject": {"kind": "x"}}', "[" * 10**5, b"\xff"],
    ids=len,
)
def test_a_malformed_request_is_told_so(served, body):
    for path in ("task", "draft"):
        assert served.request(path, "POST", body).status == 400


def begun(server, subject):
    """A job that a worker has taken. It goes on until this is closed."""
    response = server.post("task", draft=new_draft(), subject=subject, want="answer")
    assert any(b"ledger" in line for line in response)
    return response


def test_a_long_job_blocks_nothing_and_ends_when_the_page_hangs_up(served):
    for _ in range(5):  # more than there can be workers
        with begun(served, LONG) as job:
            assert any(json.loads(line)["progress"] < 0.5 for line in job)
            assert served.task(budget(READING))["answer"]["outputs"][0]["value"] == 2


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_it_opens_a_browser_and_ctrl_c_ends_a_long_job_and_removes_the_uploads(tmp_path):
    (folder := tmp_path / "temporary").mkdir()
    opened = tmp_path / "opened"
    note = f"import sys; open({str(opened)!r}, 'w').write(sys.argv[1])"
    server = Served(folder, BROWSER=shlex.join([sys.executable, "-c", note, "%s"]))
    try:
        assert server.upload(new_draft(), "a.csv", "1,2").status == 200
        assert [path.name for path in folder.rglob("*.csv")] == ["a.csv"]
        assert {path.stat().st_mode & 0o077 for path in folder.iterdir()} == {0}
        job = begun(server, ENDLESS)
        deadline = time.monotonic() + 60
        while not (opened.exists() and opened.read_text()):
            assert time.monotonic() < deadline, "the browser was not started"
            time.sleep(0.05)
        # Others can read a command line, so that address is not the token, and works once.
        ticket = urlsplit(opened.read_text()).path
        assert server.request(ticket).headers["Location"] == server.address.path != ticket
        assert server.request(ticket).status == 403
    finally:
        status, messages = server.stop(signal.SIGINT)
    job.close()
    assert (status, "Traceback" in messages, list(folder.iterdir())) == (0, False, [])


def test_a_port_in_use_is_named(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, messages = command("serve", "--no-browser", "--port", taken.getsockname()[1])
    assert (status, "is in use. Choose another port" in messages) == (2, True)


def test_without_the_extra_it_says_how_to_get_it(command, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    status, _, messages = command("serve")
    assert (status, 'pip install ".[web]"' in messages) == (2, True)
