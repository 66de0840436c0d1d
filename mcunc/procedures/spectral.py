"""Evaluate the spectral mismatch factor M and its uncertainty (Myers 2005, 3.3.3).

M = (∫E·S dλ · ∫E_ref·S_ref dλ) / (∫E·S_ref dλ · ∫E_ref·S dλ). E and E_ref are the actual and the
reference spectrum. S and S_ref are the spectral responses of the device under test and of the
reference device. Each of these four is called a curve. A curve is built in, given as arrays, or
read from a file with two columns.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mcunc.analysis.fitting.derived import Estimates
from mcunc.analysis.study import Study
from mcunc.base import fields
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, listed, located, quoted, unknown
from mcunc.base.rounding import concise, percent
from mcunc.io.records.files import Request, peek
from mcunc.io.records.reading import read_records
from mcunc.model.scenario.correlation import (
    SYSTEMATIC,
    PerBin,
)
from mcunc.model.scenario.records import Data, Records, trapezoid_widths
from mcunc.model.scenario.scenario import Input, Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.source import Source
from mcunc.model.system.assembly import assemble
from mcunc.model.system.values import read_column
from mcunc.model.units.units import parse_unit
from mcunc.montecarlo.stopping import Plan
from mcunc.propagation.periods import find_periods
from mcunc.propagation.sums import Summands
from mcunc.radiometry.instruments import percentage, with_instruments
from mcunc.report.datasets import summary_dataset, without_budget
from mcunc.report.document import Blocks, Document
from mcunc.report.figures import quantity_panels
from mcunc.report.style import SERIES, Axes, Panel, label, legend
from mcunc.report.tables import answer, evaluation_blocks, is_uncertain

SpectralCurve = tuple[Floats, Floats]  # wavelengths in nm, and values
GivenCurve = str | Path | ArrayLike  # a pandas Series too
CURVES = {
    "spectrum": "E",
    "reference_spectrum": "E_ref",
    "response": "S",
    "reference_response": "S_ref",
}
STANDARD_SPECTRA = ("global", "direct", "extraterrestrial")

FLAT = "flat"
_INTEGRANDS = {
    "test": "E*S",
    "test_reference": "E*S_ref",
    "standard": "E_ref*S",
    "standard_reference": "E_ref*S_ref",
}
_FACTOR = "M = (standard_reference * test) / (test_reference * standard)"
_MOST_TRIALS = 10**5
_NEGLIGIBLE_BIAS = 1e-3  # as a fraction of M
_EDGE = 0.1  # the fraction of a table's range, at each end, that is used to extrapolate it


def _standard_spectrum(name: str) -> SpectralCurve:
    """Return the wavelengths (nm) and spectral irradiances of an ASTM G173 reference spectrum.

    `name` is "global", "direct" or "extraterrestrial".
    """
    from pvlib.spectrum import get_reference_spectra

    table = get_reference_spectra()
    return table.index.to_numpy(float), table[name].to_numpy(float)


def _read_curve(given: object, is_spectrum: bool) -> tuple[SpectralCurve | None, Records | None]:
    """Read a spectrum or a spectral response, and return (the curve, details of its file).

    `given` is a file, a pair of arrays, a pandas Series, the name of a standard spectrum, or "flat"
    for a response. The curve is (wavelengths in nm, values), or None for "flat". The details
    include the file's warnings and checksum, and are None if no file was read.
    """
    if not isinstance(given, str | Path):
        pair = (given.index, given) if hasattr(given, "to_frame") else given  # type: ignore[attr-defined]
        try:
            at, values = np.array(pair, dtype=float)
        except (ValueError, TypeError):
            raise InputError(
                "this is not a curve. Give a file, or a pair of equally long arrays: the "
                "wavelengths in nm, and the values"
            ) from None
        if not (np.ndim(at) == 1 and np.all(np.diff(at) > 0) and np.isfinite(values).all()):
            raise InputError(
                "the wavelengths must be in increasing order, and every value must be a finite "
                "number"
            )
        return (at, values), None
    if is_spectrum and given in STANDARD_SPECTRA:
        return _standard_spectrum(str(given)), None
    if given == FLAT and not is_spectrum:
        return None, None
    (_, file, _), files = peek(Data([str(given)]))
    headings = file.headings
    with located(given):
        if len(headings) != 2:
            raise InputError(
                f"the file has {len(headings)} columns. Keep exactly two: first the wavelength, "
                "then the value"
            )
        records = read_records(
            Request(Data([str(given)], axis=headings[0]), headings[1:], peeked=files)
        )
        at, values = (
            read_column(records, headings[0], parse_unit("nm")),
            records.columns[headings[1]],
        )
        if at[-1] < 100:
            raise InputError(
                "the wavelengths are all below 100, so they look like µm and not nm. State the "
                'unit in the column\'s heading, like "wavelength [um]"'
            )
        if np.isnan(values).any():
            raise InputError(
                f"the file has no value at {at[np.isnan(values)][0]:g} nm. Remove that row, or "
                "fill in its value"
            )
    return (at, values), records


def _source(name: str, text: str) -> Source:
    """Return the source of uncertainty that `text` states for the spectrum or response `name`.

    "2%" is a relative standard uncertainty whose error is common to all wavelengths. With
    "2%:random" each tabulated point has an independent error, and with "2%:100" each band of 100 nm
    has one.
    """
    u, _, correlation = (part.strip() for part in fields.text("error", text).partition(":"))
    effect, label = SYSTEMATIC, correlation or "systematic"
    if correlation == "random":
        # One draw for each tabulated point, however fine the common grid is.
        effect = PerBin(f"{name} point", 1)
    elif correlation not in ("", "systematic"):
        try:
            width = fields.positive("band", float(correlation.removesuffix("nm")))
        except ValueError:
            raise InputError(
                f'cannot read the uncertainty {quoted(text)}. Write "2%" for an error that is '
                'common to all wavelengths, "2%:random" for an independent error at each point, '
                'or "2%:100" for an independent error in each band of 100 nm'
            ) from None
        effect, label = PerBin("wavelength", width), f"by {width:g} nm"
    return Source(label, u=percentage("error", u), effect=effect)


def _on_common_grid(curves: Mapping[str, SpectralCurve | None], base: Records) -> Records:
    """Interpolate the spectra and spectral responses to common wavelengths, and return one table.

    The table has a row for each wavelength of the actual or the reference spectrum. Each curve is
    taken as zero outside its own wavelength range.
    """
    # None stands for a flat response of 1. `base` supplies the notes, warnings and checksums.
    spectra = [curve[0] for key, curve in curves.items() if curve and "spectrum" in key]
    grid = np.union1d(*spectra)
    columns = {"wavelength": grid}
    for key, name in CURVES.items():
        at, values = curves[key] or (grid, np.ones(len(grid)))
        columns[name] = np.interp(grid, at, values, left=0, right=0)
        columns[f"{name} point"] = np.round(np.interp(grid, at, np.arange(len(at))))
    return replace(
        base, axis=grid, columns=columns, weights=trapezoid_widths(grid), weight_unit="nm",
        axis_name="wavelength", units={"wavelength": "nm"},
    )  # fmt: skip


def _mismatch_factor(columns: Mapping[str, Floats], widths: Floats) -> float:
    """Return the spectral mismatch factor M = (∫E·S / ∫E·S_ref) / (∫E_ref·S / ∫E_ref·S_ref).

    `columns` holds the spectra "E" and "E_ref" and the spectral responses "S" and "S_ref", all at
    the same wavelengths. `widths` holds the step Δλ that each wavelength has in the integrals.
    """
    test, standard = (
        np.sum(columns[name] * columns["S"] * widths)
        / np.sum(columns[name] * columns["S_ref"] * widths)
        for name in ("E", "E_ref")
    )
    return float(test / standard)


def _extrapolated(name: str, table: SpectralCurve, records: Records) -> Floats:
    """Extrapolate a spectrum or a spectral response to all the wavelengths of `records`.

    The result is used to estimate the bias from a wavelength range that is too short. `table` holds
    the known part of the curve, and `name` is the curve's symbol, such as "E" or "S".
    """
    # A spectrum is continued with a scaled copy of the other spectrum (actual or reference). A
    # response is continued for a short distance along a straight line.
    (wavelengths, values), grid, continued = table, records.axis, records.columns[name].copy()
    edge = _EDGE * (wavelengths[-1] - wavelengths[0])
    for end, inner, is_beyond in ((0, 1, grid < wavelengths[0]), (-1, -2, grid > wavelengths[-1])):
        is_near = np.abs(grid - wavelengths[end]) <= edge
        if name in ("S", "S_ref"):
            slope = (values[end] - values[inner]) / (wavelengths[end] - wavelengths[inner])
            extended = np.minimum(values[end] + slope * (grid - wavelengths[end]), values[end])
            continued = np.where(is_beyond & is_near, extended.clip(0), continued)
            continue
        other = records.columns["E_ref" if name == "E" else "E"]
        widths = records.weights * (is_near & ~is_beyond)
        if other @ widths > 0:
            continued[is_beyond] = other[is_beyond] * (continued @ widths) / (other @ widths)
    return continued


def _check_ranges(
    curves: Mapping[str, SpectralCurve | None], records: Records, u: float
) -> list[str]:
    """Check that the spectra and responses cover enough wavelengths, and return any warnings.

    The mismatch factor M takes each curve as zero outside its wavelength range. The check computes
    M again with the curves extrapolated. If M changes by over 0.1 %, return a warning. If that
    change also exceeds `u`, the standard uncertainty of M, raise InputError instead.
    """
    factor, biases, continued = _mismatch_factor(records.columns, records.weights), {}, {}
    for key, name in CURVES.items():
        if (table := curves[key]) and len(table[0]) > 1:
            continued[name] = _extrapolated(name, table, records)
            alone = _mismatch_factor({**records.columns, name: continued[name]}, records.weights)
            text = f"{key.replace('_', ' ')} covers only {table[0][0]:g} to {table[0][-1]:g} nm"
            biases[text] = abs(factor - alone)
    bias = abs(factor - _mismatch_factor({**records.columns, **continued}, records.weights))
    if not bias > _NEGLIGIBLE_BIAS * factor:
        return []
    short = listed(
        f"the {text}" for text, part in biases.items() if part > max(biases.values()) / 4
    )
    effect = (
        "The values outside that range are taken as zero. This changes the mismatch factor M by "
        f"about {percent(bias / factor)}"
    )
    if bias > u:
        raise InputError(
            f"{short}. {effect}, which is more than the standard uncertainty of M. Extend the "
            "range with measured or modelled values. If the values really are zero outside the "
            "range, confirm this with --zero-outside"
        )
    return [
        f"M may be biased, because {short}. {effect}, which is less than the standard uncertainty "
        "of M. To remove the bias, extend the range with measured or modelled values."
    ]


def _read_curves(
    given: Mapping[str, GivenCurve],
) -> tuple[dict[str, SpectralCurve | None], Records]:
    """Read the spectra and spectral responses in `given`, and return (curves, file details).

    `curves` has the same keys as `given`, with None for a flat response. The file details are the
    notes, warnings and checksums of all the files that were read.
    """
    notes = (
        f"The {k.replace('_', ' ')} is {Path(v).name}."
        for k, v in given.items()
        if isinstance(v, str | Path)
    )
    curves, base = {}, Records((), {}, np.empty(0), notes=tuple(notes))
    for key, curve in given.items():
        with located(key.replace("_", " ")):
            curves[key], read = _read_curve(curve, "spectrum" in key)
        if read is not None:
            checksums = {**base.checksums, **read.checksums}
            base = replace(base, warnings=base.warnings + read.warnings, checksums=checksums)
    return curves, base


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mismatch(Study):
    """The result of a spectral mismatch evaluation.

    `result["M"]` is the mismatch factor with its uncertainty. `integrals` holds the estimates of
    the four integrals of spectrum × spectral response from which M is computed.
    """

    kind: ClassVar[str] = "mismatch"
    json_fields = ("integrals",)

    integrals: Mapping[str, float]

    def _describe(self, document: Document) -> None:
        super()._describe(document)
        if is_uncertain(self["M"]):
            document.conclusions = answer("M", self["M"])

    def _blocks(self) -> Blocks:
        if is_uncertain(self["M"]):
            yield from evaluation_blocks("M", self["M"])

    def panels(self) -> Iterator[Panel]:
        yield Panel("spectra", "Spectra and responses", partial(_plot_spectra, self.dataset))
        if self["M"].gum.u > 1e-12:
            yield from quantity_panels("M", self["M"])


def _plot_spectra(dataset: Any, axes: Axes) -> None:
    """Plot both spectra and both spectral responses against wavelength, each scaled to its peak."""
    for (key, name), style in zip(CURVES.items(), SERIES, strict=False):
        values, text = dataset[name].values, key.replace("_", " ").capitalize()
        axes.plot(dataset["wavelength"], values / values.max(), linewidth=0.9, label=text, **style)
    label(axes, "Wavelength", "Relative to its peak", "nm", "fraction")
    legend(axes)


def evaluate_mismatch(
    given: Mapping[str, GivenCurve],
    errors: Mapping[str, str | Sequence[str]],
    instruments: Scenario | None,
    settings: Settings,
    *,
    zero_outside: bool = False,
) -> Mismatch:
    """Return the spectral mismatch factor M, with its GUM and Monte Carlo uncertainties.

    `given` holds four curves: "spectrum", "reference_spectrum", "response" and
    "reference_response". `errors` states the curves' standard uncertainties, such as {"spectrum":
    "2%"}.

    Pass `zero_outside=True` to confirm that each curve really is zero outside its tabulated
    wavelengths. Otherwise, a range that seems too short gives a warning or an InputError.
    """
    curves, base = _read_curves(given)
    records, inputs = (
        _on_common_grid(curves, base),
        {name: Input(column=name) for name in CURVES.values()},
    )
    for key, stated in errors.items():
        if (name := CURVES.get(key.replace("-", "_"))) is None:
            raise unknown("curve", key, CURVES)
        with located(key):
            sources = [_source(name, text) for text in fields.texts("error", stated)]
            inputs[name] = Input(None, sources, column=name)
    equations = [f"{name} = {product}" for name, product in _INTEGRANDS.items()]
    title = "Spectral mismatch factor"
    scenario = Scenario(equations, inputs, outputs=list(_INTEGRANDS), title=title, records=records)
    system = assemble(scenario := with_instruments(scenario, instruments))
    widths = np.tile(records.weights[system.rows], (len(_INTEGRANDS), 1))
    integrands = Summands(system, widths, settings)
    (integrals,) = integrands.statistics([find_periods(system, records, "all")])
    if not np.all(integrals.values > 0):
        raise InputError(
            "a spectral response and a spectrum do not overlap in wavelength, so their integral "
            "is not positive. Check that the wavelengths of all four curves are in nm"
        )
    works = integrands.over(range(system.size)), integrals.linearised_work(settings)
    plan = Plan.within_work(_MOST_TRIALS, _MOST_TRIALS, settings)
    warnings = list(system.warnings)
    estimates = Estimates(list(_INTEGRANDS), replace(integrals, periods=None), *works, plan)
    outputs = estimates.derive([_FACTOR], {"M": ""}, settings, warnings)
    gum, dataset = outputs["M"].gum, summary_dataset([outputs["M"]], {"output": ["M"]})
    if not fields.flag("zero_outside", zero_outside):
        warnings += _check_ranges(curves, records, gum.u)
    rows: Any = without_budget(dataset)
    dataset = dataset.assign(
        {name: ("wavelength", records.columns[name]) for name in CURVES.values()}
    )
    dataset.coords["wavelength"] = "wavelength", records.axis, {"units": "nm"}
    if gum.u > 1e-12:
        verdict = outputs["M"].validation.verdict
        finding = f"M = {concise(gum.value, gum.u)}; the linear budget is {verdict}."
    elif system.variates:
        finding = (
            f"M = {gum.value:.6f}. It has no uncertainty, because errors that are common to all "
            "wavelengths cancel."
        )
    else:
        finding = (
            f"M = {gum.value:.6f}. It has no uncertainty, because none is stated for the curves. "
            "State one with --error."
        )
    return Mismatch(
        title=title,
        trials=outputs["M"].mc.trials,
        warnings=tuple(warnings),
        finding=finding,
        outputs=outputs,
        notes=[
            f"{_FACTOR}. Each of the four terms is the integral of a spectrum times a spectral "
            "response, by the trapezoid rule. Curves are interpolated linearly, and are zero "
            "outside their tables."
        ],
        scenario=scenario,
        settings=settings.portable,
        options={"errors": errors, "zero_outside": zero_outside},
        dataset=dataset,
        rows=rows,
        integrals=dict(zip(_INTEGRANDS, estimates.values, strict=True)),
    )
