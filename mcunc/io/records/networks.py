"""Recognise the format of a data file from its content, and parse the file into a DataFile.

The formats are plain tables, netCDF, and those of station networks and loggers, such as SURFRAD,
BSRN and TOA5. To add a format, write a function that returns None for any other format, and list it
in FORMATS.
"""

import io
import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, Remark, Remedy, listed, question, quoted, unknown
from mcunc.io.records.components import SAMPLE, STATISTIC, WORDS
from mcunc.io.records.datafile import DataFile
from mcunc.io.records.header import Header, descriptions, facts_in, read_header, site_in, statements
from mcunc.io.records.netcdf import from_netcdf, is_netcdf
from mcunc.io.tables.cells import Cells, read_cells, show_rows
from mcunc.io.tables.numerals import is_number, to_number
from mcunc.io.tables.table import DataTable, read_table, split_heading
from mcunc.io.tables.timestamps import HOUR, Stamps, read_stamps, stamps_of
from mcunc.model.scenario.records import Data, LedgerEntry, Site
from mcunc.model.scenario.times import offset_name
from mcunc.model.units.units import W_PER_M2

ALL_ROWS = "*"  # the value of `select` that keeps all rows
WRONG_SPLIT = Remedy(
    "if the rows were split wrongly, state the line number of the column names, or the character "
    "between the cells,",
    ("heading", "separator"),
)
# The units that NOAA's README files and BSRN's technical plan fix, by pvlib's names.
_NETWORK_UNITS = {
    r".*_flag": "",
    r"uvb|std_uvb": "mW/m^2",
    r"(?:std_)?(?:ghi|dni|dhi|lw[du]|gri|[du]w_(?:solar|ir|psp)|par|dpir|direct|diffuse)(?:_std|_min|_max)?"
    r"|net(?:solar|ir|_radiation)|totalnet": W_PER_M2,
    r".w_(?:case|dome)temp|dpir[cd]": "K",
    r"temp_air|uvb_temp": "degC",
    r"relative_humidity": "%",
    r"wind_speed": "m/s",
    r"wind_direction|solar_zenith": "deg",
    r"pressure": "hPa",
}
_KNMI_UNITS = {
    r"Q": "J/cm^2",
    r"T|T[DGNX]|T10N?": "0.1 degC",
    r"F[FGHX]|FH[NX]|FXX|FHVEC": "0.1 m/s",
    r"P|P[GNX]": "0.1 hPa",
    r"U|U[GNX]": "%",
    r"DD|DDVEC": "deg",
}
_DWD_UNITS = {r"[GDL]S_10|(?:F[GD]|ATMO)_(?:LBERG|STRAHL)": "J/cm^2", r"ZENIT": "deg"}
_DWD_NAMES = {"ghi": ("GS_10", "FG_LBERG", "FG_STRAHL"), "dhi": ("DS_10", "FD_LBERG", "FD_STRAHL")}
_EPW_COLUMNS = {
    **dict.fromkeys(("year", "month", "day", "hour", "minute", "sources"), ""),
    **{"temp_air": "degC", "temp_dew": "degC", "relative_humidity": "%", "pressure": "Pa"},
    **dict.fromkeys(("etr", "etrn", "infrared", "ghi", "dni", "dhi"), W_PER_M2),
}
_EPW_GAPS = {"degC": 99.9, "%": 999, "Pa": 999999, W_PER_M2: 9999}
_KNMI_PLACE = r"(?m)^# ?[0-9]{3}:? +([0-9]\.[0-9]+) +(5[0-9]\.[0-9]+) +(-?[0-9]{1,3}\.[0-9]+) "
_TOA5_KINDS = {"Smp": SAMPLE} | dict.fromkeys(("Max", "Min", "Std", "TMx", "TMn", "SMM"), STATISTIC)
_PLAIN = ("table", "csv", "tsv", "xlsx")


