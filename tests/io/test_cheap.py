"""Small files stay cheap, and damaged ones are read or refused with an InputError."""

import gzip
import io
import re
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcunc
from mcunc.base import limits
from mcunc.io.tables.timestamps import clock_time, day_number
from tests.helpers import refused
from tests.io.skies import LOCAL, read

HEAD = b"time,GHI\n2023-01-01 00:00,1\n2023-01-01 00:01,1\n2023-01-01 00:02,1\n"


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a", content)
    return packed.getvalue()


@pytest.mark.parametrize("packers", [[gzip.compress], [zipped], [gzip.compress, zipped]])
def test_what_an_archive_unpacks_to_is_bounded(packers, write):
    small, large = HEAD, HEAD + b"0" * 10**7
    for pack in packers:
        small, large = pack(small), pack(large)
    assert len(read(write("a.bin", small), **LOCAL)) == 3
    with refused("unpacks to more than"):
        read(write("b.bin", large), **LOCAL)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEAD + b"2093-01-01 00:00,1\n", "records are absent"),
        (HEAD + b"\n" * 3 * 10**6 + b"2023-01-01 00:03,1\n", "nearly empty"),
    ],
    ids=["minutes", "lines"],
)
def test_a_few_records_cannot_ask_for_much(content, cause, write):
    with refused(cause):
        read(write("a.csv", content), by=["day"], **LOCAL)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
def test_too_many_records_are_refused_before_any_file_is_parsed(pack, write, monkeypatch):
    monkeypatch.setattr(limits, "RECORDS", 1000)
    for name in "ab":
        write(f"{name}.bin", pack(b"no table\n" * 1000))
    with refused("no rows of numbers"):
        read("a.bin", **LOCAL)
    with refused("1,000 records at most"):
        read("*.bin", **LOCAL)


TABLES = [
    "# lat 40 lon -105\ntime (UTC),GHI [W/m2]\n2024-03-14 23:00,1.5\n"
    "2024-03-15 00:00,2\n2024-03-15 01:00,3",
    "Year;DOY;HHMM;GHI\n2024;74;2300;1,5\n2024;74;2400;2\n2024;75;100;3",
    "Date,Start,End,GHI\n3/14/2024,10:00,11:00,1\n"
    "3/14/2024,11:00,12:00,2\n3/14/2024,12:00,1:00 PM,3",
    "year month GHI\n2024 Jan 1\n2024 Feb 2\n2024 Mar 3",
    "stamp\tGHI\n45365.9167\t1\n45365.9583\t2\n45366\t3",
]
ODD = [
    "",
    "0",
    "-1",
    "1e999",
    "9" * 30,
    "nan",
    '"',
    ",",
    ";",
    "\n",
    " ",
    "#",
    ":",
    "/",
    "24",
    "367",
    "²",
    "Z",
]


def test_damaged_tables(write):
    @settings(max_examples=150)
    @given(
        st.sampled_from(TABLES),
        st.lists(st.tuples(st.integers(0, 99), st.sampled_from(ODD)), max_size=3),
    )
    def check(table, changes):
        parts = re.findall(r"(?s)[0-9]+|[A-Za-z]+|.", table)
        for place, text in changes:
            parts[place % len(parts)] = text
        with suppress(mcunc.InputError):
            records = read(write("a.csv", "".join(parts)), **LOCAL)
            assert 0 < len(records) <= 4 and (records.weights > 0).all()

    check()


@given(st.datetimes(), st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%Y%m%d"]))
def test_dates_and_times_come_back(moment, form):
    moment = moment.replace(year=1904 + moment.year % 4 + moment.year % 49 * 4)
    assert day_number(moment.strftime(form), "DMY") == moment.toordinal() - 719163
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    for clock in ("%H:%M:%S", "%I:%M:%S %p", "%H%M%S"):
        assert clock_time(moment.strftime(clock))[0] == 1000 * seconds
