"""The public functions that start from measured data and need no scenario.

They evaluate a radiometric station, a least-squares fit, a radiometer's calibration, a solar
collector's test, and a spectral mismatch factor.
"""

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
    """Load the argument `instruments`: a scenario that states uncertainties and needs no equation.

    Return None if `given` is None.
    """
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
    """Return a station's three radiometers, keyed by the irradiance component that each measures.

    `by_component` holds the user's options for GHI, DNI and DHI, in that order. `instrument_class`
    is the ISO 9060 class of any radiometer whose options give no class.
    """
    radiometers = {}
    for name, radiometer_options in zip(COMPONENTS, by_component, strict=True):
        with located(name):
            stated = fields.table(name, radiometer_options or {}, declared(RadiometerOptions))
            stated["class"] = stated.get("class") or instrument_class
            radiometers[name] = read_radiometer(stated)
    return radiometers


def read_station(data: DataSource, options: Mapping[str, Any]) -> Station:
    """Return the Station that the arguments of `mcunc.station` describe.

    No data file is read yet.
    """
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
    """Evaluate the uncertainty of a station's irradiance records and of their totals.

    The sources of uncertainty follow from each radiometer's ISO 9060 class and calibration.

    Parameters
    ----------
    data : file, glob pattern, list of these, DataFrame or Dataset
        A time series of global (GHI), direct normal (DNI) or diffuse (DHI) irradiance. The unit
        is W/m², unless a heading or the option `units` gives another.
    instrument_class : {"A", "B", "C"}, optional
        The ISO 9060:2018 class of every radiometer that has no class in `ghi`, `dni` or `dhi`.
    ghi, dni, dhi : dict, optional
        Details of one radiometer, like {"class": "A", "calibration": "1.5%"}. "calibration" is
        the expanded uncertainty (k = 2), or a file saved from `mcunc.calibrate`. "calibrated" is
        the date of the calibration. "responsivity" and "logged_with" (the responsivity that the
        logger used) are in µV/(W/m²).
    site : (latitude, longitude) or (latitude, longitude, elevation), optional
        In degrees north, degrees east and metres. Give it if the data file does not.
    by : list of {"hour", "day", "month", "year", "all"}, optional
        The periods to compute totals for. The default depends on the length of the series.
    night : {"skip", "keep"}, optional
        Whether the totals include the night. By default it is skipped if the site is known.
    response : {"function", "constant"}, optional
        Which responsivity to take from a calibration file: the function of the zenith angle
        (the default), or the constant.
    learn : bool, optional
        If true, estimate errors from the data and use them in the budget. They come from the
        values at night, and from the closure of GHI = DNI·cos(zenith) + DHI.
    **options
        Any key of a scenario's [data] or [run] table, like `exclude=["2024-06-11"]` or `trials`.
        If the site is known, gaps are filled, and the budget includes the uncertainty of the
        filling. With `fill=False`, only the measured records are summed.

    Returns
    -------
    StationResult
        Index it by "GHI", "DNI", "DHI" or "closure". Records are in W/m², and totals in kWh/m².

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
    """Fit an equation to data by least squares, and evaluate the coefficients' uncertainties.

    The uncertainty has two parts: the scatter about the fit, and the instruments' systematic
    errors, which the scatter does not show.

    Parameters
    ----------
    data : file, glob pattern, list of these, DataFrame or Dataset
        A table with one row for each observation. Its numbers are not converted to SI units.
    equation : str
        Like "y = a + b*x". Every name that is not a column of the data is a coefficient.
    where : str, optional
        A condition that selects the rows to fit, like "G > 300".
    weights : str, optional
        A formula for each row's weight, proportional to 1/variance, like "1/s^2".
    derived : list of str, optional
        Equations for further quantities that depend on the coefficients, like "b30 = y1 + 10*y2".
    start : dict, optional
        A starting value for each coefficient in which the equation is not linear, like {"b": 2}.
    errors : {"scatter", "stated"}, optional
        Where the random part of the uncertainty comes from. "scatter" uses only the residuals.
        "stated" uses only the random errors in `instruments`, or, if there are none, takes each
        weight as 1/variance. By default the larger of the two is used, and the fit is corrected
        for the bias from random errors on the right side of the equation.
    independent : bool, optional
        If true, treat the residuals as independent even if they are autocorrelated.
    instruments : Scenario, file or dict, optional
        A scenario whose inputs state the uncertainties of the data columns with the same names.
    site : (latitude, longitude) or (latitude, longitude, elevation), optional
        In degrees north, degrees east and metres. The equation can then use the sun's `zenith`
        and `azimuth`.
    **options
        Any key of a scenario's [data] or [run] table, like `units` or `trials`.

    Returns
    -------
    FitResult
        Index it by the name of a coefficient or a derived quantity. It also has `coefficients`,
        `covariance` and `residuals`.

    References
    ----------
    JCGM 100:2008 (GUM), H.3.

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
    """Find a radiometer's responsivity and its uncertainty from a comparison with reference data.

    The responsivity is given both as a constant and as a function of the solar zenith angle.

    Parameters
    ----------
    data : file, glob pattern, list of these, DataFrame or Dataset
        A time series of the radiometer's signal, as a voltage or in W/m², and of the reference
        irradiances in W/m².
    instruments : Scenario, file or dict, optional
        A scenario whose inputs replace the default uncertainties of the signal V, the direct and
        diffuse irradiances N and D, the zenith angle Z, or the reference's E or R_ref.
    site : (latitude, longitude) or (latitude, longitude, elevation), optional
        In degrees north, degrees east and metres. Give it if the data file does not.
    **options
        Any option of the command `mcunc calibrate`, with _ in place of -, like `signal="V"`. Also
        any key of a scenario's [data] or [run] table.

    Returns
    -------
    Calibration
        `result["R"]` is the responsivity in µV/(W/m²), or a ratio if the signal is in W/m². Save
        the result as a .toml file to use the calibration in a scenario or in `mcunc.station`.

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
    """Fit a solar thermal collector's coefficients and efficiency curve, with their uncertainties.

    Parameters
    ----------
    data : file, glob pattern, list of these, DataFrame or Dataset
        The test data, with these columns: time; the global and diffuse irradiances G and Gd
        (W/m²); the angle of incidence theta (°); the ambient, inlet and outlet temperatures Ta,
        Tin and Tout (°C); and either power (W), or flow (kg/s) with cp (J/(kg K)).
    area : float
        The area of the collector, in m².
    instruments : Scenario, file or dict, optional
        A scenario whose inputs state the uncertainties of the columns, and of the area A.
    **options
        Any option of the command `mcunc collector`, with _ in place of -. Also any key of a
        scenario's [data] or [run] table.

    Returns
    -------
    CollectorResult
        Index it by a coefficient's name, like "eta0" for the zero-loss efficiency. Its `curve`
        is the efficiency curve.

    References
    ----------
    ISO 9806. Kratzenberg (2006).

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
    """Evaluate a detector's spectral mismatch factor M and its uncertainty.

    Parameters
    ----------
    response, reference_response : file, Series, (wavelengths, values) or "flat"
        The spectral responses S of the detector and S_ref of the reference detector. Wavelengths
        are in nm, and the values may have any unit. "flat" is the same at all wavelengths.
    spectrum, reference_spectrum : file, Series, (wavelengths, values), "global" or "direct"
        The spectral irradiance E during the measurement, and the reference spectrum E_ref.
        "global" and "direct" are the standard spectra of ASTM G173.
    errors : dict, optional
        The relative standard uncertainty of any of the four curves. "2%" is one error for the
        whole curve, "2%:random" is an independent error at each wavelength, and "2%:100" is an
        independent error in each band of 100 nm.
    zero_outside : bool, optional
        If true, each curve is zero outside its range of wavelengths. Otherwise, a range that is
        too short is an error if the missing part would change M by more than its uncertainty.
    instruments : Scenario, file or dict, optional
        A scenario whose inputs state the uncertainties of E, E_ref, S or S_ref.
    **options
        Any key of a scenario's [run] table, like `trials` or `seed`.

    Returns
    -------
    Mismatch
        `result["M"]` is the mismatch factor, which has no unit.

    References
    ----------
    Myers (2005), section 3.3.3.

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