def open_data(content: bytes, data: Data) -> DataFile:
    """Parse the bytes of a text file, a workbook or a netCDF file, and return its columns.

    `data` holds the user's reading options. In a workbook, the worksheet with the most rows is
    read, unless the user names one. If a second worksheet has over a quarter as many rows,
    InputError asks the user to choose.
    """
    if data.format is not None:
        known = [*FORMATS, "midc", "dwd", "knmi", "arm", "netcdf", *_PLAIN]
        data = replace(data, format=fields.choice("format", data.format, known))
    if is_netcdf(content):
        return from_netcdf(content, data)
    sheets = read_cells(content, limits.DATA_BYTES, data.separator)
    chosen = data.sheet and fields.choice("sheet", data.sheet, [cells.sheet for cells in sheets])
    cells, *others = sorted(sheets, key=lambda x: (x.sheet != chosen, -x.text.count("\n")))
    if others and not chosen and 4 * others[0].text.count("\n") > cells.text.count("\n"):
        names = [cells.sheet, others[0].sheet]
        problem = f"both {listed(map(quoted, names))} are worksheets that may hold the data"
        raise InputError(question(problem, Remedy("choose the worksheet", "sheet", like=names)))
    try:
        file = _recognised(cells, data)
    except InputError as error:
        rows = [(f"line {n}", row) for n, row in enumerate(cells.head, 1) if row]
        asked = question(error, WRONG_SPLIT)
        text = Remark(f"{error}\n{show_rows(dict(rows[:6]))}\n{WRONG_SPLIT}")
        raise InputError(text.asking(asked.statement, *asked.remedies)) from None
    why = f'the sheet "{cells.sheet}" is read'
    file.ledger += [LedgerEntry("sheet", other.sheet, "left out", why) for other in others]
    return file


def from_frame(frame: Any, data: Data) -> DataFile:
    """Return a pandas DataFrame as a DataFile, with times from its index or its columns."""
    import pandas as pd

    if not len(frame):
        raise InputError("the table has no records")
    limits.require_few_records(0 if data.select else len(frame))
    is_timed = isinstance(frame.index, pd.DatetimeIndex)
    frame = frame if is_timed or not any(frame.index.names) else frame.reset_index()
    headings = [str(name) for name in frame.columns]
    body = frame.set_axis(range(len(headings)), axis=1).set_axis(range(1, len(frame) + 1))
    table = DataTable(headings, [split_heading(x)[1] for x in headings], body, data.missing or ())
    file = _from_table("frame", table, data)
    if is_timed and (not data.time or list(data.time) == [frame.index.name]):
        file.stamps = lambda: stamps_of(frame.index[_selected(table, data).body.index - 1])
    return file


def _recognised(cells: Cells, data: Data) -> DataFile:
    """Parse a file's cells in the format that the user has stated, or else detect the format."""
    if data.format in _PLAIN:
        return _plain_table(cells, data)
    for name, reader in FORMATS.items():
        if data.format in (None, name) and not data.heading and (file := reader(cells, data)):
            return file
    if data.format in FORMATS:
        raise InputError(
            f'the file is not a {data.format} file. Leave out "format" to have the format detected'
        )
    return _by_headings(cells, data)


def _selected(table: DataTable, data: Data) -> DataTable:
    """Return the table with only the rows that the user has selected.

    For example, `data.select` = {"station": "BOU"} keeps the rows with "BOU" in the column
    "station".
    """
    for name, value in (data.select or {}).items():
        if value == ALL_ROWS:
            continue
        lower = [heading.lower() for heading in table.headings]
        if (spelled := name.lower() if name.lower() in lower else f"column{name}") not in lower:
            raise unknown("column to select by", name, table.headings)
        cells = table.texts(lower.index(spelled))
        as_number = value.lstrip("0") if value.isdigit() and value not in cells else value
        if not (kept := cells == as_number).any():
            raise unknown(name, value, dict.fromkeys(cells[:100_000]))
        table = replace(table, body=table.body[kept])
    return table


