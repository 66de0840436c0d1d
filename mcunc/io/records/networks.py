"""The station formats, recognised by their content. A new one is one function in FORMATS."""

import io
import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.io.records.arrays import from_frame, selected
from mcunc.io.records.components import SAMPLE, STATISTIC
from mcunc.io.records.datafile import DataFile
from mcunc.io.records.header import descriptions, read_header, site_in, statements
from mcunc.io.records.netcdf import from_netcdf, is_netcdf
from mcunc.io.tables.cells import SPACES, Cells, read_cells
from mcunc.io.tables.numerals import is_number, to_number
from mcunc.io.tables.table import Table, read_table, split_heading
from mcunc.io.tables.timestamps import Stamps, read_stamps
from mcunc.model.scenario.records import Data, Site
from mcunc.model.scenario.times import offset_name
from mcunc.model.units.units import W_PER_M2

_EPW = dict.fromkeys(("year", "month", "day", "hour", "minute", "sources"), "")
_EPW |= {"temp_air": "degC", "temp_dew": "degC", "relative_humidity": "%", "pressure": "Pa"}
_EPW |= dict.fromkeys(("etr", "etrn", "infrared", "ghi", "dni", "dhi"), W_PER_M2)
_EPW_GAPS = {"degC": 99.9, "%": 999, "Pa": 999999, W_PER_M2: 9999}
_NOAA_FLAGS = {"0": "good", "1": "bad", "2": "questionable"}
_SRML_FLAGS = {"99": "bad", "other": "good"}
_SRML = {"100": "GHI", "201": "DNI", "300": "DHI"}
_DWD = dict.fromkeys(("GS_10", "FG_LBERG", "FG_STRAHL"), "ghi")
_DWD |= dict.fromkeys(("DS_10", "FD_LBERG", "FD_STRAHL"), "dhi")
_KNMI_PLACE = r"(?m)^# ?[0-9]{3}:? +([0-9]\.[0-9]+) +(5[0-9]\.[0-9]+) +(-?[0-9]{1,3}\.[0-9]+) "
_TOA5_KINDS = {"Smp": SAMPLE} | dict.fromkeys(("Max", "Min", "Std", "TMx", "TMn", "SMM"), STATISTIC)
_YEAR_2000 = 946_684_800_000


def _from_table(name: str, table: Table, data: Data) -> DataFile:
    table = selected(replace(table, gap_words=data.missing or ()), data)
    stamps = partial(read_stamps, table, data.time)
    file = DataFile(name, table.headings, table.units, table.numbers, stamps, texts=table.texts)
    return replace(file, warnings=table.warnings)


def _table(cells: Cells, data: Data) -> DataFile:
    table = read_table(cells, data.decimal)
    # In PVGIS's G(h) and Gb(n), the brackets hold the plane.
    is_plane = [re.fullmatch(r"[GH][bdr]?\([hni]\)", heading) for heading in table.headings]
    units = ["" if plane else unit for plane, unit in zip(is_plane, table.units, strict=True)]
    lines = statements(table.preamble)
    header = read_header(lines, table.headings)
    names = [h if p else split_heading(h)[0] for h, p in zip(table.headings, is_plane, strict=True)]
    return replace(
        _from_table("table", replace(table, units=units), data),
        site=header.site,
        zone=header.zone or ("UTC" if any(is_plane) and "PVGIS" in " ".join(lines) else None),
        edge=header.edge,
        gap_marks=header.gap_marks,
        doubtful_marks=header.doubtful_marks,
        legends=header.legends,
        light_units=header.light_units,
        descriptions=descriptions(lines, names),
        stated_by="the header",
    )


def _noaa(cells: Cells, data: Data) -> DataFile | None:
    """SURFRAD and SOLRAD. pvlib's readers tell the layouts apart by the file's name, and fetch
    a name that starts with "ftp", so only its lists of columns are used.
    """
    rows = cells.head[:6]
    line = next((n for n, row in enumerate(rows) if "version" in map(str.lower, row[3:6])), None)
    if line is None or not all(map(is_number, rows[line][:3])):
        return None
    from pvlib.iotools import solrad, surfrad

    table = read_table(cells, skip=line + 1)
    network = [surfrad.VARIABLE_MAP.get(name, name) for name in surfrad.SURFRAD_COLUMNS]
    layouts = {
        len(names): list(names) for names in (network, solrad.HEADERS, solrad.MADISON_HEADERS)
    }
    if len(table.headings) not in layouts:
        raise InputError(f"has {len(table.headings)} columns, unlike any SURFRAD or SOLRAD file")
    names = layouts[len(table.headings)]
    radiation = ("ghi", "dni", "dhi", "uw_solar", "dw_ir", "uw_ir", "netsolar", "netir", "totalnet")
    table = replace(table, headings=names, units=[W_PER_M2 * (name in radiation) for name in names])

    latitude, longitude, elevation = (to_number(cell, table.decimal, "") for cell in rows[line][:3])
    file = _from_table("surfrad" if names == network else "solrad", table, data)
    if longitude > 0:
        file.notes.append(
            f"The file's longitude {longitude:g} is taken as west, as all its network is."
        )
    site = Site(latitude, -abs(longitude), elevation)
    return replace(file, zone="UTC", edge="end", site=site, legends={"": _NOAA_FLAGS})


