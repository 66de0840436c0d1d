"""What a report must hold to stand by itself."""

import hashlib
from pathlib import Path

BUDGET = 'equations = "y = x"\ninputs.x = { value = 10000000.0012, u = 0.0003 }\n'


def test_a_report_names_its_source_its_date_its_method_and_the_labs_fields(write, command):
    write("a.toml", BUDGET)
    assert command("run", "a.toml", "--out", "a.html", "--field", "Serial=<b>7")[0] == 0
    page = Path("a.html").read_text(encoding="utf-8")
    assert hashlib.sha256(Path("a.toml").read_bytes()).hexdigest() in page
    assert "<dt>Serial</dt><dd>&lt;b&gt;7</dd>" in page
    assert "2023-11-14 (UTC)" in page  # of SOURCE_DATE_EPOCH in conftest.py
    assert "two significant digits of u (7.9.2)" in page


def test_the_answer_comes_first_and_the_estimator_only_on_request(write, command):
    write("a.toml", BUDGET)
    brief, verbose = (command("run", "a.toml", *flags)[1] for flags in ([], ["--verbose"]))
    assert brief.splitlines()[2] == "y = 10000000.00120, standard uncertainty 0.00030"
    assert "Estimator" not in brief and "standard error" not in brief
    assert "Estimator" in verbose and "standard error" in verbose
