"""`check` on data files."""

import pytest

import mcunc
from tests.io.skies import LOCAL, rows, sky

FLAGS = ("--timezone", "UTC-07:00", "--stamp", "end")


def test_it_says_what_each_column_became(write, as_json):
    lines = rows("{t},{x},{tilted},20", x=1e-3).splitlines()
    write("a.dat", "\n".join(["time,Global [kW/m2],POA global,T", *lines[:5], *lines[7:], ""]))
    found = as_json("check", "a.dat", *FLAGS, "--class", "A")
    uses = {entry["name"]: (entry["use"], entry["detail"]) for entry in found["ledger"]}
    assert uses["Global [kW/m2]"] == ("used", "GHI, by its name; in kW/m2, as the file says")
    assert uses["POA global"] == ("left out", "in a tilted plane")
    assert uses["T"][0] == "left out" and uses["time zone"][1] == "UTC-07:00, as asked"
    start, end = "2023-06-10T00:00:00-07:00", "2023-06-11T00:00:00-07:00"
    assert found["records"] == {"count": 46, "absent": 2, "start": start, "end": end}
    assert found["columns"][0]["most"] == pytest.approx(sky().ghi.max())


def test_it_asks_for_all_that_is_missing(write, command):
    write("a.csv", "time,GHI\n" + rows("{t},{ghi}"))
    status, _, message = command("check", "a.csv")
    assert status == 2 and "--timezone" in message and "--stamp" in message


def test_several_files_a_frame_and_a_table_with_no_times(write, command):
    for name, first in (("a.csv", "2023-06-10"), ("b.csv", "2023-06-11")):
        write(name, "time,GHI\n" + rows("{t},{ghi}", sky(first=first)))
    assert "96 records" in command("check", "a.csv", "b.csv", *FLAGS)[1]
    assert mcunc.check("*.csv", **LOCAL).records.count == 96
    assert mcunc.check(sky()[["ghi"]], **LOCAL).columns[0].valid == 48
    assert [own.name for own in mcunc.check("example:thermometer").columns] == ["t", "b"]


def test_a_budget_with_dates_or_with_a_fault_is_still_a_budget(write, command):
    write("a.csv", "Source,Date,Standard uncertainty\nA,2024-01-05,3\nB,2024-02-07,4\n")
    assert [own["u"] for own in mcunc.check("a.csv").outputs.values()] == [5]
    write("b.toml", "equations = [")
    assert "TOML" in command("check", "b.toml")[2]
