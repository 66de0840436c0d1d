"""The values that a file itself rules out: by a mark for gaps, a valid range, or a quality flag.

netCDF states these in attributes (CF 2.5.1 and 3.5). A table states them in its header, or in the
words of a column of flags.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints
from mcunc.io.tables.table import split_heading

Verdict = Literal["good", "bad", "low", "doubtful"]
Legend = Mapping[str, str]  # the meaning of each flag, like {"0": "good", "1-3": "bad"}
UNEXPLAINED = "a code of no stated meaning"
# SERI QC: above the maximum, physically impossible, or missing. Codes 9 to 93 only say that the
# components disagree, which the closure test is there to show.
_SERI_BAD, _SERI_LOW = (8, 94, 95, 96, 97, 99), 7
_BAD = r"bad|incorrect|fail\w*|missing|invalid|err\w+|reject\w*|malfunction\w*|fault\w*|impossible"
_BAD += r"|no data|not? (?:valid|good|usable|available)|unusable|out(?:side)? (?:\w+ ){0,2}range"
_BAD += r"|not? (?:pass\w*|ok|use|(?:to )?be used|for use|accept\w*)|don ?t use|discard\w*"
_BAD += r"|schlecht|ung(?:ü|ue)ltig|fehler(?:haft)?|mauvaise?|invalide|mal[oa]|inv[aá]lid[oa]"
_GOOD = r"good|ok|pass\w*|valid\w*|nominal|accept\w*|verified|none|un(?:check|test)ed"
_GOOD += (
    r"|not? (?:err|fail|fault|bad|missing|problem|issue|flag|q[ac]|check|test|eval|appl|known)\w*"
)
_GOOD += r"|normal|gut|g(?:ü|ue)ltig|bon(?:ne)?|buen[oa]"
_DOUBTFUL = r"suspect\w*|questionable|doubtful|possibl[ey]|probably bad|indeterminate|warn\w*"
_DOUBTFUL += r"|filled|interpolated|estimated|corrected|replaced"
_DENIED = r"(?:not?|non|never|without|kein) (?:\w+ )?(?:err|fail|fault|bad|missing|fehler)\w*"
_DENIED += r"|(?:err|fault)\w*[- ]free"
_LOW = r"less than|below"
_FLAG_WORDS = {"flag", "flags", "qc", "qa", "qf", "quality", "qualität"}
_STATUS_WORDS = {"status", "state", "validity", "q"}  # which may describe any other equipment
_YES_OR_NO = {"valid": "not valid", "ok": "not ok", "good": "not good"}
_YES_OR_NO |= {"bad": "good", "invalid": "valid", "filled": "good"}
_FILLER_WORDS = {"final", "mean", "avg", "is", "data", "code"}


class Flag(NamedTuple):
    """One meaning of a column of flags, and the records that have it.

    The verdict "low" is for a value that is bad only because it lies below a minimum.
    """

    variable: str
    meaning: str
    verdict: Verdict
    where: Flags


def _numbers(stated: object) -> Floats:
    try:
        listed = stated.replace(",", " ").split() if isinstance(stated, str) else stated
        return np.ravel(np.asarray(listed, dtype=float))
    except (ValueError, TypeError):
        return np.array([])


def _unpacked(variable: Any, stored: Floats) -> Floats:
    about = variable.encoding
    return np.asarray(stored * about.get("scale_factor", 1) + about.get("add_offset", 0), float)


def unwritten(variable: Any, values: Floats) -> Flags:
    """Where it holds the library's fill value, having none of its own."""
    from netCDF4 import default_fillvals

    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    own = variable.encoding.get("_FillValue")
    if stored.itemsize == 1 or stored.str[1:] not in default_fillvals or own is not None:
        return np.zeros(values.shape, bool)
    fill = _unpacked(variable, np.array(default_fillvals[stored.str[1:]], dtype=float))
    step = abs(variable.encoding.get("scale_factor", 1))
    return np.asarray(
        np.abs(values - fill) <= (1e-6 * abs(fill) if stored.kind == "f" else step / 4)
    )


def marked_missing(variable: Any, values: Floats) -> Flags:
    """xarray misses a mark that is text, of another precision, or under a name that is not CF's."""
    marked = np.zeros(values.shape, bool)
    for key, stated in {**variable.encoding, **variable.attrs}.items():
        if re.fullmatch(r"(?i)_?(?:fill|missing|no_?data)[_ ]?(?:value|data)?", str(key)):
            for mark in _unpacked(variable, _numbers(stated)[:10]):
                marked |= np.abs(values - mark) <= 1e-7 * abs(mark)
    return marked