def _from_table(name: str, table: DataTable, data: Data, **stated: Any) -> DataFile:
    """Convert a parsed table to a DataFile, keeping only the rows that the user has selected.

    `name` is the name of the file format, and `data` holds the user's reading options. The keyword
    arguments are facts that the file format defines, such as zone="UTC".
    """
    chosen = _selected(table, data)
    stamps = partial(read_stamps, chosen, data.time, data.time_format)
    file = DataFile(
        name, table.headings, table.units, chosen.numbers, stamps, chosen.texts, Header(**stated)
    )
    lines = dict.fromkeys(table.other_lines, "")
    lines |= {line: "\n".join(texts) for line, texts in statements(table.header).items()}
    if others := len(table.body) - len(chosen.body):
        file.ledger.append(LedgerEntry(f"{others:,} of the rows", "select", "left out", "as asked"))
    kinds = {  # A "Dir" that holds only words, like NNE, is no direct irradiance.
        column: WORDS
        for column, cell in table.first_cells.items()
        if cell.isalpha()
        and len(words := set(table.texts(column)) - {""}) > 1
        and not any(map(is_number, words))
    }
    return replace(
        file, kinds=kinds, lines=lines, first_rows=table.first_rows, warnings=table.warnings
    )


def _plain_table(cells: Cells, data: Data) -> DataFile:
    """Parse a table of no special format, with the site, zone and units from the lines above it."""
    table = read_table(cells, data)
    # In PVGIS's G(h) and Gb(n), the brackets hold the plane.
    planes = [x for x in table.headings if re.fullmatch(r"(?:[GH][bdr]?|IR)\([hni]\)", x)]
    units = [
        "" if x in planes else unit for x, unit in zip(table.headings, table.units, strict=True)
    ]
    file = _from_table("table", replace(table, units=units), data)
    lines = list(dict.fromkeys(x for text in file.lines.values() for x in text.splitlines()))[:2000]
    file.header = read_header(lines)
    file.line_claims = {
        n: facts_in(x.splitlines(), file.header) for n, x in file.lines.items() if x
    }
    if planes and not file.header.zone and "PVGIS" in " ".join(lines):
        file.header = replace(file.header, zone="UTC")
    names = [x if x in planes else split_heading(x)[0] for x in table.headings]
    return replace(file, descriptions=descriptions(lines, names))


def _fixed_units(names: list[str], units: dict[str, str]) -> list[str]:
    """Return the unit that a file format defines for each of the column `names`, or "" for none.

    `units` maps regular expressions for the names to units.
    """
    return [next((x for key, x in units.items() if re.fullmatch(key, name)), "") for name in names]


def _noaa(cells: Cells, data: Data) -> DataFile | None:
    """Read a file of NOAA's SURFRAD, SOLRAD or baseline stations.

    Return None for a file of another format.
    """
    marked = (
        n
        for n, row in enumerate(cells.head[:6])
        if "version" in str(row[3:6]).lower() or row[3:] == ["m"]
    )
    if (line := next(marked, None)) is None or not all(map(is_number, cells.head[line][:3])):
        return None
    # Only pvlib's lists of column names are used. Its readers choose the layout by the file's name,
    # and try to download a name that starts with "ftp".
    from pvlib.iotools import solrad, surfrad

    table, about = read_table(cells, data, skip=line + 1), cells.head[line]
    network = [surfrad.VARIABLE_MAP.get(name, name) for name in surfrad.SURFRAD_COLUMNS]
    layouts = {len(names): [*names] for names in (network, solrad.HEADERS, solrad.MADISON_HEADERS)}
    if not (names := layouts.get(len(table.headings))):
        raise InputError(
            f"the file begins like a SURFRAD or SOLRAD file, but it has {len(table.headings)} "
            f"columns, and those formats have {listed(sorted(layouts), 'or')}. Use the file as "
            "the network published it"
        )
    # NOAA documents the temperatures of its pyrgeometers in kelvin, but some files have them in °C.
    units = [
        "degC" if unit == "K" and np.nanmax(table.numbers(n), initial=0) < 150 else unit
        for n, unit in enumerate(_fixed_units(names, _NETWORK_UNITS))
    ]
    latitude, longitude, elevation = (to_number(cell, table.decimal, "") for cell in about[:3])
    is_west = longitude > 0 and about[3:] != ["m"]  # The baseline stations lie all over the world.
    file = _from_table(
        "surfrad" if names == network else "solrad",
        replace(table, headings=names, units=units),
        data,
        site=Site(latitude, -longitude if is_west else longitude, elevation),
        zone="UTC",
        edge="end",
        legends=("0 = good, 1 = bad, other = questionable",),
    )
    if is_west:
        file.notes.append(
            f"The file's longitude {longitude:g} is taken as west, because all SURFRAD and SOLRAD "
            "stations are in the United States."
        )
    return replace(file, line_claims={line + 1: ["the site"]})


