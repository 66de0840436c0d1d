"""Every kind of netCDF result, against the IOOS checker of the CF conventions and UDUNITS."""

import math
import re
import shlex

import cf_units
import pytest
from compliance_checker.suite import CheckSuite

import mcunc
from mcunc.io.cf import udunits
from tests.release.survey import LINES, TWO_OUTPUTS

# Programs read both `u` and `U`, so they stay, though CF advises against such a pair.
KEPT = "Variables are not case sensitive. Duplicate variables named: u"
OTHERS = (
    # One component, since the checker's time grows with the square of the variables.
    "station example:station-month --class A --dni none --dhi none --fill --by day,all",
    "run spectroradiometer",
    "sweep beam Z=60,80,30",
    'fit example:station-day "ghi = a + b*cos(zenith)" --where "ghi > 50"',
)


RELEASED = [line for line in LINES if not line.startswith("station")]


@pytest.mark.parametrize("line", [*RELEASED, *OTHERS], ids=lambda x: x[:14])
def test_a_result_follows_the_conventions_that_it_claims(line, command, write):
    write("two.toml", TWO_OUTPUTS)
    assert command(*shlex.split(line), "--trials", "2000", "--out", "r.nc")[0] == 0
    require_conventions("r.nc")


def test_so_does_a_studys_dataset(write):
    mcunc.save(mcunc.sweep("beam", Z=[30, 60], trials=2000), "r.nc")
    require_conventions("r.nc")


def require_conventions(path):
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(path) as dataset:
        assert dataset.Conventions == "CF-1.10"
        groups, crashes = suite.run_all(dataset, ["cf:1.10"])["cf:1.10"]

    def complaints(result):
        own = result.msgs if result.value[0] < result.value[1] else []
        return [*own, *(text for child in result.children for text in complaints(child))]

    assert len(groups) > 5 and not crashes
    assert {text for group in groups for text in complaints(group)} <= {KEPT}


@pytest.mark.parametrize(
    ("ours", "reference", "factor"),
    [
        ("kWh/m^2", "J m-2", 3.6e6),
        ("µV/W/m2", "V m2 W-1", 1e-6),
        ("deg", "rad", math.pi / 180),
        ("mW/m2/nm", "W m-3", 1e6),
        ("ppm", "1", 1e-6),
        ("kohm", "ohm", 1e3),
        ("%/K", "K-1", 0.01),
        ("mg/mL", "kg m-3", 1),
        ("mbar", "Pa", 100),
        ("MJ/m2/d", "W m-2", 1e6 / 86400),
        ("umol/m2/s", "mol m-2 s-1", 1e-6),
        ("kΩ", "ohm", 1e3),
        ("uF", "F", 1e-6),
        ("Wb", "V s", 1),
    ],
)
def test_udunits_reads_a_unit_as_we_do(ours, reference, factor):
    assert cf_units.Unit(udunits(ours)).convert(1.0, reference) == pytest.approx(factor)
    assert not re.match(r"[0-9.e+-]+ ", udunits(ours))  # CF 3.1 allows no scale factor.


def test_a_unit_that_would_need_a_scale_factor_is_not_written():
    assert udunits("langley") is None
