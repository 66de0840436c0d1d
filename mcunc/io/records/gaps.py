"""Find the values that a data file itself marks as missing or bad.

A file may use a special number such as -9999, a valid range, or quality flags. A flag is a code
beside each value, and a legend explains the codes, like "0 = good, 1 = bad". netCDF states all this
in attributes (CF conventions 2.5.1 and 3.5). A text table states it in the lines above the table,
or by words in a column of flags.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats
from mcunc.io.tables.table import split_heading

Verdict = Literal["good", "bad", "low", "doubtful"]
Legend = Mapping[str, str]  # the meaning of each flag, like {"0": "good", "other": "bad"}
UNEXPLAINED = "a code of no stated meaning"
# SERI QC: above the maximum, physically impossible, or missing. Codes 9 to 93 only say that the
# components disagree, which the closure test is there to show.
_SERI_BAD, _SERI_LOW = (8, 94, 95, 96, 97, 99), 7
_BAD = (
    r"bad|incorrect|fail\w*|missing|invalid|err\w+|reject\w*|malfunction\w*|fault\w*|impossible"
    r"|no data|not? (?:valid|good|usable|available)|unusable|out(?:side)? (?:\w+ ){0,2}range"
    r"|not? (?:pass\w*|ok|use|(?:to )?be used|for use|accept\w*)|don ?t use|discard\w*"
    r"|schlecht|ung(?:ü|ue)ltig|fehler(?:haft)?|mauvaise?|invalide|mal[oa]|inv[aá]lid[oa]"
)
_GOOD = (
    r"good|ok|pass\w*|valid\w*|nominal|accept\w*|verified|none|un(?:check|test)ed"
    r"|not? (?:err|fail|fault|bad|missing|problem|issue|flag|q[ac]|check|test|eval|appl|known)\w*"
    r"|normal|gut|g(?:ü|ue)ltig|bon(?:ne)?|buen[oa]"
)
_DOUBTFUL = (
    r"suspect\w*|questionable|doubtful|possibl[ey]|probably bad|indeterminate|warn\w*"
    r"|filled|interpolated|estimated|corrected|replaced"
)
_DENIED = (
    r"(?:not?|non|never|without|kein) (?:\w+ )?(?:err|fail|fault|bad|missing|fehler)\w*"
    r"|(?:err|fault)\w*[- ]free"
)
_FLAG_WORDS = {"flag", "flags", "qc", "qa", "qf", "quality", "qualität"}
_STATUS_WORDS = {"status", "state", "validity", "q"}  # These may describe other equipment.
_OPPOSITES = {
    "valid": "not valid",
    "ok": "not ok",
    "good": "not good",
    "bad": "good",
    "invalid": "valid",
    "filled": "good",
}
_FILLER_WORDS = {"final", "mean", "avg", "is", "data", "code"}


class Flag(NamedTuple):
    """One quality flag, such as "sensor failure", and the records that carry it.

    `variable` is the heading of the flag column, and `where` has one boolean for each record.
    `verdict` is "good", "bad", "doubtful", or "low" for a value that is bad only because it is
    below a minimum.
    """

    variable: str
    meaning: str
    verdict: Verdict
    where: Flags


def verdict_on(meaning: str, assessment: str = "") -> Verdict:
    """Classify a quality flag as "good", "bad", "doubtful" or "low" (below a minimum) by its words.

    `meaning` is the flag's description, such as "sensor failure". `assessment` is the file's own
    rating, such as "Bad", and decides if it is given. Unknown words give "doubtful".
    """

    def says(pattern: str, text: str = assessment or meaning) -> bool:
        return re.search(rf"\b(?:{pattern})\b", text.lower().replace("_", " ")) is not None

    if says(_DOUBTFUL):
        return "doubtful"
    if says(_BAD) and not says(_DENIED):
        return "low" if says("less than|below", meaning) else "bad"
    return "good" if says(f"{_GOOD}|{_DENIED}") else "doubtful"


# netCDF


def gaps_by_attributes(variable: Any, values: Floats) -> dict[str, Flags]:
    """Find the `values` of a netCDF variable that mean "missing" but are not yet NaN.

    The result has two boolean arrays. "never written" is True where a value equals netCDF's default
    fill value. "marked as missing" is True where a value equals an attribute of `variable` such as
    missing_value or nodata.
    """
    # xarray overlooks an attribute that is text, has another precision, or has a name outside CF.
    marks = [
        mark
        for key, stated in {**variable.encoding, **variable.attrs}.items()
        if re.fullmatch(r"(?i)_?(?:fill|missing|no_?data)[_ ]?(?:value|data)?", str(key))
        for mark in _unpacked(variable, _numbers(stated)[:10])
    ]
    is_marked = np.asarray(np.isclose(values[:, None], marks, rtol=1e-7, atol=0).any(axis=1))
    return {"never written": unwritten(variable, values), "marked as missing": is_marked}


def unwritten(variable: Any, values: Floats) -> Flags:
    """Return a boolean mask of the `values` that equal netCDF's default fill value.

    netCDF stores this value where nothing was written. The mask is all False if `variable` has its
    own _FillValue.
    """
    from netCDF4 import default_fillvals

    stored, encoding = _stored_type(variable), variable.encoding
    has_default = stored.itemsize > 1 and encoding.get("_FillValue") is None
    fill = _unpacked(
        variable, np.array(default_fillvals.get(stored.str[1:]) if has_default else None, float)
    )
    slack = 1e-6 * abs(fill) if stored.kind == "f" else abs(encoding.get("scale_factor", 1)) / 4
    return np.asarray(np.abs(values - fill) <= slack)


def within_valid_range(variable: Any, values: Floats) -> tuple[Floats, Flags]:
    """Check `values` against a netCDF variable's valid range, and return (values, is_outside).

    `is_outside` is a boolean array. The range comes from the attribute valid_range, or from
    valid_min and valid_max.
    """
    # Signed bytes with a range beyond 127 are returned as unsigned bytes (CF conventions 2.2).
    about, stored = variable.attrs, _stored_type(variable)
    stated = about.get(
        "valid_range", [about.get("valid_min", -np.inf), about.get("valid_max", np.inf)]
    )
    if len(limits := _numbers(stated)) != 2:
        return values, np.zeros(values.shape, bool)
    # The limits are packed as the values are, unless they are floats beside packed integers.
    keys = about.keys() & {"valid_range", "valid_min", "valid_max"}
    are_packed = stored.kind == "f" or any(np.asarray(about[key]).dtype.kind != "f" for key in keys)
    scale, zero = (variable.encoding.get(*x) for x in (("scale_factor", 1), ("add_offset", 0)))
    if are_packed and str(variable.encoding.get("_Unsigned")).lower() == "true":
        limits = np.where(limits < 0, limits + 256.0**stored.itemsize, limits)
    elif are_packed and stored == np.int8 and limits[0] >= 0 and 127 < limits[1] <= 255:
        values = np.where((values - zero) / scale < -0.5, values + 256 * scale, values)
    low, high = np.sort(_unpacked(variable, limits)) if are_packed else limits
    slack = 1e-6 * np.abs(np.nan_to_num([low, high], posinf=0, neginf=0)).max()
    return values, ((values < low - slack) | (values > high + slack)) & (limits[0] < limits[1])


def flags_of(dataset: Any, name: str) -> Iterator[Flag]:
    """Yield the quality flags that an xarray Dataset declares for its variable `name`.

    For a variable "ghi", the flags are read from the variables "qc_ghi", "ghi_qc" and "ghi_flag",
    and from any that its attribute ancillary_variables lists.
    """
    named = _words(dataset[name].attrs.get("ancillary_variables", ""))
    for other in dict.fromkeys([*named, f"qc_{name}", f"{name}_qc", f"{name}_flag"]):
        qc = dataset.variables.get(other)
        if qc is None or qc.dims != dataset[name].dims or qc.dtype.kind not in "fiub":
            continue
        raw = qc.to_numpy().astype(float)
        known = (np.abs(raw) < 2.0**62) & ~unwritten(qc, raw)
        codes = np.where(known, raw, 0).astype(np.int64)
        shared = dataset.attrs if other == f"qc_{name}" else {}  # ARM's flags are global.
        for meaning, assessment, where in _declared(qc.attrs, codes, shared):
            yield Flag(other, meaning, verdict_on(meaning, assessment), where & known)


def _declared(
    about: Mapping[str, Any], codes: Any, shared: Mapping[str, Any]
) -> Iterator[tuple[str, str, Flags]]:
    """Decode a netCDF variable of quality flags, and yield (meaning, rating, mask) for each flag.

    `codes` are the variable's integer values. `about` holds its attributes, and `shared` holds the
    file's global attributes. The meaning is a text like "sensor_failure". The rating is a word like
    "Bad", or "" if the file gives none. The mask is True for the records that have the flag.
    """
    masks, values = (
        np.nan_to_num(_numbers(about.get(key, ()))).astype(np.int64)
        for key in ("flag_masks", "flag_values")
    )
    meanings = _words(about.get("flag_meanings", ""))[: max(len(masks), len(values))][:64]
    assessments = _words(about.get("flag_assessments", ""))
    if shared.get("qc_method") == "DQMS":
        yield "bad by SERI QC", "bad", np.isin(codes, _SERI_BAD)
        yield "below the minimum", "bad", codes == _SERI_LOW
    elif meanings:  # CF 3.5
        for n, meaning in enumerate(meanings):
            masked = codes & masks[n] if n < len(masks) else codes
            where = masked == values[n] if n < len(values) else masked != 0
            yield meaning, "".join(assessments[n : n + 1]), where
        if not len(masks):
            yield UNEXPLAINED, "doubtful", ~np.isin(codes, [0, *values[: len(meanings)]])
    else:  # ARM's form
        about = {key.removeprefix("qc_"): str(text) for key, text in {**shared, **about}.items()}
        for bit in range(32):
            if assessment := about.get(f"bit_{bit + 1}_assessment", ""):
                meaning = about.get(f"bit_{bit + 1}_description", f"bit {bit + 1}")
                yield meaning, assessment, codes >> bit & 1 != 0


def _numbers(stated: object) -> Floats:
    """Return the numbers in a netCDF attribute as a 1-D array, which is empty if it holds words.

    The numbers may be written as text, like "0, 1500".
    """
    try:
        listed = stated.replace(",", " ").split() if isinstance(stated, str) else stated
        return np.ravel(np.asarray(listed, dtype=float))
    except (ValueError, TypeError):
        return np.array([])


def _words(stated: Any) -> list[str]:
    return stated.split() if isinstance(stated, str) else list(map(str, np.ravel(stated)))


def _stored_type(variable: Any) -> Any:
    return np.dtype(variable.encoding.get("dtype", variable.dtype))


def _unpacked(variable: Any, stored: Floats) -> Floats:
    about = variable.encoding
    return np.asarray(stored * about.get("scale_factor", 1) + about.get("add_offset", 0), float)


# Tables


def _name_parts(heading: str) -> list[str]:
    """Split a heading into lower-case words and numbers, without words like "final" and "avg".

    "GHI2_finalQF" gives ["ghi", "2", "qf"].
    """
    spaced = re.sub("(?<=[a-z])(?=[A-Z][A-Za-z])", " ", split_heading(heading)[0][:300])
    parts = re.findall(r"[^\W\d_]+|[0-9]+", spaced.lower())
    return [part for part in parts if part not in _FILLER_WORDS]


def flag_columns_of(
    headings: Sequence[str], column: int, name: str
) -> Iterator[tuple[int, bool, Legend]]:
    """Find the columns that may hold quality flags for the data column with the index `column`.

    `name` is the quantity in the data column, such as "ghi". Yield three things for each column
    found:

    1. Its index.
    2. Whether it surely holds these flags: True for "GHI_flag", but False for "status".
    3. The meanings of codes that its heading implies: in "GHI_valid", "1" means "valid".
    """
    parts = [_name_parts(heading) for heading in headings]
    # "GHI_flag" belongs to the column called GHI if there is one, whichever column is read as ghi.
    names = [parts[column]] if _name_parts(name) in parts else [parts[column], _name_parts(name)]
    general = [
        place
        for place, words in enumerate(parts)
        if words and words[0] in _FLAG_WORDS and all(w in _FLAG_WORDS or w.isdigit() for w in words)
    ]
    are_paired = len(general) > 1 and bool(np.all(np.diff(general) > 1))
    for place, words in enumerate(parts):
        subject = [word for word in words if word not in _FLAG_WORDS | _STATUS_WORDS]
        claims = [word for word in subject if word in _OPPOSITES]
        if place == column:
            continue
        if place in general:
            if not are_paired or place == column + 1:
                yield place, not are_paired or general[-1] == len(parts) - 1, {}
        elif subject != words and subject in names:
            yield place, True, {}
        elif words and not subject and words != ["q"]:
            yield place, False, {}
        elif len(claims) == 1 and [word for word in subject if word != claims[0]] in (*names, []):
            legend = dict.fromkeys(("1", "true", "yes"), claims[0])
            legend |= dict.fromkeys(("0", "false", "no"), _OPPOSITES[claims[0]])
            yield place, subject != claims, legend


def legend_in(texts: Sequence[str]) -> Legend:
    """Return the meaning of each flag code that the texts explain.

    ["0 = good, 1 = bad"] gives {"0": "good", "1": "bad"}. A code with conflicting meanings is left
    out. Ranges like "1-3 = bad" and bit masks are not read.
    """
    entry = (
        r"(?<![\w.<>=-])(?<!bit )(-?[0-9]+|[A-Z]|other)(?: ?[=:] ?| - )"
        r"([^\W\d](?:[^\W\d]| (?!\w+ ?[=:]))*)"
    )
    pairs = {(code, meaning.strip()) for code, meaning in re.findall(entry, "\n".join(texts))}
    return {code: meaning for code, meaning in pairs if sum(code == x for x, _ in pairs) == 1}


def flags_in(heading: str, cells: Any, legend: Legend) -> Iterator[Flag]:
    """Read a table's column of quality codes, and yield one Flag for each distinct meaning.

    A Flag says which rows have that meaning, and whether their values are good, bad or doubtful.
    `legend` maps codes to meanings, like {"1": "bad"}.
    """
    # Of the unexplained codes, 0 and the empty cell normally count as good, and others as doubtful.
    import pandas as pd

    places, codes = pd.factorize(cells)
    meanings = [
        legend.get(code.lower(), legend.get(code))
        or (legend.get("other") if code else None)
        or (code if re.search(r"(?i)[^\W\d]{3}|^ok$", code) else None)
        for code in codes
    ]
    usual = {"", "0"}
    if (
        len(codes)
        and not usual & set(codes)
        and "good" not in map(verdict_on, filter(None, meanings))
    ):
        usual.add(codes[np.bincount(places).argmax()])  # Networks differ in which number is good.
    groups: dict[tuple[str, Verdict], list[int]] = {}
    for place, (code, meaning) in enumerate(zip(codes, meanings, strict=True)):
        verdict = verdict_on(meaning) if meaning else "doubtful"
        if verdict == "doubtful" and meaning in (None, code) and code in usual:
            verdict = "good"
        # Beyond 64 meanings, group by verdict. Free text would need one array for each record.
        shown = verdict if len(groups) > 64 or not code else meaning or UNEXPLAINED
        groups.setdefault((shown, verdict), []).append(place)
    for (meaning, verdict), members in groups.items():
        yield Flag(heading, meaning, verdict, np.isin(places, members))
