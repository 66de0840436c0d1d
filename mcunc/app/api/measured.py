"""Evaluate measured data with no scenario: stations, fits, calibrations, collectors, spectra."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Unpack

from mcunc.analysis.fitting.evaluate import evaluate_fit
from mcunc.analysis.fitting.result import FitResult
from mcunc.app.api.evaluating import DataSource, Described, prepared, running, with_data_options
from mcunc.base import fields
from mcunc.base.errors import located
from mcunc.base.fields import declared, sort_options
from mcunc.io import loading
from mcunc.io.records.files import Request
from mcunc.io.scenarios import Loader
from mcunc.model.scenario.records import Data, Fit, Totals
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import DataOptions, MeasuredOptions, RunOptions, Settings
from mcunc.procedures.calibration.evaluate import evaluate_calibration
from mcunc.procedures.calibration.options import CalibrationOptions, Procedure, ProcedureOptions
from mcunc.procedures.calibration.result import Calibration
from mcunc.procedures.collectors.evaluate import CollectorResult, evaluate_collector
from mcunc.procedures.collectors.options import CollectorOptions, CollectorTest, TestOptions
from mcunc.procedures.spectral import CURVES, FLAT, GivenCurve, Mismatch, evaluate_mismatch
from mcunc.procedures.stations.budget import Radiometer, read_radiometer
from mcunc.procedures.stations.evaluate import Station, evaluate_station
from mcunc.procedures.stations.options import COMPONENTS, RadiometerOptions
from mcunc.procedures.stations.result import StationResult


def _instruments(given: Described | None) -> Scenario | None:
    """Load the scenario that states the instruments' uncertainties. It needs no equation."""
    if given is None or isinstance(given, Scenario):
        return given
    loader = Loader(instruments=True)
    if isinstance(given, Mapping):
        return loader.document(given, Path())
    return loader.file(loading.locate(given))


def _request(
    data: DataSource, data_options: Mapping[str, Any], site: Sequence[float] | None
) -> Request:
    files, in_memory = loading.as_data(data, Data(**data_options))
    return Request(files, site=loading.as_site(site), needs_edge=False, in_memory=in_memory)


def read_radiometers(
    instrument_class: str | None, *by_component: RadiometerOptions | None
) -> dict[str, Radiometer]:
    """Return the radiometers by component, from the options of GHI, DNI and DHI in that order.

    `instrument_class` is the ISO 9060 class of each radiometer that states no class.
    """
    radiometers = {}
    for name, radiometer_options in zip(COMPONENTS, by_component, strict=True):
        with located(name):
            stated = fields.table(name, radiometer_options or {}, declared(RadiometerOptions))
            stated["class"] = stated.get("class") or instrument_class
            radiometers[name] = read_radiometer(stated)
    return radiometers


def read_station(data: DataSource, options: Mapping[str, Any]) -> Station:
    """Return the station that the options of `station` describe, without reading its data."""
    radiometers = read_radiometers(*map(options.get, ("instrument_class", *COMPONENTS)))
    response = options.get("response") or "function"
    data_options = {key: options[key] for key in declared(DataOptions) if key in options}
    request = replace(
        _request(data, data_options, options.get("site")),
        totals=Totals(options.get("by") or "all", options.get("night")),
        needs_edge=True,
        choose_periods=not options.get("by"),
    )
    return Station(
        request,
        radiometers,
        fields.choice("response", response, ("function", "constant")),
        fields.flag("learn", options.get("learn", False)),
    )