def outside_valid_range(variable: Any, values: Floats) -> Flags:
    about = variable.attrs
    stated = about.get(
        "valid_range", [about.get("valid_min", -np.inf), about.get("valid_max", np.inf)]
    )
    if len(ends := _numbers(stated)) != 2 or not ends[0] < ends[1]:
        return np.zeros(values.shape, bool)
    slack = 1e-6 * np.abs(np.where(np.isfinite(ends), ends, 0)).max()
    # The ends are packed as the values are, unless they are floats beside packed integers.
    kinds = {
        np.asarray(about[k]).dtype.kind
        for k in about
        if k.startswith("valid_") and k != "valid_delta"
    }
    if not (kinds == {"f"} and np.dtype(variable.encoding.get("dtype", float)).kind in "iu"):
        ends = np.sort(_unpacked(variable, ends))
        slack = 1e-6 * np.abs(np.where(np.isfinite(ends), ends, 0)).max()
    return np.asarray((values < ends[0] - slack) | (values > ends[1] + slack))


def verdict_on(meaning: str, assessment: str = "") -> Verdict:
    """Judge a flag by its assessment if it has one, and otherwise by the words of its meaning."""

    def says(pattern: str, text: str) -> bool:
        return re.search(rf"\b(?:{pattern})\b", text.lower().replace("_", " ")) is not None

    text = assessment or meaning
    if says(_DOUBTFUL, text):
        return "doubtful"
    if says(_BAD, text) and not says(_DENIED, text):
        return "low" if says(_LOW, meaning) else "bad"
    return "good" if says(f"{_GOOD}|{_DENIED}", text) else "doubtful"


def _words(stated: object) -> list[str]:
    return stated.split() if isinstance(stated, str) else list(map(str, np.ravel(stated)))  # type: ignore[call-overload]


def _declared(qc: Any, codes: Ints, shared: dict[str, Any]) -> Iterator[tuple[str, str, Flags]]:
    """Each flag's meaning, its assessment if it has one, and where it is set."""
    about = qc.attrs
    masks, values = (
        np.nan_to_num(_numbers(about.get(key, ()))).astype(np.int64)
        for key in ("flag_masks", "flag_values")
    )
    assessments = _words(about.get("flag_assessments", ""))
    for n, meaning in enumerate(
        _words(about.get("flag_meanings", ""))[: max(len(masks), len(values), 0)][:64]
    ):
        masked = codes & masks[n] if n < len(masks) else codes
        where = masked == values[n] if n < len(values) else masked != 0
        yield meaning, "".join(assessments[n : n + 1]), where
    if not len(masks) + len(values):  # ARM's older form
        about = {key.removeprefix("qc_"): str(v) for key, v in {**shared, **about}.items()}
        for bit in range(32):
            if assessment := about.get(f"bit_{bit + 1}_assessment", ""):
                meaning = about.get(f"bit_{bit + 1}_description", f"bit {bit + 1}")
                yield meaning, assessment, codes >> bit & 1 != 0


def flags_of(dataset: Any, name: str) -> Iterator[Flag]:
    """Yield the flags that a netCDF file declares for the variable `name`."""
    variable = dataset[name]
    named = _words(variable.attrs.get("ancillary_variables", ""))
    for other in dict.fromkeys([*named, f"qc_{name}", f"{name}_qc", f"{name}_flag"]):
        qc = dataset.variables.get(other)
        if qc is None or qc.dims != variable.dims or qc.dtype.kind not in "fiub":
            continue
        raw = qc.to_numpy().astype(float)
        known = (np.abs(raw) < 2.0**62) & ~unwritten(qc, raw)
        codes = np.where(known, raw, 0).astype(np.int64)
        if dataset.attrs.get("qc_method") == "DQMS" and other == f"qc_{name}":
            yield Flag(other, "bad by SERI QC", "bad", np.isin(codes, _SERI_BAD))
            yield Flag(other, "below the minimum", "low", codes == _SERI_LOW)
            continue
        shared = dataset.attrs if other == f"qc_{name}" else {}
        for meaning, assessment, where in _declared(qc, codes, shared):
            yield Flag(other, meaning, verdict_on(meaning, assessment), where & known)
        if (
            len(listed := _numbers(qc.attrs.get("flag_values", ())))
            and "flag_masks" not in qc.attrs
        ):
            named_codes = listed[: len(_words(qc.attrs.get("flag_meanings", "")))]
            if len(named_codes):
                unlisted = ~np.isin(codes, [0, *named_codes])
                yield Flag(other, UNEXPLAINED, "doubtful", unlisted)