def _bsrn(cells: Cells, data: Data) -> DataFile | None:
    """Read a monthly file of the Baseline Surface Radiation Network (BSRN).

    BSRN calls this format "station-to-archive". Return None for a file of another format.
    """
    if not re.match(r"\s*\*[CU]0001", cells.text):
        return None
    from pvlib.iotools import read_bsrn

    try:
        frame, about = read_bsrn(io.StringIO(cells.text.strip("\n") + "\n"))
    except (ValueError, KeyError, IndexError, TypeError) as error:
        raise InputError(
            "the file begins like a BSRN station-to-archive file, but it is incomplete or damaged "
            f"({error}). Get a new copy of the file"
        ) from None
    file = from_frame(frame, data)
    for record in re.findall(r"(?m)^\*[CU](?!0100|0004)([0-9]{4})", cells.text)[:30]:
        file.ledger.append(LedgerEntry("logical record", record, "left out", "not needed"))
    site = Site(round(about["latitude"], 6), round(about["longitude"], 6), about["altitude"])
    units = _fixed_units(file.headings, _NETWORK_UNITS)
    return replace(file, format="bsrn", units=units, header=Header(site, edge="start"))


def _pangaea(cells: Cells, data: Data) -> DataFile | None:
    """Read a table from the PANGAEA data archive. Return None for a file of another format."""
    if not re.match(r'\s*"?/\* DATA DESCRIPTION', cells.text) or "\n*/" not in cells.text:
        return None
    description = cells.text[: cells.text.index("\n*/")]
    table = read_table(cells, data, skip=description.count("\n") + 2)
    edge = "start" if "BSRN" in description else None
    file = _from_table("pangaea", table, data, zone="UTC", site=site_in(description), edge=edge)
    file.claim_line("LATITUDE", "the site")
    return file


def _toa5(cells: Cells, data: Data) -> DataFile | None:
    """Read a TOA5 file from a Campbell Scientific logger. Return None for a file of another format.

    The four header lines give the station, the column names, the units, and each column's
    processing, such as Avg or Max.
    """
    line = next((n for n, row in enumerate(cells.head[:5]) if row[:1] == ["TOA5"]), None)
    if line is None:
        return None
    table, rows = read_table(cells, data, skip=line + 1), [x for x in cells.head[line:] if x]
    file = _from_table("toa5", table, data, edge="end", station="".join(rows[0][1:2]))
    kinds = {n: _TOA5_KINDS[x] for row in rows[3:4] for n, x in enumerate(row) if x in _TOA5_KINDS}
    return replace(file, kinds=kinds, line_claims={line + 1: ["the station"]})


