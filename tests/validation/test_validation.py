"""Short versions of what validation/ runs in full."""

import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from validation import coverage, honesty, run, synthetic


def test_every_case_agrees_and_the_manuals_table_is_current():
    text, faults = run.page()
    assert faults == []
    assert text == run.PAGE.read_text(encoding="utf-8"), "run python -m validation.run --write"


@pytest.mark.parametrize("change", [{"linear": "14.43"}, {"mc": "14.425"}, {"printed": "14.433"}])
def test_a_wrong_figure_would_be_caught(change):
    figure = {"what": "u", **{key: text + "0" for key, text in change.items()}}
    assert run.check(
        {"name": "", "scenario": "pyranometer", "trials": 2 * 10**7, "figures": [figure]}
    )[1]


def plausible(share, runs, probability):
    low, high = stats.binom.interval(1 - 1e-5, runs, probability)
    return low <= round(share * runs) <= high


@pytest.mark.parametrize("rule", ["default", "Sobol' points"])
@pytest.mark.parametrize("name", ["a lognormal", "a lognormal, shortest, one digit"])
def test_adaptive_runs_keep_their_promise(name, rule):
    within, wrong, _, _ = honesty.shares(name, rule, 60)
    assert within >= 0.95 or plausible(within, 60, 0.95)
    assert wrong <= 1 / 60


@pytest.mark.parametrize(
    ("simulation", "runs"),
    [(coverage.calibration, 30), (coverage.collector, 30), (coverage.fits, 15)],
)
def test_intervals_hold_the_truth(simulation, runs):
    for name, share in coverage.shares(simulation, runs).items():
        assert plausible(share, runs, 0.95) == ("regression alone" not in name), name


def test_the_shipped_data_are_what_the_generator_gives():
    for name, _, frame in synthetic.shipped():
        path = synthetic.FOLDER / f"{name}.csv"
        assert path.read_text(encoding="utf-8").startswith("# Synthetic")
        stored = pd.read_csv(path, comment="#")[frame.columns].to_numpy(float)
        assert stored == pytest.approx(frame.to_numpy(float), rel=1e-5, nan_ok=True)
    stored = xr.load_dataset(synthetic.FOLDER / "spectroradiometer-day.nc")
    xr.testing.assert_allclose(stored, synthetic.spectroradiometer_day())