def _bsrn(cells: Cells, data: Data) -> DataFile | None:
    if not re.match(r"\s*\*[CU]0001", cells.text):
        return None
    from pvlib.iotools import read_bsrn

    try:
        frame, about = read_bsrn(io.StringIO(cells.text.strip("\n") + "\n"))
    except (ValueError, KeyError, IndexError, TypeError) as error:
        raise InputError(f"is not a whole BSRN station-to-archive file ({error})") from None
    file = from_frame(frame, data)
    units = [W_PER_M2 * (name[:3] in ("ghi", "dni", "dhi", "lwd")) for name in file.headings]
    site = Site(round(about["latitude"], 6), round(about["longitude"], 6), about["altitude"])
    return replace(file, format="bsrn", units=units, edge="start", site=site)


def _pangaea(cells: Cells, data: Data) -> DataFile | None:
    if not re.match(r'\s*"?/\* DATA DESCRIPTION', cells.text) or "\n*/" not in cells.text:
        return None
    description = cells.text[: cells.text.index("\n*/")]
    table = read_table(cells, data.decimal, skip=description.count("\n") + 2)
    file = replace(_from_table("pangaea", table, data), zone="UTC", site=site_in(description))
    return replace(file, edge="start" if "BSRN" in description else None)


def _toa5(cells: Cells, data: Data) -> DataFile | None:
    line = next((n for n, row in enumerate(cells.head[:5]) if row[:1] == ["TOA5"]), None)
    if line is None:
        return None
    file = _from_table("toa5", read_table(cells, data.decimal, skip=line + 1), data)
    processing = next(iter([row for row in cells.head[line:] if row][3:4]), [])
    kinds = {n: _TOA5_KINDS[cell] for n, cell in enumerate(processing) if cell in _TOA5_KINDS}
    return replace(file, edge="end", kinds=kinds)


def _typical_year(file: DataFile, offset: float, place: list[float]) -> DataFile:
    if not abs(offset) <= 14:
        raise InputError(f"its header has the time zone {offset:g}, which is no offset from UTC")
    zone = offset_name(offset)
    return replace(file, zone=zone, edge="end", site=Site(*place), is_typical_year=True)


def _tmy3(cells: Cells, data: Data) -> DataFile | None:
    rows = [(n, row) for n, row in enumerate(cells.head[:8]) if row]
    for (line, about), (_, headings) in itertools.pairwise(rows):
        if (
            len(about) == 7
            and all(map(is_number, about[3:]))
            and "hh:mm" in str(headings[1:2]).lower()
        ):
            table = read_table(cells, data.decimal, skip=line + 1)
            offset, *place = (to_number(cell, table.decimal or ".", "") for cell in about[3:])
            file = _from_table("tmy3", table, data)
            return _typical_year(file, offset, place)
    return None


def _epw(cells: Cells, data: Data) -> DataFile | None:
    """EnergyPlus weather. Its energies are for an hour, whatever the step, and so are means."""
    firsts = [row[0].upper() if row else "" for row in cells.head[:20]]
    if "LOCATION" not in firsts or "DATA PERIODS" not in firsts:
        return None
    about, line = cells.head[firsts.index("LOCATION")], firsts.index("DATA PERIODS")
    table = read_table(cells, data.decimal, skip=line + 1)
    if len(about) < 10 or not all(map(is_number, about[6:10])) or len(table.headings) < 16:
        raise InputError("is not a whole EPW file, with a location and 16 columns or more")
    names = [*_EPW, *table.headings[len(_EPW) :]][: len(table.headings)]
    if cells.head[line][2:3] in ([], ["1"]):  # the minute is then written as 0 or as 60
        names[4] = "minute field"
    else:
        table.body[3] = table.numbers(3) - 1
    units = [_EPW.get(name, "") for name in names]
    file = _from_table("epw", replace(table, headings=names, units=units), data)
    *place, offset, elevation = (to_number(cell, table.decimal or ".", "") for cell in about[6:10])

    def numbers(column: int) -> Floats:
        values, mark = file.numbers(column), _EPW_GAPS.get(units[column], np.inf)
        return file.drop(values, values >= mark, names[column], f"{mark:g} marks a gap")

    return _typical_year(replace(file, numbers=numbers), offset, [*place, elevation])


