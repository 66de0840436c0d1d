import pytest
from playwright.sync_api import expect

from tests.web.served import Served, chromium


@pytest.fixture(scope="package")
def served(tmp_path_factory):
    server = Served(tmp_path_factory.mktemp("served"), "--no-browser")
    yield server
    assert server.stop() == (0, "Keep this window open. Ctrl-C stops it.\n")


@pytest.fixture(scope="package")
def browser():
    expect.set_options(timeout=30_000)
    with chromium() as started:
        yield started or pytest.skip("chromium is not on the PATH")


@pytest.fixture
def page(served, browser):
    """The start page on a laptop. No script may fail, and nothing may be asked of another site."""
    faults = []
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda said: "Policy" in said.text and faults.append(said.text))
        own = (served.url, "data:", "blob:")
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(served.url)
        yield page
    assert faults == []
