"""A table with `time = false` is a plain list of rows."""

import math

import pandas as pd
import pytest

import mcunc
from tests.helpers import refused

TABLE = "sensor,Row,P [W]\nsouth,2,30\neast,1,10\nwest,2,\nnorth,2,20\n"


def scenario(tmp_path, effect="random", **more):
    (tmp_path / "rows.csv").write_text(TABLE)
    return {
        "equations": "y = 2*P",
        "inputs": {"P": {"column": "P", "unit": "W", "u": 1, "effect": effect}},
        "data": {"files": str(tmp_path / "rows.csv"), "time": False},
        **more,
    }


def test_rows_keep_their_order_and_sum_plainly(tmp_path):
    result = mcunc.propagate(scenario(tmp_path))
    (total,) = result["y"].totals["all"]
    assert (total.gum.value, total.unit, total.valid, total.missing) == (120, "W", 3, 1)
    assert total.gum.u == pytest.approx(2 * math.sqrt(3))
    assert result.table()[["row", "y"]].dropna().values.tolist() == [[1, 60], [2, 20], [4, 40]]


def test_the_tables_own_column_called_row_is_not_replaced(tmp_path):
    result = mcunc.propagate(scenario(tmp_path, {"column": "row", "step": 1}))
    assert result["y"].totals["all"][0].gum.u == pytest.approx(2 * math.sqrt(2**2 + 1))


@pytest.mark.parametrize("suffix", ["json", "nc", "toml"])
def test_a_stored_list_of_rows_runs_again(tmp_path, suffix):
    mcunc.save(mcunc.propagate(scenario(tmp_path)), tmp_path / f"out.{suffix}")
    assert mcunc.propagate(tmp_path / f"out.{suffix}")["y"].totals["all"][0].gum.value == 120


def test_stamps_that_repeat_are_no_duplicates(tmp_path):
    frame = pd.DataFrame({"P": [1.0, 2.0]}, pd.DatetimeIndex(["2024-01-01"] * 2))
    assert mcunc.propagate(scenario(tmp_path), data=frame)["y"].totals["all"][0].gum.value == 6


def test_what_needs_time_is_refused(tmp_path):
    with refused("totals by day need time"):
        mcunc.propagate(scenario(tmp_path, totals={"by": "day"}))
    with refused("or write false"):
        mcunc.load(scenario(tmp_path, data={"time": True}))
