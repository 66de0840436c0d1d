"""A spectrum or a spectral response: the first two columns of a file."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, located
from mcunc.equations.units import parse_unit
from mcunc.io.records.files import Request, peek
from mcunc.io.records.reading import read_records
from mcunc.scenario.records import Data, Records
from mcunc.system.values import read_column

Curve = tuple[Floats, Floats]  # wavelengths in nm, and values
GivenCurve = str | Path | ArrayLike  # a pandas Series too
CURVES = {
    "spectrum": "E",
    "reference_spectrum": "E_ref",
    "response": "S",
    "reference_response": "S_ref",
}
STANDARD_SPECTRA = ("global", "direct", "extraterrestrial")

FLAT = "flat"


def standard_spectrum(name: str) -> Curve:
    """Return a spectrum of ASTM G173, from pvlib."""
    from pvlib.spectrum import get_reference_spectra

    table = get_reference_spectra()
    return table.index.to_numpy(float), table[name].to_numpy(float)


def read_curve(given: object, is_spectrum: bool) -> tuple[Curve | None, Records | None]:
    """Return the curve, or None for a flat response, and the records if a file was read.

    `given` is a file, a pair of arrays, a Series, or the name of a standard spectrum.
    """
    if not isinstance(given, str | Path):
        pair = (given.index, given) if hasattr(given, "to_frame") else given  # type: ignore[attr-defined]
        try:
            at, values = np.array(pair, dtype=float)
        except (ValueError, TypeError):
            raise InputError("give a file, or a pair of wavelengths in nm and values") from None
        if not (np.ndim(at) == 1 and np.all(np.diff(at) > 0) and np.isfinite(values).all()):
            raise InputError("the wavelengths must rise, and every value must be finite")
        return (at, values), None
    if is_spectrum and given in STANDARD_SPECTRA:
        return standard_spectrum(str(given)), None
    if given == FLAT and not is_spectrum:
        return None, None
    (_, file, _), files = peek(Data([str(given)]))
    headings = file.headings
    with located(given):
        if len(headings) != 2:
            raise InputError(f"has {len(headings)} columns; keep two, the wavelength and the value")
        records = read_records(
            Request(Data([str(given)], axis=headings[0]), headings[1:], peeked=files)
        )
        at, values = (
            read_column(records, headings[0], parse_unit("nm")),
            records.columns[headings[1]],
        )
        if at[-1] < 100:
            raise InputError('its wavelengths look like µm; head their column "wavelength [um]"')
        if np.isnan(values).any():
            raise InputError(
                f"has no value at {at[np.isnan(values)][0]:g} nm; remove that row or fill it"
            )
    return (at, values), records