def _srml(cells: Cells, data: Data) -> DataFile | None:
    """The University of Oregon's: a station, a year, and each element's number with a 0."""
    line, first = next(((n, row) for n, row in enumerate(cells.head) if row), (0, []))
    if not re.fullmatch(r"[0-9]{4,5} (?:19|20)[0-9]{2}(?: [0-9]{4} 0)+", " ".join(first)):
        return None
    table = read_table(cells, skip=line + 1)
    if len(table.headings) != len(first) or np.any(table.numbers(0) > 367):
        return None
    elements = [f"{_SRML.get(code[:3], 'element')} {code}" for code in first[2::2]]
    names = ["doy", "hhmm", *(name for e in elements for name in (e, f"{e} flag")), "year"]
    table.body[len(first)] = int(first[1])
    units = [W_PER_M2 * (name[:3] in _SRML.values() and name in elements) for name in names]
    file = _from_table("srml", replace(table, headings=names, units=units), data)
    return replace(file, edge="end", legends={"": _SRML_FLAGS})


def _dwd(file: DataFile, names: list[str], data: Data) -> DataFile:
    """Sums in J/cm² over ten minutes, an hour of solar time, or a day."""
    aliases = {short: file.headings[names.index(n)] for n, short in _DWD.items() if n in names}
    sums = (*_DWD, "LS_10", "ATMO_LBERG", "ATMO_STRAHL")
    units = ["J/cm^2" * (name in sums) for name in names]
    is_daily = "FG_STRAHL" in names
    file = replace(file, format="dwd", units=units, aliases=aliases, stated_by="the format")
    file = replace(file, zone="UTC", edge="start" if is_daily else "end")
    if "GS_10" not in names or not np.any(file.numbers(names.index("MESS_DATUM")) < 2000e8):
        return file
    if data.timezone:
        return replace(file, zone=None)

    def stamps() -> Stamps:
        found = file.stamps()
        moved = {order: t - 3_600_000 * (t < _YEAR_2000) for order, t in found.readings.items()}
        return replace(found, readings=moved)

    file.notes.append("DWD's stamps before 2000 are in UTC+01:00, and are moved to UTC.")
    return replace(file, stamps=stamps)


def _by_headings(cells: Cells, data: Data) -> DataFile:
    file = _table(cells, data)
    names = [heading.upper() for heading in file.headings]
    has_zone = any(re.fullmatch("[ECMPH]ST|AKST", name) for name in names)
    if data.format == "midc" or (has_zone and {"DOY", "DATE (MM/DD/YYYY)"} & set(names)):
        from pvlib.iotools.midc import MIDC_VARIABLE_MAP

        preferred = [heading for site in MIDC_VARIABLE_MAP.values() for heading in site]
        return replace(file, format="midc", edge="end", preferred=preferred, stated_by="the format")
    if "MESS_DATUM" in names and _DWD.keys() & names:
        if "MESS_DATUM_WOZ" in names and not data.time:  # the same moments in true solar time
            file = _table(cells, replace(data, time=[file.headings[names.index("MESS_DATUM")]]))
        return _dwd(file, names, data)
    if {"STN", "YYYYMMDD", "Q"} <= set(names):
        if "H" in names and not data.time:
            file = _table(cells, replace(data, time=["YYYYMMDD", "H"]))
        units = [unit or "J/cm^2" * (n == "Q") for n, unit in zip(names, file.units, strict=True)]
        edge = "end" if {"H", "HH"} & set(names) else "start"
        places = re.findall(_KNMI_PLACE, cells.text[:20_000])
        site = Site(*(float(places[0][n]) for n in (1, 0, 2))) if len(places) == 1 else None
        file = replace(file, format="knmi", units=units, aliases={"ghi": "Q"}, site=site)
        return replace(file, zone="UTC", edge=edge, stated_by="the format")
    return file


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
_PLAIN = ("table", "csv", "tsv", "xlsx")
_OTHERS = ("midc", "dwd", "knmi", "arm", "netcdf")


def _recognised(cells: Cells, data: Data) -> DataFile:
    if data.format in _PLAIN:
        return _table(cells, data)
    for name, reader in FORMATS.items():
        spaced = replace(cells, separator=SPACES) if name == "bsrn" else cells
        if data.format in (None, name) and (file := reader(spaced, data)):
            return file
    if data.format in FORMATS:
        raise InputError(f'is not a {data.format} file; leave out "format" to have it detected')
    return _by_headings(cells, data)


def open_data(content: bytes, data: Data) -> DataFile:
    if data.format is not None:
        data = replace(
            data, format=fields.choice("format", data.format, [*FORMATS, *_OTHERS, *_PLAIN])
        )
    if is_netcdf(content):
        return from_netcdf(content, data)
    sheets = read_cells(content, limits.DATA_BYTES)
    if data.sheet is not None:
        name = fields.choice("sheet", data.sheet, [cells.sheet for cells in sheets])
        sheets = [cells for cells in sheets if cells.sheet == name]
    sheets.sort(key=lambda cells: -cells.text.count("\n"))
    if len(sheets) > 1 and 4 * sheets[1].text.count("\n") > sheets[0].text.count("\n"):
        raise InputError(
            f'both "{sheets[0].sheet}" and "{sheets[1].sheet}" may hold the data; set "sheet" in '
            "[data], or give --sheet"
        )
    file = _recognised(sheets[0], data)
    file.notes += [f'Of the workbook, the sheet "{sheets[0].sheet}" is read.'] * (len(sheets) > 1)
    return file
