"""The survey of an Excel 97-2003 workbook: BIFF8 records [MS-XLS] in a compound file [MS-CFB]."""

import struct
from collections.abc import Iterator, Sequence

from mcunc.base.errors import InputError
from mcunc.io.tables.workbooks.survey import BUILT_IN_FORMATS, Span, Survey, percent_factor

_FORMULA, _END, _PASSWORD, _COLUMNS, _SHEET, _NUMBERS = 0x06, 0x0A, 0x2F, 0x7D, 0x85, 0xBD
_STYLE, _MERGED, _FLAG_OR_ERROR, _ROW, _FORMAT, _BEGIN = 0xE0, 0xE5, 0x205, 0x208, 0x41E, 0x809
_CELLS = (_FORMULA, _FLAG_OR_ERROR, 0xD6, 0xFD, 0x203, 0x204, 0x27E)
_ERRORS = {0x07: "#DIV/0!", 0x17: "#REF!", 0x1D: "#NAME?", 0x24: "#NUM!", 0x2A: "#N/A"}
_NO_SECTOR = 0xFFFFFFFA  # and above
_PROTECTED = "is protected by a password; save a copy without one"


def _words(content: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(content) // 4}I", content)


def _chain(sectors: bytes, size: int, table: Sequence[int], sector: int) -> bytes:
    parts: list[bytes] = []
    while sector < _NO_SECTOR and len(parts) * size <= len(sectors):
        parts.append(sectors[sector * size : (sector + 1) * size])
        sector = table[sector]
    return b"".join(parts)


def _workbook_stream(content: bytes) -> bytes:
    size = 1 << content[30]
    sectors = content[size:]
    directory, _, cutoff, small_table, _, more, _, *places = _words(content[48:512])
    while more < _NO_SECTOR and len(places) * size <= len(content):
        *further, more = _words(sectors[more * size : (more + 1) * size])
        places += further
    table = _words(b"".join(sectors[n * size : (n + 1) * size] for n in places))
    entries = _chain(sectors, size, table, directory)
    streams = {
        name.decode("utf-16-le", "replace").partition("\0")[0].lower(): (start, length)
        for name, start, length in struct.iter_unpack("<64s52xII4x", entries)
    }
    if "encryptedpackage" in streams:
        raise InputError(_PROTECTED)
    if "workbook" not in streams:
        raise InputError("is not a workbook of Excel 97 or later; save it as .xlsx or .csv")
    start, length = streams["workbook"]
    if length >= cutoff:
        return _chain(sectors, size, table, start)
    small_sectors = _chain(sectors, size, table, _words(entries[116:120])[0])
    return _chain(small_sectors, 64, _words(_chain(sectors, size, table, small_table)), start)


def _records(stream: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    """Those of one substream, without the charts that are nested in it."""
    depth = 0
    while True:
        kind, length = struct.unpack_from("<HH", stream, position)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[position + 4 : position + 4 + length]
        position += 4 + length


def _text(flagged: bytes) -> str:
    return flagged[1:].decode("utf-16-le" if flagged[0] & 1 else "latin-1", "replace")


def _worksheet(records: Iterator[tuple[int, bytes]], factors: dict[int, tuple[int, int]]) -> Survey:
    survey = Survey()
    for kind, body in records:
        if kind in _CELLS:
            row, column, style = struct.unpack_from("<3H", body)
            survey.add(row, column, *factors.get(style, (0, 0)))
            if kind == _FLAG_OR_ERROR and body[7]:
                survey.errors[row, column] = _ERRORS.get(body[6], "#VALUE!")
            elif kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
                survey.errors[row, column] = _ERRORS.get(body[8], "#VALUE!")
        elif kind == _NUMBERS:
            row, first = struct.unpack_from("<2H", body)
            for column, (style,) in enumerate(struct.iter_unpack("<H4x", body[4:-2]), first):
                survey.add(row, column, *factors.get(style, (0, 0)))
        elif kind == _ROW:
            (row,) = struct.unpack_from("<H", body)
            survey.outline_levels[row] = body[12] & 0x07
            if body[12] & 0x20:
                survey.hidden_rows.append(range(row, row + 1))
        elif kind == _COLUMNS and body[8] & 1:
            first, last = struct.unpack_from("<2H", body)
            survey.hidden_columns.append(range(first, last + 1))
        elif kind == _MERGED:
            for top, bottom, left, right in struct.iter_unpack("<4H", body[2:]):
                survey.merged.append(Span(range(top, bottom + 1), range(left, right + 1)))
    return survey


def survey_xls(content: bytes) -> dict[str, Survey]:
    stream = _workbook_stream(content)
    formats, styles, starts = dict(BUILT_IN_FORMATS), [], {}
    for kind, body in _records(stream, 0):
        if kind == _PASSWORD:
            raise InputError(_PROTECTED)
        if kind == _FORMAT:
            formats[int.from_bytes(body[:2], "little")] = _text(body[4:])
        elif kind == _STYLE:
            styles.append((int.from_bytes(body[2:4], "little"), body[8] & 0x0F))
        elif kind == _SHEET:
            starts[_text(body[7:])] = _words(body[:4])[0]
    factors = {
        n: (percent_factor(formats.get(number, "")), indent)
        for n, (number, indent) in enumerate(styles)
    }
    return {name: _worksheet(_records(stream, start), factors) for name, start in starts.items()}