def _typical_year(name: str, table: DataTable, data: Data, line: int, place: list[str]) -> DataFile:
    """Return the table of a TMY3 or EPW weather file as a DataFile, with its site and time zone.

    `name` is "tmy3" or "epw". `place` holds four numbers as text: the offset from UTC in hours, the
    latitude, the longitude and the elevation. `line` is the index of the header line that states
    them.
    """
    offset, *site = (to_number(cell, table.decimal or ".", "") for cell in place)
    if not abs(offset) <= 14:
        raise InputError(
            f"the file's header has the time zone {offset:g}, but an offset from UTC must be "
            "between -14 and 14 hours. Correct the header"
        )
    file = _from_table(name, table, data, zone=offset_name(offset), edge="end", site=Site(*site))
    return replace(file, line_claims={line + 1: ["the site", "the time zone"]})


def _tmy3(cells: Cells, data: Data) -> DataFile | None:
    """Read a TMY3 (typical meteorological year) file. Return None for a file of another format."""
    rows = [(n, row) for n, row in enumerate(cells.head[:8]) if row]
    for (line, about), (_, headings) in itertools.pairwise(rows):
        if sum(map(is_number, about[3:7])) == 4 and "hh:mm" in str(headings[1:2]).lower():
            return _typical_year(
                "tmy3", read_table(cells, data, skip=line + 1), data, line, about[3:7]
            )
    return None


def _epw(cells: Cells, data: Data) -> DataFile | None:
    """Read an EnergyPlus weather (EPW) file. Return None for a file of another format.

    The format labels radiation as Wh/m², but always means the energy per hour. So the values are
    read as mean irradiances in W/m².
    """
    firsts = [row[0].upper() if row else "" for row in cells.head[:20]]
    if "LOCATION" not in firsts or "DATA PERIODS" not in firsts:
        return None
    location, periods = firsts.index("LOCATION"), firsts.index("DATA PERIODS")
    table, about = read_table(cells, data, skip=periods + 1), cells.head[location]
    if sum(map(is_number, about[6:10])) < 4 or len(table.headings) < 16:
        raise InputError(
            "the file is not a complete EPW file. It needs a LOCATION line with the site and the "
            "time zone, and 16 columns or more"
        )
    names = [*_EPW_COLUMNS, *table.headings[len(_EPW_COLUMNS) :]]
    if cells.head[periods][2:3] in ([], ["1"]):  # With one record an hour, the minute is 0 or 60.
        names[4] = "minute field"
    else:
        table.body[3] = table.numbers(3) - 1
    table = replace(table, headings=names, units=[_EPW_COLUMNS.get(name, "") for name in names])
    file = _typical_year("epw", table, data, location, [about[n] for n in (8, 6, 7, 9)])
    if (offset := read_header(list(file.lines.values())).time_offset) is not None:
        # PVGIS writes UTC, whatever its zone field says.
        file.header = replace(file.header, zone="UTC", time_offset=offset, stated_by="PVGIS")
        file.line_claims[location + 1].remove("the time zone")
        file.claim_line("Time Offset", "the stamp")

    def numbers(column: int) -> Floats:
        values, mark = file.numbers(column), _EPW_GAPS.get(table.units[column], np.inf)
        return file.drop(values, values >= mark, names[column], f"{mark:g} marks a gap")

    return replace(file, numbers=numbers)


def _srml(cells: Cells, data: Data) -> DataFile | None:
    """Read a file of the University of Oregon's SRML network. Return None for any other file.

    The first line has the station, the year, and a four-digit code for each measured quantity.
    """
    line, first = next(((n, row) for n, row in enumerate(cells.head) if row), (0, []))
    if not re.fullmatch(r"[0-9]{4,5} (?:19|20)[0-9]{2}(?: [0-9]{4} 0)+", " ".join(first)):
        return None
    table = read_table(cells, data, skip=line + 1)
    if len(table.headings) != len(first) or np.any(table.numbers(0) > 367):
        return None
    known = {"100": "GHI", "201": "DNI", "300": "DHI"}
    elements = [f"{known.get(code[:3], 'element')} {code}" for code in first[2::2]]
    names = ["doy", "hhmm", *(name for x in elements for name in (x, f"{x} flag")), "year"]
    table.body[len(first)] = int(first[1])
    units = _fixed_units(names, {r"\w+ [123][0-9]{3}": W_PER_M2, r"element 93[0-9]{2}": "degC"})
    table, legend = replace(table, headings=names, units=units), "99 = bad, other = good"
    file = _from_table("srml", table, data, edge="end", station=first[0], legends=(legend,))
    return replace(file, line_claims={line + 1: ["the station", "the year", "the columns"]})