def station(
    data: DataSource,
    instrument_class: str | None = None,
    *,
    ghi: RadiometerOptions | None = None,
    dni: RadiometerOptions | None = None,
    dhi: RadiometerOptions | None = None,
    site: Sequence[float] | None = None,
    by: Sequence[str] | None = None,
    night: Literal["skip", "keep"] | None = None,
    response: Literal["function", "constant"] | None = None,
    learn: bool = False,
    **options: Unpack[MeasuredOptions],
) -> StationResult:
    """Evaluate the uncertainty of a station's records and totals from its radiometers' classes.

    Parameters
    ----------
    data : file, glob, list of them, DataFrame or Dataset
        With GHI, DNI or DHI, in W/m² unless a heading or `units` says otherwise.
    instrument_class : {"A", "B", "C"}, optional
        The ISO 9060:2018 class of all three radiometers.
    ghi, dni, dhi : dict, optional
        One radiometer's "class"; "calibration", as U at k = 2 like "1.5%" or a file from
        `calibrate`; the date "calibrated"; and "responsivity" or "logged_with", in µV/(W/m²).
    site : (latitude, longitude) or (latitude, longitude, elevation), optional
        Degrees north and east, and metres, where the file does not state them.
    by : list of {"hour", "day", "month", "year", "all"}, optional
        The totals. By default, those that suit the length of the series.
    night : {"skip", "keep"}, optional
        Whether the totals include the night. By default it is skipped where the site is known.
    response : {"function", "constant"}, optional
        Whether a calibration file gives R(z), as by default, or its constant R.
    learn : bool, optional
        Measure errors from the closure of the three components and from the night, and use them.
    **options
        The keys of [data] and [run], such as `exclude=["2024-06-11"]`. With a site, gaps are
        filled, and the error of filling is in the budget; `fill=False` sums the measured records.

    Returns
    -------
    StationResult
        The outputs GHI, DNI, DHI and closure in W/m², with totals in kWh/m².

    Examples
    --------
    >>> day = mcunc.station("example:station-day", "A", trials=1000)
    >>> day["GHI"].totals["all"][0].unit
    'kWh/m^2'
    """
    data_options, run_options = sort_options(options, DataOptions, RunOptions)
    stated = {"instrument_class": instrument_class, "ghi": ghi, "dni": dni, "dhi": dhi}
    others = {"site": site, "by": by, "night": night, "response": response, "learn": learn}
    described = read_station(data, {**stated, **others, **data_options})
    with running(Settings(), run_options) as settings:
        return evaluate_station(described, settings)


def fit(
    data: DataSource,
    equation: str,
    *,
    where: str | None = None,
    weights: str | None = None,
    derived: Sequence[str] | None = None,
    start: Mapping[str, float] | None = None,
    errors: Literal["scatter", "stated"] | None = None,
    independent: bool = False,
    instruments: Described | None = None,
    site: Sequence[float] | None = None,
    **options: Unpack[MeasuredOptions],
) -> FitResult:
    """Fit an equation by least squares, keeping the instruments' errors apart from the scatter.

    Parameters
    ----------
    data : file, glob, list of them, DataFrame or Dataset
        The numbers of each column are used as they stand, in the column's unit.
    equation : str
        Every name in it that is not a column is a coefficient.
    where : str, optional
        A condition on the rows, like "G > 300".
    weights : str, optional
        In proportion to one over each row's variance, like "1/s^2".
    derived : list of str, optional
        Equations in the coefficients, like "b30 = y1 + 10*y2".
    start : dict, optional
        A value near each coefficient in which the equation is not linear.
    errors : {"scatter", "stated"}, optional
        Take the random part of u only from the scatter about the fit, or only from the stated
        random errors. If no random errors are stated, "stated" takes each weight as 1/variance.
        By default the larger of the two gives u, and the bias from errors in x is corrected.
    independent : bool, optional
        Take the residuals as independent, even if they are autocorrelated.
    instruments : scenario, optional
        Its inputs give the columns of the same names their sources.
    site : (latitude, longitude) or (latitude, longitude, elevation), optional
        Degrees north and east, and metres, for the columns zenith and azimuth.
    **options
        The keys of [data] and [run].

    Returns
    -------
    FitResult
        With an output for each coefficient and each derived quantity.

    Examples
    --------
    >>> line = mcunc.fit("example:thermometer", "b = y1 + y2*(t - 20)", trials=1000)
    >>> round(line.coefficients["y2"].u, 5)  # GUM H.3
    0.00067
    """
    data_options, run_options = sort_options(options, DataOptions, RunOptions)
    stated = Fit(
        equation, where, weights, derived or (), start=start, errors=errors, independent=independent
    )
    base = _instruments(instruments)
    scenario = replace(base, fit=stated) if base else Scenario((), {}, fit=stated)
    scenario = prepared(with_data_options(scenario, {**data_options, "site": site}), data, None)
    with running(scenario.run, run_options) as settings:
        return evaluate_fit(scenario, settings)[0]


