import numpy as np
import pytest

import mcunc
from mcunc.procedures.stations.learning import learn
from tests.helpers import refused
from tests.procedures.stations.skies import (
    DHI,
    DNI,
    GHI,
    real_year,
    sound,
    station,
    suspects,
    total,
)
from validation import synthetic


def learned(frame, **options):
    return station(frame, learn=True, **options).to_dict()["learned"]


def budget(result, name="GHI"):
    return {row.source: row for row in total(result, name).gum.budget}


def test_known_errors_come_back():
    found = learned(sound(120, 15), by=["all"])
    # Five standard errors of an sd, from 6,000 records, 1,600 hours and 120 days.
    assert found["record"] == pytest.approx(0.005, rel=0.06)
    assert found["hour"] == pytest.approx(0.007, rel=0.11)
    assert found["systematic"] == pytest.approx(0.004, rel=0.45)
    assert found["night"]["GHI"]["mean"] == pytest.approx(-2.5, abs=0.04)
    assert found["night"]["DNI"]["sd"] == pytest.approx(0.5, abs=0.03)
    assert found["coverage"]["record"] == pytest.approx(0.95, abs=0.03)
    assert found["coverage"]["day"] > 0.85


@pytest.mark.xdist_group("real year")
def test_the_published_year(shared):
    records = real_year(shared)
    found = learn(records, {name: records.columns[name] for name in ("ghi", "dni", "dhi")})
    assert (found.records, found.days, len(found.fault_days)) == (234_766, 366, 9)
    terms = [100 * u for u in (found.record, found.hour, found.systematic)]
    assert terms == pytest.approx([2.2279, 1.3802, 0.3994], abs=1e-4)
    assert list(vars(found.coverage).values()) == pytest.approx([0.968, 0.964, 0.940], abs=5e-4)
    nights = [x for night in found.night.values() for x in (night.mean, night.sd)]
    assert nights == pytest.approx([-1.555, 1.217, -0.271, 0.313, -1.368, 1.006], abs=5e-4)


def test_the_budget_takes_each_term_with_its_effect_beside_the_class():
    frame = sound(30, 15)
    plain, result = station(frame), station(frame, learn=True)
    found, rows, sky = result.learned, budget(result), synthetic.clear_sky("2024-06-01", 30, 15)
    scale = ((frame[GHI].clip(lower=0) + 100) * (sky.zenith < 90) * 0.25 / 1000).to_numpy()
    expected = {
        "closure by record": found.record * np.linalg.norm(scale),
        "closure by hour": found.hour * np.linalg.norm(scale.reshape(-1, 4).sum(axis=1)),
        "closure throughout": found.systematic * scale.sum(),
        "zero offset": np.hypot(2.5, 0.5) * total(result).valid * 0.25 / 1000,
        "calibration": budget(plain)["calibration"].contribution,
    }
    sizes = {name: rows[name].contribution for name in expected}
    assert sizes == pytest.approx(expected, rel=0.02)
    assert total(result).gum.value == total(plain).gum.value
    assert "closure by hour" not in budget(result, "DNI")


def test_an_error_that_all_three_share_is_unseen_and_the_report_says_so():
    frame = sound(30, 15)
    result = station(0.97 * frame, learn=True)
    assert result.learned.hour == pytest.approx(learned(frame)["hour"], rel=0.02)
    assert "cannot see an error that the three instruments share" in " ".join(str(result).split())


def test_a_slight_fault_is_found_and_kept_out_of_the_fit():
    frame = sound(30, 15)
    frame.loc["2024-06-09", GHI] *= 0.95
    assert suspects(station(frame)) == {}
    result = station(frame, learn=True)
    assert list(suspects(result)) == result.learned.fault_days == ["2024-06-09"]
    assert result.learned.systematic < 0.006


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda x: x.clip(lower=0), "all night"),
        (lambda x: (x + 2.2).clip(lower=0), "set to 0"),
        (lambda x: x.where(x.index.day > 12, x.clip(lower=0)), "set to 0"),
        (lambda x: x.where(x > -2), "missing"),
    ],
)
def test_a_night_that_was_tidied_leaves_the_class_its_zero_offset(change, why):
    frame = sound(30, 15)
    frame[GHI] = change(frame[GHI])
    result = station(frame, learn=True)
    assert why in result.learned.night["GHI"].unused
    assert budget(result)["zero offset"].u == pytest.approx(10 / np.sqrt(3))
    assert budget(result, "DHI")["zero offset"].u == pytest.approx(np.hypot(1.5, 0.5), rel=0.05)


def test_a_component_computed_from_the_others_is_noticed():
    result = station(sound(30, 15, terms=(0, 0, 0)), learn=True)
    assert any("computed" in text for text in result.warnings)
    assert result.learned.fault_days == []


def test_hourly_records_have_two_terms():
    found = learned(sound(60, 60, terms=(0, 0.01, 0.004)))
    assert (found["record"], found["hour"]) == (0, pytest.approx(0.01, rel=0.15))


def test_a_signal_with_a_calibration_file_learns_the_same(write):
    frame = sound(30, 15)
    text = 'equations = ["R = R0"]\n[inputs.R0]\nvalue = 8\nunit = "uV/(W/m^2)"\nu = "1%"\n'
    file = write("R.toml", text + '[outputs.R]\nunit = "uV/(W/m^2)"\n')
    signal = frame.rename(columns={GHI: "GHI [mV]"})
    signal["GHI [mV]"] *= 8e-3
    ours, theirs = (
        station(signal, learn=True, ghi={"calibration": file}),
        station(frame, learn=True),
    )
    for name in ("closure by hour", "closure throughout", "zero offset"):
        assert budget(ours)[name].contribution == pytest.approx(budget(theirs)[name].contribution)


def test_the_written_scenario_gives_the_same_budget(command, as_json):
    words = "station", "example:station-month", "--class", "A", "--learn", "--fill", "--by", "all"
    first = as_json(*words, "--write-scenario", "learned.toml", "--out", "learned.nc")
    for file in ("learned.toml", "learned.nc"):
        ours, theirs = first["outputs"]["GHI"]["totals"]["all"][0], total(mcunc.propagate(file))
        assert (ours["gum"]["value"], ours["gum"]["u"]) == (theirs.gum.value, theirs.gum.u)
        assert ours["filled"] == theirs.filled > 0


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (lambda: sound(27, 30), {}, "too short.*28 days.*27 days"),
        (lambda: sound(30, 15).drop(columns=[DNI, DHI]), {}, "no DNI or DHI"),
        (lambda: sound(30, 15), {"site": None}, "--site"),
        (lambda: sound(30, 180), {}, "an hour or less"),
    ],
)
def test_what_cannot_be_learned_from_is_refused(frame, options, message):
    with refused(message):
        learned(frame(), **options)
