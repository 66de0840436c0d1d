"""Every kind of result, in every form."""

import html
import io
import json
import os
import re
import shlex
import shutil
import subprocess
from contextlib import chdir, redirect_stdout
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import mcunc
from mcunc.app.cli.main import COMMANDS, run
from tests.helpers import refused
from validation import synthetic

LINES = {
    name: f"{name} {c.example}"
    for name, c in COMMANDS.items()
    if name not in ("examples", "validate", "check", "serve")
}
LINES |= {
    "series": "run station-series",
    "joint": "run two-pyrheliometers",
    "spectrum": "run spectroradiometer",
}
LINES |= {"indoor": "calibrate example:indoor-cycles --method indoor --reference-responsivity 8.6"}
LINES |= {"axes": "sweep habte-field V=4000,8000 R.calibration=1%,2%"}
NASTY = '=<b>"A&B"</b> $x^$ [red]_\x1b[2J<script>document.title="run"</script>'
# A page forbids scripts, so it is measured from a page that frames it.
MEASURE = """<script>onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll('iframe')].map(({contentDocument: page}) => ({
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth, title: page.title,
  heading: page.querySelector('h1').textContent, first: page.querySelector('section').innerText,
  cut: [...page.querySelectorAll('.scroll')].filter(t => t.scrollWidth > t.clientWidth).length,
  images: [...page.images].map(image => image.naturalWidth),
  foreign: page.querySelectorAll('script, b, link, [src]:not([src^=data])').length})))</script>"""
FRAME = '<iframe src="{}" style="width:{}px;height:800px;border:0"></iframe>'
# One process writes the reports, for all the tests that read them.
of_the_reports = pytest.mark.xdist_group("reports")


def in_browser(width, *pages):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not on the PATH")
    frames = (FRAME.format(page.resolve().as_uri(), width) for page in pages)
    Path("frame.html").write_text(MEASURE + "".join(frames))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    line = [
        browser,
        *flags.split(),
        f"--user-data-dir={Path('profile').resolve()}",
        Path("frame.html").resolve().as_uri(),
    ]
    page = subprocess.run(line, capture_output=True, check=True, timeout=120).stdout.decode()
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", page, re.DOTALL)[1]))


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The folder with every form of a kind of result, and what its command printed."""

    @cache
    def report(kind):
        folder, printed = tmp_path_factory.mktemp(kind), io.StringIO()
        files = [f"--out=r.{suffix}" for suffix in ("json", "csv", "nc", "html", "png")]
        with chdir(folder), redirect_stdout(printed), pytest.MonkeyPatch.context() as patch:
            patch.setenv("COLUMNS", "80")
            status = run([*shlex.split(LINES[kind]), "--trials", "4096", *files])
            assert status == (kind == "each")  # whose status is the verdict: not validated
        return folder, printed.getvalue()

    return report


@of_the_reports
@pytest.mark.parametrize("kind", LINES)
def test_every_command_writes_every_form(kind, report, monkeypatch):
    folder, output = report(kind)
    monkeypatch.chdir(folder)
    assert max(map(len, output.splitlines())) <= 80
    assert (
        json.loads(Path("r.json").read_text())["format"]
        == xr.load_dataset("r.nc").attrs["format"]
        == 1
    )
    assert len(pd.read_csv("r.csv")) > 0
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    page = Path("r.html").read_text(encoding="utf-8")
    order = [
        page.index(mark) for mark in ('id="result"', ">Figures<", "Assumptions and", "To reproduce")
    ]
    assert order == sorted(order)


@of_the_reports
def test_every_page_fits_a_phone_and_needs_nothing_else(report, write):
    pages = in_browser(360, *(report(kind)[0] / "r.html" for kind in LINES))
    for kind, seen in zip(LINES, pages, strict=True):
        assert seen["overflow"] == seen["cut"] == seen["foreign"] == 0, kind
        assert seen["images"] and all(seen["images"]), kind
        printed, first = report(kind)[1].split(), seen["first"].split()
        assert " ".join(first[:8]) in " ".join(printed[:30]), kind  # both open with the answer


def test_users_text_stays_text(write):
    sources = [mcunc.Source(NASTY, u=1), mcunc.Source("_b", u=2)]
    scenario = mcunc.Scenario("y = 2*x", {"x": mcunc.Input(1, sources)}, title=NASTY)
    result, shown = mcunc.propagate(scenario, trials=1000), NASTY.replace("\x1b", "?")
    assert shown in repr(result)
    assert "<script" not in result._repr_html_() and "<table" in result._repr_html_()
    for suffix in ("html", "svg", "pdf"):
        mcunc.save(result, f"r.{suffix}")
    assert any(
        r"\$x^\$" in tick.get_text() for tick in result.plot("budget").axes[0].get_yticklabels()
    )
    (seen,) = in_browser(1200, Path("r.html"))
    assert (seen["title"], seen["heading"], seen["foreign"]) == (shown, shown, 0)


def test_text_in_a_csv_file_is_no_formula(write, command):
    write("a.csv", "Source,Limit,Distribution\n=1+1,1,rectangular\n@SUM(A1),2,rectangular\n")
    assert command("sensitivity", "a.csv", "--out", "b.csv", "--trials", "4096")[0] == 0
    assert pd.read_csv("b.csv")["source"][:2].tolist() == ["'=1+1", "'@SUM(A1)"]


@pytest.mark.parametrize(
    "inputs", [{"x": 2}, {"x": mcunc.Normal(0, u=1)}, {"x": mcunc.StudentT(1, u=1, dof=1)}]
)
@pytest.mark.parametrize("equation", ["y = x^2", "y = sqrt(abs(x))"])
def test_degenerate_results_can_be_reported(equation, inputs, write):
    result = mcunc.propagate(mcunc.Scenario(equation, inputs), trials=2000)
    mcunc.save(result, "r.html")
    assert not re.search(r"\bnan\b", repr(result))


def test_figures_by_name_and_from_a_studys_dataset():
    found = mcunc.sweep("beam", Z="60:85:5", trials=4096)
    assert [axes.get_xlabel() for axes in mcunc.plot(found, "bands").axes] == ["Z (°)"]
    with refused('did you mean "bands"'):
        mcunc.plot(found, "band")


def test_a_long_series_makes_a_small_page(write):
    sky = synthetic.clear_sky(days=90)[["ghi", "dni", "dhi"]]
    mcunc.save(mcunc.station(sky, "A", site=synthetic.SITE, stamp="end", trials=100), "r.html")
    assert Path("r.html").stat().st_size < 1_500_000