def _by_headings(cells: Cells, data: Data) -> DataFile:
    """Parse a plain table, and recognise from its headings whether a known network wrote it.

    The networks are NREL's MIDC, and the German and Dutch weather services (DWD and KNMI). A file
    from one of them is read with that network's units and time conventions.
    """
    file = _plain_table(cells, data)
    names = [heading.upper() for heading in file.headings]
    has_zone = any(re.fullmatch("[ECMPH]ST|AKST", name) for name in names)
    if data.format == "midc" or (has_zone and {"DOY", "DATE (MM/DD/YYYY)"} & set(names)):
        from pvlib.iotools.midc import MIDC_VARIABLE_MAP

        preferred = [heading for site in MIDC_VARIABLE_MAP.values() for heading in site]
        header = replace(file.header, edge="end", stated_by="the format")
        return replace(file, format="midc", header=header, preferred=preferred)
    if "MESS_DATUM" in names and (
        aliases := {key: x for key in _DWD_NAMES for x in _DWD_NAMES[key] if x in names}
    ):
        if "MESS_DATUM_WOZ" in names and not data.time:  # the same moments in true solar time
            file = _plain_table(cells, replace(data, time=["MESS_DATUM"]))
        return _dwd(replace(file, aliases=aliases), names, data)
    if {"STN", "YYYYMMDD", "Q"} <= set(names):
        if "H" in names and not data.time:
            file = _plain_table(cells, replace(data, time=["YYYYMMDD", "H"]))
        units = [x or y for x, y in zip(file.units, _fixed_units(names, _KNMI_UNITS), strict=True)]
        places = re.findall(_KNMI_PLACE, cells.text[:20_000])
        site = Site(*(float(places[0][n]) for n in (1, 0, 2))) if len(places) == 1 else None
        if site:
            file.claim_line(" ".join(places[0]), "the site")
        edge = "end" if {"H", "HH"} & set(names) else "start"
        header = replace(file.header, site=site, zone="UTC", edge=edge, stated_by="the format")
        return replace(file, format="knmi", units=units, aliases={"ghi": "Q"}, header=header)
    return file


def _dwd(file: DataFile, names: list[str], data: Data) -> DataFile:
    """Return the file with the units and time conventions of the German weather service, DWD.

    `names` are the headings in capitals. DWD gives sums in J/cm² over ten minutes, an hour or a
    day. Its ten-minute data before 2000 are in UTC+01:00, and are converted to UTC unless the user
    states a time zone.
    """
    is_early = "GS_10" in names and np.any(file.numbers(names.index("MESS_DATUM")) < 2000e8)
    zone = None if is_early and data.timezone else "UTC"
    header = Header(zone=zone, edge="start" if "FG_STRAHL" in names else "end")
    file = replace(file, format="dwd", units=_fixed_units(names, _DWD_UNITS), header=header)
    if not is_early or data.timezone:
        return file

    def in_utc() -> Stamps:
        stamps, year_2000 = file.stamps(), 946_684_800_000
        return replace(
            stamps, by_order={o: t - HOUR * (t < year_2000) for o, t in stamps.by_order.items()}
        )

    file.notes.append("DWD's time stamps before 2000 are in UTC+01:00, and are converted to UTC.")
    return replace(file, stamps=in_utc)


FORMATS: dict[str, Callable[[Cells, Data], DataFile | None]] = {
    "surfrad": _noaa,
    "solrad": _noaa,
    "bsrn": _bsrn,
    "pangaea": _pangaea,
    "toa5": _toa5,
    "tmy3": _tmy3,
    "epw": _epw,
    "srml": _srml,
}
