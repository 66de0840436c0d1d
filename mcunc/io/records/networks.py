"""The station formats, recognised by their content. A new one is one function in FORMATS."""

import io
import itertools
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.equations.units import W_PER_M2
from mcunc.io.records.arrays import from_frame, from_netcdf
from mcunc.io.records.datafile import DataFile
from mcunc.io.tables.cells import SPACES, Cells, read_cells
from mcunc.io.tables.numerals import is_number, to_number
from mcunc.io.tables.table import Table, read_table
from mcunc.io.tables.time_columns import zone_in
from mcunc.io.tables.timestamps import read_stamps
from mcunc.scenario.clock import offset_name
from mcunc.scenario.records import Data, Site


def _from_table(name: str, table: Table, data: Data) -> DataFile:
    table = replace(table, gap_words=data.missing or ())
    stamps = partial(read_stamps, table, data.time)
    return DataFile(
        name, table.headings, table.units, table.numbers, stamps, warnings=table.warnings
    )


def _site_in(text: str) -> Site | None:
    def stated(names: str) -> float | None:
        number = r"([-+]?[0-9]+(?:[.,][0-9]+)?) ?(?:°|deg\w*)? ?([NSEW]\b)?"
        match = re.search(
            rf"\b(?:{names})\b(?: ?[(\[][^)\]]*[)\]])?[ :=]+{number}", text, re.IGNORECASE
        )
        sign = -1 if match and (match[2] or "").upper() in ("S", "W") else 1
        return sign * float(match[1].replace(",", ".")) if match else None

    latitude, longitude = stated("lat|latitude"), stated("lon|long|longitude")
    with suppress(InputError):
        if latitude is not None and longitude is not None:
            return Site(latitude, longitude, stated("elevation|altitude") or 0.0)
    return None


def _table(cells: Cells, data: Data) -> DataFile:
    table = read_table(cells, data.decimal)
    file = _from_table("table", table, data)
    above = "\n".join(" ".join(row) for row in table.preamble)
    zone = re.search(r"time ?zone.*", above, re.IGNORECASE)
    return replace(file, site=_site_in(above), zone=zone_in(zone[0]) if zone else None)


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

    def numbers(column: int) -> Floats:
        flag = f"{names[column]}_flag"
        bad = table.numbers(names.index(flag)) == 1 if flag in names else False
        return np.where(bad, np.nan, table.numbers(column))

    latitude, longitude, elevation = (to_number(cell, table.decimal, "") for cell in rows[line][:3])
    file = _from_table("surfrad" if names == network else "solrad", table, data)
    if longitude > 0:
        file.notes.append(
            f"The file's longitude {longitude:g} is taken as west, as all its network is."
        )
    site = Site(latitude, -abs(longitude), elevation)
    return replace(file, numbers=numbers, zone="UTC", edge="end", site=site, flags_apply=True)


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
    file = replace(_from_table("pangaea", table, data), zone="UTC", site=_site_in(description))
    return replace(file, edge="start" if "BSRN" in description else None)


def _toa5(cells: Cells, data: Data) -> DataFile | None:
    line = next((n for n, row in enumerate(cells.head[:5]) if row[:1] == ["TOA5"]), None)
    if line is None:
        return None
    return replace(
        _from_table("toa5", read_table(cells, data.decimal, skip=line + 1), data), edge="end"
    )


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
            return replace(file, zone=offset_name(offset), edge="end", site=Site(*place))
    return None


def _by_headings(cells: Cells, data: Data) -> DataFile:
    file = _table(cells, data)
    names = [heading.upper() for heading in file.headings]
    has_zone = any(re.fullmatch("[ECMPH]ST|AKST", name) for name in names)
    if data.format == "midc" or (has_zone and {"DOY", "DATE (MM/DD/YYYY)"} & set(names)):
        from pvlib.iotools.midc import MIDC_VARIABLE_MAP

        preferred = [heading for site in MIDC_VARIABLE_MAP.values() for heading in site]
        return replace(file, format="midc", edge="end", preferred=preferred)
    if {"MESS_DATUM", "GS_10"} <= set(names):
        if np.nanmin(file.numbers(names.index("MESS_DATUM"))) < 2000e8 and not data.timezone:
            raise InputError('DWD stamps before 2000 are not in UTC; set "timezone" (--timezone)')
        units = ["J/cm^2" * (name in ("GS_10", "DS_10", "LS_10")) for name in names]
        aliases = {"ghi": "GS_10", "dhi": "DS_10"}
        return replace(file, format="dwd", units=units, zone="UTC", edge="end", aliases=aliases)
    return file


FORMATS: dict[str, Callable[[Cells, Data], DataFile | None]] = {
    "surfrad": _noaa,
    "solrad": _noaa,
    "bsrn": _bsrn,
    "pangaea": _pangaea,
    "toa5": _toa5,
    "tmy3": _tmy3,
}
_PLAIN = ("table", "csv", "tsv", "xlsx")
_OTHERS = ("midc", "dwd", "arm", "netcdf")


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
    if content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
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
