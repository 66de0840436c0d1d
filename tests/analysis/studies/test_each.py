"""One budget for a table of instruments."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcunc
from mcunc import Input, Normal, Rectangular, Scenario, Source
from tests.helpers import Z95, near, refused

QUOTIENT = Scenario(
    "G = V / R * c",
    {"V": 8000, "c": 1, "R": Input(8, [Source("calibration", expanded="2%", k=2)])},
)
TABLE = "serial;R;R.calibration;site\n007;8,1;1,5%;roof\n008;7,9;0,2%;roof\n"


def test_rows_that_are_drawn_together_against_the_closed_form():
    r, share = np.linspace(6, 10, 60), np.linspace(0.2, 6, 60)
    table = pd.DataFrame({"R": r, "R.calibration": [f"{x}%" for x in share]})
    rows = mcunc.each(QUOTIENT, table).sel(output="G")
    value, u = 8000 / r, share / 200
    assert rows["u_gum"].values == pytest.approx(value * u)
    assert rows["share"].sel(source="R.calibration").values == pytest.approx(1)
    assert (rows["contribution"].sel(source="V") == 0).all()
    exact = {"low": value / (1 + Z95 * u), "high": value / (1 - Z95 * u)}
    for end, known in exact.items():
        assert np.all(abs(rows[end] - known) <= 5 * rows[f"{end}_error"] + 1e-4 * rows["u"])
        assert np.all(rows[f"{end}_error"] < rows["delta"] / 5)
    excess = (exact["high"] - value * (1 + Z95 * u)) / rows["delta"].values
    holds, fails = rows.isel(row=excess < 0.98), rows.isel(row=excess > 1.02)
    assert set(holds["verdict"].values) == {"validated"} and set(holds["cause"].values) == {""}
    assert set(fails["verdict"].values) == {"not validated"}
    last = pickle.loads(pickle.dumps(fails.isel(row=[0, -1])))
    assert all(cause.startswith("dividing by R skews G") for cause in last["cause"].values)


@pytest.mark.parametrize(
    ("name", "column", "values"),
    [
        ("beam", "Z", [*range(20, 76, 4), 95, 0]),
        ("habte-chain", "V", [*np.linspace(500, 9000, 14), -300]),
        ("habte-field", "R.calibration.dof", [*[4] * 13, 30, math.inf]),
        ("pyranometer", "Rnet.half_width", [*(f"{x}%" for x in range(5, 19)), "-1%", "1% + 0.1"]),
    ],
)
@pytest.mark.filterwarnings("ignore::mcunc.UncertaintyWarning")
def test_a_row_agrees_with_the_single_run(name, column, values):
    rows = mcunc.each(name, {column: values}, digits=1).isel(output=-1)
    for number in (3, 8, -2, -1):
        row = rows.isel(row=number)
        try:
            result = mcunc.propagate(name, set={column: values[number]}, digits=1)
        except mcunc.InputError as error:
            assert row["verdict"] == "undefined" and row["cause"].item() in str(error)
            continue
        single = result.to_xarray().isel(output=-1)
        for key in ("value", "u_gum", "dof", "share"):
            xr.testing.assert_allclose(
                row[key].reset_coords(drop=True).sortby(list(row[key].dims)),
                single[key].reset_coords(drop=True).sortby(list(row[key].dims)),
            )
        error = float(np.hypot(row["high_error"], single["high_error"]))
        assert float(row["high"]) == near(float(single["high"]), error)
        assert row["verdict"] == single["verdict"]


def test_a_bad_row_is_reported_and_the_rest_go_on():
    values = [8.0 + n / 100 for n in range(20)]
    values[4], values[9], values[11] = None, 0, "eight"
    with pytest.warns(mcunc.UncertaintyWarning) as caught:
        rows = mcunc.each(QUOTIENT, {"serial": list("ABCDEFGHIJKLMNOPQRST"), "R": values})
    assert [str(w.message)[:14] for w in caught] == [f"At serial = {x}:" for x in "EJL"]
    assert np.flatnonzero(rows["value"].isnull()).tolist() == [4, 9, 11]
    assert "undefined in 3 rows" in rows.attrs["finding"]


@pytest.mark.parametrize(
    "heading", ["r", "R.calibraton", "R_calibration", "calibration", "R (new)", "R.other", "u(R)"]
)
def test_a_heading_like_a_name_is_refused_unless_it_is_a_label(heading):
    table = {"V": [7000], heading: [1], "calibration date": ["2024-01-02"], "value": ["x"]}
    with refused("matches no input or source of the scenario, but its heading resembles"):
        mcunc.each(QUOTIENT, table)
    rows = mcunc.each(QUOTIENT, table, labels=[heading], trials=1000)
    assert (rows["value"].item(), rows[heading].item(), rows["value_"].item()) == (875, "1", "x")


def test_a_unit_in_a_heading_is_converted(write):
    inputs = {"R": Input(8, [Source("drift", u="2%")], unit="uV"), "T": Normal(0, u=1, unit="degC")}
    scenario = Scenario(["y = R", "z = T"], inputs, outputs={"y": "uV", "z": "degC"})
    text = "R [mV];R.drift [%];T / K;T.u (mK)\n0,0085;1,0;293,15;200\n"
    rows = mcunc.each(scenario, write("table.csv", text), trials=1000)
    assert rows["value"].values[0] == pytest.approx([8.5, 20])
    assert rows["u_gum"].values[0] == pytest.approx([0.085, 0.2])
    rows = mcunc.each(scenario, {"R [V]": ["0.009 mV"]}, trials=1000)
    assert rows["value"].values[0, 0] == pytest.approx(9)
    with refused("no unit to convert to"):
        mcunc.each(QUOTIENT, {"R [mV]": [8]})
    with refused("numbers are used(?!.*--label)"):
        mcunc.each(QUOTIENT, {"r": [8]})


def test_a_row_that_cannot_be_read_says_why(write):
    table = write("table.csv", "serial,R\nA,8\nB,8,5\nC,n/a\nD,pending\n")
    with pytest.warns(mcunc.UncertaintyWarning):
        rows = mcunc.each(QUOTIENT, table, trials=1000).sel(output="G")
    assert rows["value"].values == pytest.approx([1000, *[math.nan] * 3], nan_ok=True)
    causes = zip(("more cells", '"n/a"', '"pending", which'), rows["cause"].values[1:], strict=True)
    assert all(words in cause for words, cause in causes)


def test_tables_that_are_refused(write):
    for text, message in (
        ("serial,site\nA,B\n", "no column of the table sets anything"),
        ("serial,R\n", "a row for each instrument"),
        ("R,R\n8,9\n", "two columns"),
        ("serial,R\nA,8,1\n", "more cells"),
        ("serial;R\nA;8,125\n", "decimal comma or a thousands comma"),
    ):
        with refused(message):
            mcunc.each(QUOTIENT, write("table.csv", text))


def test_the_command_writes_a_report_for_each_row(command, write, as_json):
    table = write("table.csv", TABLE)
    outs = ("--out", "{serial}.json", "--out", "all.csv", "--out", "all.nc", "--out", "all.png")
    assert command("each", "habte-field", table, *outs)[0] == 1
    frame = pd.read_csv("all.csv", dtype={"serial": str}).set_index("serial")
    assert frame.loc["007", "value"] == pytest.approx(8073.5 / 8.1)
    assert "dividing by R" in frame.loc["007", "cause"]
    assert as_json("run", "008.json")["outputs"]["G"]["gum"]["u"] == pytest.approx(
        frame.loc["008", "u_gum"]
    )
    assert xr.load_dataset("all.nc")["serial"].values.tolist() == ["007", "008"]
    assert command("each", "habte-field", table, "--digits", "1")[0] == 0
    assert command("each", "habte-field", write("bad.csv", f"{TABLE}009;;1%;roof\n"))[0] == 2


def test_no_label_leaves_the_folder_or_overwrites_a_file(command, write, tmp_path):
    write("out/kept.txt", "")
    table = write("table.csv", "serial,R\n../up,8\n/abs,8\na\\b,8\n..,8\nNUL,8\n")
    words = ("each", "habte-field", table, "--digits", "1", "--out")
    assert command(*words, "out/{serial}.toml")[0] == 0
    assert len(list(tmp_path.glob("out/*.toml"))) == len(list(tmp_path.rglob("*.toml"))) == 5
    for rows, pattern, message in (
        ("a/b,8\nA_B,9", "{serial}.html", "rows 1 and 2 would both write"),
        ("table,8", "{serial}.csv", "is an input"),
        ("a,8", "{serial}/report.html", "not in the folder"),
        ("a,8", "{seriall}.html", 'did you mean "serial"'),
    ):
        write("table.csv", f"serial,R\n{rows}\n")
        status, _, text = command(*words, pattern)
        assert status == 2 and message in text


@pytest.mark.parametrize("identity", ["", "the template"])
def test_two_rows_do_not_share_their_errors(identity, command, write):
    mcunc.save(Scenario("y = x", {"x": Normal(1, u=0.1)}, identity=identity), "budget.toml")
    command("each", "budget.toml", write("t.csv", "name,x\na,2\nb,2\n"), "--out", "{name}.toml")
    pair = {"equations": "d = a - b", "inputs": {x: {"from": f"{x}.toml"} for x in "ab"}}
    assert mcunc.propagate(pair, trials=1000)["d"].gum.u == pytest.approx(0.1 * math.sqrt(2))


def test_a_rows_half_width_stays_one_when_all_rows_get_another_distribution():
    scenario, normal = (
        Scenario("y = x", {"x": Rectangular(5, half_width=1)}),
        {"distribution": "normal"},
    )
    widths = np.arange(1.0, 15)
    rows = mcunc.each(scenario, {"x.half_width": widths}, set=normal)
    swept = mcunc.sweep(scenario, {"x.half_width": widths[:2]}, set=normal, trials=2000)
    assert rows["high"].values.ravel() == pytest.approx(5 + Z95 * widths / 3**0.5, rel=1e-4)
    assert swept["high"].values == pytest.approx(rows["high"].values[:2], rel=1e-4)
