"""`mcunc serve` in a process of its own, and requests to it as the page makes them."""

import http.client
import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import quote, urlsplit

import pytest

from tests.helpers import ROOT

# One process has the server and the browser, for all the tests that use them.
of_the_page = pytest.mark.xdist_group("page")
_FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@contextmanager
def chromium():
    """The system's own, or None."""
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        yield program and playwright.chromium.launch(executable_path=program, args=_FLAGS.split())


def budget(text):
    return {"kind": "budget", "name": "budget.toml", "text": text}


def new_draft():
    return secrets.token_hex(8)


class Served:
    """Its temporary files are in `folder`."""

    def __init__(self, folder, *flags, **variables):
        self.folder = folder
        self.process = subprocess.Popen(
            [sys.executable, "-m", "mcunc", "serve", "--port", "0", *flags],
            env={**os.environ, "PYTHONPATH": str(ROOT), "TMPDIR": str(folder), **variables},
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.url = self.process.stdout.readline().split()[-1]
        self.address = urlsplit(self.url)

    def request(self, path, method="GET", body=None, headers=()):
        """A path that starts with a slash has no token."""
        connection = http.client.HTTPConnection("127.0.0.1", self.address.port, timeout=120)
        whole = path if path.startswith("/") else self.address.path + path
        connection.request(method, whole, body, {"Connection": "close", **dict(headers)})
        return connection.getresponse()

    def post(self, path, **content):
        return self.request(path, "POST", json.dumps(content))

    def upload(self, draft, name, content):
        return self.request(f"files/{draft}?name={quote(name)}", "PUT", content)

    def task(self, subject, want="answer", draft=None, **more):
        """All that is said, in one table."""
        response = self.post("task", draft=draft or new_draft(), subject=subject, want=want, **more)
        return {key: value for line in response for key, value in json.loads(line).items()}

    def stop(self, number=signal.SIGINT):
        """Its status and its messages. The pipes close only once the workers have ended too."""
        self.process.send_signal(number)
        messages = self.process.communicate(timeout=20)[1]
        return self.process.returncode, messages
