"""The values that a netCDF variable's attributes and flags rule out (CF 2.5.1 and 3.5)."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints

# SERI QC: above the maximum, physically impossible, or missing. Codes 9 to 93 only say that the
# components disagree, which the closure test is there to show.
_SERI_BAD, _SERI_LOW = (8, 94, 95, 96, 97, 99), 7
_BAD = r"bad|incorrect|fail\w*|missing|invalid|err\w+|reject\w*|malfunction\w*|fault\w*|impossible"
_BAD += r"|no data|not? (?:valid|good|usable|available)|unusable|out(?:side)? (?:\w+ ){0,2}range"
_BAD += r"|not? (?:pass\w*|ok|use|(?:to )?be used|for use|accept\w*)|don ?t use|discard\w*"
_GOOD = r"good|ok|pass\w*|valid\w*|nominal|accept\w*|verified|none|un(?:check|test)ed"
_GOOD += (
    r"|not? (?:err|fail|fault|bad|missing|problem|issue|flag|q[ac]|check|test|eval|appl|known)\w*"
)
_DOUBTFUL = r"suspect\w*|questionable|doubtful|possibl[ey]|probably bad|indeterminate|warn\w*"
_LOW = r"less than|below"


class Flag(NamedTuple):
    """`verdict` is bad, low or doubtful. What is only low is the night's offset, and is real."""

    variable: str
    meaning: str
    verdict: str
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


def _verdict(meaning: str, assessment: str) -> str | None:
    def says(pattern: str, text: str) -> bool:
        return re.search(rf"\b(?:{pattern})\b", text.lower().replace("_", " ")) is not None

    text = assessment or meaning
    if says(_DOUBTFUL, text):
        return "doubtful"
    if says(_BAD, text) and not says(r"not? (?:err|fail|fault|bad|missing)\w*", text):
        return "low" if says(_LOW, meaning) else "bad"
    return None if says(_GOOD, text) else "doubtful"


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
            if about.get(f"bit_{bit + 1}_assessment", "").lower() == "bad":
                meaning = about.get(f"bit_{bit + 1}_description", f"bit {bit + 1}")
                yield meaning, "bad", codes >> bit & 1 != 0


def flags_of(dataset: Any, name: str) -> Iterator[Flag]:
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
            verdict = _verdict(meaning, assessment)
            yield Flag(other, meaning, verdict or "good", where & known)
        if (
            len(listed := _numbers(qc.attrs.get("flag_values", ())))
            and "flag_masks" not in qc.attrs
        ):
            named_codes = listed[: len(_words(qc.attrs.get("flag_meanings", "")))]
            if len(named_codes):
                unlisted = ~np.isin(codes, [0, *named_codes])
                yield Flag(other, "a code of no stated meaning", "doubtful", unlisted)