def calibrate(
    data: DataSource,
    *,
    instruments: Described | None = None,
    site: Sequence[float] | None = None,
    **options: Unpack[CalibrationOptions],
) -> Calibration:
    """Calibrate a radiometer's responsivity, as a constant and against the zenith angle.

    Parameters
    ----------
    data : file, glob, list of them, DataFrame or Dataset
        The signal, as a voltage or in W/m², and the reference irradiances in W/m².
    instruments : scenario, optional
        States the sources of uncertainty of V, N, D, Z, E or R_ref, in place of the usual ones.
    site : (latitude, longitude) or (latitude, longitude, elevation), optional
        Degrees north and east, and metres, where the file does not state them.
    **options
        Those of `mcunc calibrate`, with _ for -, and the keys of [data] and [run].

    Returns
    -------
    Calibration
        Its output R is in µV/(W/m²), or a ratio for a signal in W/m². Saved as .toml, it is the
        file that scenarios and `station` take.

    Examples
    --------
    >>> mcunc.calibrate("example:calibration-day", signal="V", trials=1000)["R"].unit
    'uV/(W/m^2)'
    """
    procedure_options, data_options, run_options = sort_options(
        options, ProcedureOptions, DataOptions, RunOptions
    )
    procedure, request = Procedure(**procedure_options), _request(data, data_options, site)
    with running(Settings(), run_options) as settings:
        return evaluate_calibration(request, procedure, _instruments(instruments), settings)


def collector(
    data: DataSource,
    area: float,
    *,
    instruments: Described | None = None,
    **options: Unpack[CollectorOptions],
) -> CollectorResult:
    """Fit a solar collector's coefficients and efficiency curve (Kratzenberg 2006, ISO 9806).

    Parameters
    ----------
    data : file, glob, list of them, DataFrame or Dataset
        The columns time, G and Gd (W/m²), theta (°), Ta, Tin and Tout (°C), and either power (W)
        or flow (kg/s) with cp (J/(kg K)).
    area : float
        The area of the collector, in m².
    instruments : scenario, optional
        States the sources of uncertainty of G, Gd, Tin, Tout, flow, A and the other inputs.
    **options
        Those of `mcunc collector`, with _ for -, and the keys of [data] and [run].

    Returns
    -------
    CollectorResult
        A fit's result, with the output eta0 and the efficiency `curve`.

    Examples
    --------
    >>> test = mcunc.collector("example:collector-test", 2.0, trials=1000)
    >>> round(test["eta0"].gum.value, 2)
    0.73
    """
    test_options, data_options, run_options = sort_options(
        options, TestOptions, DataOptions, RunOptions
    )
    test, request = CollectorTest(area=area, **test_options), _request(data, data_options, None)
    with running(Settings(), run_options) as settings:
        return evaluate_collector(request, test, _instruments(instruments), settings)


def mismatch(
    response: GivenCurve,
    spectrum: GivenCurve,
    *,
    reference_response: GivenCurve = FLAT,
    reference_spectrum: GivenCurve = "global",
    errors: Mapping[str, str | Sequence[str]] | None = None,
    zero_outside: bool = False,
    instruments: Described | None = None,
    **options: Unpack[RunOptions],
) -> Mismatch:
    """Evaluate the spectral mismatch factor (Myers 2005, 3.3.3).

    Parameters
    ----------
    response, reference_response : file, Series, (wavelengths, values) or "flat"
        Wavelengths are in nm, and the values in any unit.
    spectrum, reference_spectrum : file, Series, (wavelengths, values), "global" or "direct"
        The two names are the spectra of ASTM G173.
    errors : dict, optional
        A curve's standard uncertainties: "2%" for all of it, "2%:random" for each point, or
        "2%:100" for each band of 100 nm.
    zero_outside : bool, optional
        State that every curve is zero outside its table. Otherwise a curve that is cut short is
        refused, if the missing part would change M by more than its uncertainty.
    instruments : scenario, optional
        States the sources of uncertainty of E, E_ref, S or S_ref.
    **options
        The keys of [run].

    Returns
    -------
    Mismatch
        Its output M is a ratio.

    Examples
    --------
    >>> round(mcunc.mismatch("flat", "direct", trials=1000)["M"].gum.value, 9)
    1.0
    """
    given = dict(
        zip(CURVES, (spectrum, reference_spectrum, response, reference_response), strict=True)
    )
    with running(Settings(), options) as settings:
        return evaluate_mismatch(
            given, errors or {}, _instruments(instruments), settings, zero_outside=zero_outside
        )