def exceeds_chance(values: Floats, mark: float) -> bool:
    """Return whether `mark` occurs more often than a measured value of that size would.

    The count that chance gives is the mean count of the nearby values that the file's resolution
    allows. The mark must exceed that count by four Poisson standard deviations.
    """
    others = values[np.isfinite(values) & (values != mark)]
    resolution = np.diff(np.unique(others)).min(initial=1.0)
    reach = max(0.05 * abs(mark), 5 * resolution)
    expected = np.count_nonzero(np.abs(others - mark) <= reach) * resolution / (2 * reach)
    return bool(np.count_nonzero(values == mark) > expected + 4 * np.sqrt(expected))


def _name_parts(heading: str) -> list[str]:
    """Split a heading into words and numbers: "GHI2_finalQF" gives ghi, 2 and qf."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z][A-Za-z])", " ", split_heading(heading)[0][:300])
    parts = re.findall(r"[^\W\d_]+|[0-9]+", spaced.lower())
    return [part for part in parts if part not in _FILLER_WORDS]


class FlagColumn(NamedTuple):
    """A table's column that may hold the flags of another column."""

    column: int
    is_sure: bool  # False if the flags may as well describe something else
    legend: Legend  # what the heading implies, as "GHI_valid" does for 0 and 1


def flag_columns_of(headings: Sequence[str], column: int, name: str) -> Iterator[FlagColumn]:
    """Yield the columns whose headings make them the flags of `column`, which is read as `name`.

    "GHI_flag" belongs to GHI, and a single "flag" belongs to every column. Where several columns
    are called "flag", each belongs to the column before it.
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
        claims = [word for word in subject if word in _YES_OR_NO]
        if place == column:
            continue
        if place in general:
            if not are_paired or place == column + 1:
                yield FlagColumn(place, not are_paired or general[-1] == len(parts) - 1, {})
        elif subject != words and subject in names:
            yield FlagColumn(place, True, {})
        elif words and not subject and words != ["q"]:
            yield FlagColumn(place, False, {})
        elif len(claims) == 1 and [word for word in subject if word != claims[0]] in (*names, []):
            legend = dict.fromkeys(("1", "true", "yes"), claims[0])
            legend |= dict.fromkeys(("0", "false", "no"), _YES_OR_NO[claims[0]])
            yield FlagColumn(place, subject != claims, legend)


def _meaning(code: str, legend: Legend) -> str | None:
    """Look a flag up in a legend, whose keys may also be like "1-3", ">0" or "other"."""
    if meaning := legend.get(code) or legend.get(code.lower()):
        return meaning
    if not re.fullmatch(r"-?[0-9]+", code):
        return None
    for key, meaning in legend.items():
        if span := re.fullmatch(r"(-?[0-9]+)(?:-([0-9]+))?", key):
            is_match = int(span[1]) <= int(code) <= int(span[2] or span[1])
        elif bound := re.fullmatch(r"([<>])(=?)(-?[0-9]+)", key):
            excess = (int(code) - int(bound[3])) * (1 if bound[1] == ">" else -1)
            is_match = excess > 0 or (excess == 0 and bool(bound[2]))
        else:
            continue
        if is_match:
            return meaning
    return legend.get("other") if int(code) else None


def flags_in(heading: str, cells: Any, legend: Legend) -> Iterator[Flag]:
    """Yield the flags in a table's column, judged by the legend or else by their own words.

    Networks disagree on which number means good. So of the codes that nothing explains, 0 or else
    the commonest is taken as good, and the others as doubtful.
    """
    import pandas as pd

    places, codes = pd.factorize(cells)
    meanings = [
        _meaning(code, legend) or (code if re.search(r"(?i)[^\W\d]{3}|^ok$", code) else None)
        for code in codes
    ]
    verdicts = [verdict_on(meaning) if meaning else None for meaning in meanings]
    usual = {"", "0"}
    if "good" not in verdicts and not usual & set(codes) and len(codes):
        usual.add(codes[np.bincount(places).argmax()])
    groups: dict[tuple[str, Verdict], list[int]] = {}
    for place, (code, meaning, verdict) in enumerate(zip(codes, meanings, verdicts, strict=True)):
        if meaning is None or verdict is None or (verdict == "doubtful" and meaning == code):
            meaning, verdict = UNEXPLAINED, "good" if code in usual else "doubtful"
            meaning = code if len(codes) < 20 and not code.lstrip("-").isdigit() else meaning
        elif len(groups) > 64:  # free text would otherwise cost an array for each record
            meaning = verdict
        groups.setdefault((meaning, verdict), []).append(place)
    for (meaning, verdict), members in groups.items():
        yield Flag(heading, meaning, verdict, np.isin(places, members))
