import pytest
from playwright.sync_api import expect

from tests.app.web.served import Served, chromium


@pytest.fixture(scope="package")
def served(tmp_path_factory):
    server = Served(tmp_path_factory.mktemp("served"), "--no-browser")
    yield server
    assert server.stop() == (0, "Keep this window open. Ctrl-C stops it.\n")


@pytest.fixture(scope="package")
def window(served):
    """One for all the tests, as each new one takes a second; and what has gone wrong in it."""
    expect.set_options(timeout=30_000)
    with chromium() as browser:
        if browser is None:
            pytest.skip("chromium is not on the PATH")
        page, faults, own = browser.new_context().new_page(), [], (served.url, "data:", "blob:")
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda said: "Policy" in said.text and faults.append(said.text))
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        yield page, faults


@pytest.fixture
def page(served, window):
    """The start page on a laptop. No script may fail, and nothing may be asked of another site."""
    page, faults = window
    faults.clear()
    page.set_viewport_size({"width": 1366, "height": 768})
    page.goto(served.url)
    yield page
    page.goto(served.url + "icon.svg")
    page.evaluate("localStorage.clear()")
    assert faults == []
