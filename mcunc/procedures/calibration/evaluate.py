"""Evaluate a radiometer's responsivity R, with its uncertainty, from a calibration's records.

Each record gives one value of R. From these come a constant R and, for a pyranometer outdoors, the
mean R in each 2° bin of the solar zenith angle Z and a polynomial R(z) in cos Z. Morning and
afternoon are treated separately. Every mean and every polynomial is a least-squares fit.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from mcunc.analysis.fitting.design import Design
from mcunc.analysis.fitting.regression import Problem, Regression, regress
from mcunc.analysis.fitting.result import on_autocorrelation
from mcunc.analysis.fitting.solving import with_larger_errors
from mcunc.base.arrays import Flags, Floats
from mcunc.base.errors import InputError, counted, located
from mcunc.base.rounding import percent, rounded
from mcunc.gum.budget import Gum
from mcunc.io.records.files import ROWS, Request
from mcunc.io.records.reading import read_records
from mcunc.model.scenario.records import Records, named
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.assembly import assemble
from mcunc.montecarlo.scheduling import in_turn, portion
from mcunc.procedures.calibration.options import INDOOR, Procedure
from mcunc.procedures.calibration.ratios import (
    BIN_WIDTH,
    LEAST_IN_BIN,
    Screen,
    bin_centres,
    ratio_scenario,
    screen_records,
    unanswered,
)
from mcunc.procedures.calibration.result import (
    CONSTANT,
    FUNCTION,
    HALVES,
    Calibration,
    ConstantResponse,
    FieldUse,
    RecordCounts,
    ResponseCurve,
    ZenithBin,
    calibration_file,
)
from mcunc.propagation.measurement import linear_budget
from mcunc.propagation.output import OutputResult
from mcunc.report.datasets import summary_dataset, without_budget

_STANDARD_ZENITH = 45
_MIN_BINS = 3  # in a half of the day, for a function of the zenith
_MAX_ROTATIONS = 36


class _Fits:
    """Builds a calibration's least-squares problems from the responsivity R of each record.

    `ratio` holds R for each record, and `screen` says which records are usable. `halves` maps
    "morning" and "afternoon" to boolean arrays that select the usable records of that time.
    """

    def __init__(self, scenario: Scenario, procedure: Procedure) -> None:
        self.design, self.procedure = Design(scenario, ["R"]), procedure
        records, system = self.design.records, self.design.system
        self.node = system.outputs["R"].node
        self.ratio = np.full(len(records), np.nan)
        self.ratio[system.rows] = self.design.values(self.node)
        self.screen: Screen = screen_records(records, self.ratio, procedure)
        self.by_zenith = (
            "azimuth" in records.columns
            and procedure.kind == "pyranometer"
            and procedure.method != INDOOR
        )
        self.zenith = records.columns.get("zenith", np.zeros(len(records)))
        is_afternoon = records.columns.get("azimuth", self.zenith) > 180
        self.halves = dict(
            zip(
                HALVES,
                (self.screen.kept & ~is_afternoon, self.screen.kept & is_afternoon),
                strict=True,
            )
        )

    def problem(self, label: str, chosen: Flags, terms: Mapping[str, Any]) -> Problem:
        """Return the least-squares problem that fits R = Σ cᵢ·xᵢ to the records' responsivities R.

        `terms` maps the name of each coefficient cᵢ to xᵢ, which is a number or has one value for
        each record. For example, {"mean": 1.0} fits the mean of R. The boolean array `chosen`
        selects the records, and `label` is a name for the problem.
        """
        rows = self.design.system.rows
        nodes = [
            self.design.constant(np.broadcast_to(t, len(chosen))[rows]) for t in terms.values()
        ]
        system = self.design.system.with_outputs([*nodes, self.node]).at(chosen[rows])
        weights, independent = np.ones(system.size), self.procedure.independent
        return Problem(list(terms), system, weights, label, independent=independent)

    def bins(self) -> dict[tuple[str, float], Flags]:
        """Sort the usable records into 2° bins of solar zenith angle, by morning and afternoon.

        The result maps a key like ("morning", 44.0) to a boolean array that selects the records.
        Bins with fewer than three records are left out.
        """
        centres = bin_centres(self.zenith)
        bins = {
            (half, float(centre)): in_half & (centres == centre)
            for half, in_half in (self.halves.items() if self.by_zenith else ())
            for centre in np.unique(centres[in_half])
        }
        return {key: chosen for key, chosen in bins.items() if chosen.sum() >= LEAST_IN_BIN}

    def curve(self, half: str, bins: int) -> Problem:
        """Return the least-squares problem for the responsivity as a polynomial in cos(zenith).

        `half` is "morning" or "afternoon". `bins` is the number of 2° ranges of zenith angle that
        have enough data at that time of day. The polynomial's degree is at most `bins` − 1.
        """
        powers = range(min(self.procedure.degree, bins - 1) + 1)
        cosine = np.cos(np.radians(self.zenith))
        problem = self.problem(half, self.halves[half], {f"c{n}": cosine**n for n in powers})
        # The references' errors reach the function through the bins, so it needs no refit.
        # Its Type A term is the residuals' deviation itself, which autocorrelation does not change.
        system = replace(problem.system, variates=(), blocks=())
        return replace(problem, system=system, independent=True)

    def _by_rotation(self, rotation: Floats) -> tuple[Problem, list[str], str]:
        """Set up the fit of the responsivity R at a zenith angle of 45°, for a rotated radiometer.

        `rotation` is the radiometer's azimuth in each record. Return three things: the
        least-squares problem, the names of the coefficients whose mean is R, and a description of R
        for the report.
        """
        # A straight line in the zenith angle is fitted for each rotation, and R is the mean of the
        # lines at 45° (Myers 2005, 3.3.2).
        kept, terms = self.screen.kept & np.isfinite(rotation), {}
        if len(rotations := np.unique(rotation[kept])) > _MAX_ROTATIONS:
            raise InputError(
                f"the column of the rotation has {len(rotations)} different values, and at most "
                f"{_MAX_ROTATIONS} are allowed. Give all records of one position the same value, "
                "like 0, 60 or 120"
            )
        for number, value in enumerate(rotations, start=1):
            zeniths = self.zenith[kept & (rotation == value)]
            if (
                len(zeniths) < LEAST_IN_BIN
                or not zeniths.min() - 1 < _STANDARD_ZENITH < zeniths.max() + 1
            ):
                raise InputError(
                    "the responsivity at a zenith angle of 45° cannot be fitted for rotation "
                    f"{value:g}. Each rotation needs three records or more, on both sides of 45°. "
                    "Add such records, or remove this rotation from the data"
                )
            terms[f"rotation_{number}"] = 1.0 * (rotation == value)
            terms[f"slope_{number}"] = (rotation == value) * (self.zenith - _STANDARD_ZENITH)
        basis = f"at 45°, averaged over {counted(len(rotations), 'rotation')}"
        return self.problem("constant", kept, terms), list(terms)[::2], basis

    def constant(self) -> tuple[Problem, list[str], str]:
        """Set up the fit of a single responsivity R, at a zenith angle of 45° where possible.

        R is the mean of some fitted coefficients, such as the responsivities of the morning and the
        afternoon. Return (the least-squares problem, the names of those coefficients, a phrase for
        the report like "at 45°").
        """
        if self.procedure.rotation:
            return self._by_rotation(self.design.records.columns[self.procedure.rotation])
        near = np.abs(self.zenith - _STANDARD_ZENITH) <= BIN_WIDTH / 2
        terms = {
            half: in_half
            for half, in_half in self.halves.items()
            if np.sum(in_half & near) >= LEAST_IN_BIN
        }
        if self.by_zenith and terms:
            chosen = near & np.any(list(terms.values()), axis=0)
            return self.problem("constant", chosen, terms), list(terms), "at 45°"
        basis = "as the mean of all records"
        if self.by_zenith:
            basis += ", because too few are near 45°"
        return self.problem("constant", self.screen.kept, {"mean": 1.0}), ["mean"], basis

    def range_of(self, half: str) -> tuple[float, float]:
        """Return the smallest and largest zenith angle used in one `half` of the day, in degrees.

        The range is rounded outwards to 0.1°.
        """
        zeniths = self.zenith[self.halves[half]]
        return math.floor(10 * zeniths.min()) / 10, math.ceil(10 * zeniths.max()) / 10


def _curve(
    regression: Regression, zenith: tuple[float, float], procedure: Procedure
) -> ResponseCurve:
    """Return the responsivity as a fitted function of zenith angle, with its Type A uncertainty.

    That uncertainty is the standard deviation s of the residuals. If `procedure.type_a` is "habte",
    it is √(s² + mean squared residual), as in Habte (2014). `zenith` is the calibrated range in
    degrees.
    """
    u = regression.residual_sd
    if procedure.type_a == "habte":  # Habte (2014) adds their root mean square as well
        u = math.hypot(u, math.sqrt(float(np.mean(regression.residuals**2))))
    return ResponseCurve(regression.estimates.values.tolist(), u, regression.dof, zenith)


def _field_use(
    written: Scenario, curves: Mapping[str, ResponseCurve], settings: Settings
) -> list[FieldUse]:
    """Return the relative expanded uncertainty of a calibrated responsivity, by solar zenith angle.

    This tells the user what uncertainty to expect from the calibration when the radiometer is later
    used outdoors. `written` is the content of the calibration file.
    """
    rows = []
    for half, curve in curves.items():
        low, high = curve.zenith
        for zenith in (z for z in (20, 30, 45, 60, 70, 80) if low <= z <= high):
            system = assemble(
                written.with_values({"Z": zenith, "Az": 90 + 180 * HALVES.index(half)})
            )
            constant, function = (linear_budget(system, n, settings) for n in (CONSTANT, FUNCTION))
            relative = constant.U / constant.value, function.U / function.value
            rows.append(FieldUse(half, zenith, function.value, *relative))
    return rows


def _dataset(fits: _Fits, bins: list[ZenithBin], constant: OutputResult) -> tuple[Any, Any]:
    """Return a calibration's results as the pair (xarray Dataset, pandas DataFrame).

    Both hold the responsivity of each zenith bin, or the constant responsivity if there are no
    bins. The Dataset also holds the responsivity of each record that was used.
    """
    records, zeniths = fits.design.records, sorted({zenith_bin.zenith for zenith_bin in bins})
    results = {(zenith_bin.half, zenith_bin.zenith): zenith_bin.result for zenith_bin in bins}
    if bins:
        table = [results.get((half, zenith)) for half in HALVES for zenith in zeniths]
        dataset = summary_dataset(table, {"half": list(HALVES), "zenith": zeniths})
        dataset["zenith"].attrs["units"] = "deg"
        rows = without_budget(dataset).dropna(subset="value")
    else:
        dataset = summary_dataset([constant], {"output": [CONSTANT]})
        rows = without_budget(dataset)
    kept = fits.screen.kept
    dataset["record_R"] = "record", fits.ratio[kept], {"units": constant.unit or "1"}
    dataset.coords["record"] = records.axis[kept]
    if fits.by_zenith:
        dataset["record_zenith"] = "record", fits.zenith[kept], {"units": "deg"}
        dataset["record_is_afternoon"] = "record", fits.halves[HALVES[1]][kept].astype(np.int8)
    return dataset, rows


def _finding(constant: OutputResult, basis: str, used: int, field: list[FieldUse]) -> str:
    """Return the sentences that state the calibrated responsivity and its expanded uncertainty.

    `basis` is a phrase such as "at 45°", and `used` is the number of records. `field` holds the
    uncertainties for later outdoor measurements at several zenith angles, and may be empty.
    """
    gum = constant.gum
    value = f"({rounded(gum.value, gum.U)} ± {rounded(gum.U, gum.U)}) {constant.unit}".strip()
    text = f"R = {value} {basis} (k = {gum.k:.2f}), from {counted(used, 'record')}."
    if field:
        best, most = (f([row.U_function for row in field]) for f in (min, max))
        span = " to ".join(dict.fromkeys(map(percent, (best, most))))
        text += (
            f" In the field, its expanded uncertainty is {percent(field[0].U_constant)} as a "
            f"constant, and {span} as the function R(z) of the zenith angle."
        )
    return text


def _calibrate(
    records: Records, procedure: Procedure, instruments: Scenario | None, settings: Settings
) -> Calibration:
    """Return a radiometer's responsivity, with its uncertainty, from a calibration's records.

    The result has one constant responsivity. Where the data allow, it also has the responsivity in
    each 2° bin of solar zenith angle, and as a smooth function of that angle.
    """
    scenario = ratio_scenario(records, procedure, instruments)
    fits, unit = _Fits(scenario, procedure), scenario.declared_outputs["R"].unit or ""
    warnings = fits.design.warnings
    (whole, averaged, basis), chosen = fits.constant(), fits.bins()
    counts = {half: count for half in HALVES if (count := sum(h == half for h, _ in chosen))}
    fitted = [half for half, count in counts.items() if count >= _MIN_BINS]
    problems = [whole, *(fits.curve(half, counts[half]) for half in fitted)]
    problems += [fits.problem(str(key), in_bin, {"R": 1.0}) for key, in_bin in chosen.items()]
    first, *others = regress([with_larger_errors(p) for p in problems], settings)
    names = dict.fromkeys([CONSTANT, *(averaged if len(averaged) > 1 else ())], unit)
    mean = f"{CONSTANT} = ({' + '.join(averaged)}) / {len(averaged)}"
    with portion(settings, 0.2):  # The bins below take longer.
        outputs = first.estimates.derive([mean], names, settings, warnings)
    constant = outputs[CONSTANT]
    curves = {
        h: _curve(r, fits.range_of(h), procedure) for h, r in zip(fitted, others, strict=False)
    }
    bins = [
        ZenithBin(
            *key,
            len(r.residuals),
            r.residual_sd,
            r.estimates.derive((), {"R": unit}, settings, [])["R"],
        )
        for key, r in zip(chosen, in_turn(settings, others[len(fitted) :]), strict=True)
    ]
    if not first.dof and not first.scatter.is_below_stated:
        warnings.append(
            "A single measurement cycle cannot show any scatter, so the uncertainty does not "
            "include the repeatability. To include the repeatability, measure several cycles."
        )
    ranges = {half: fits.range_of(half) for half in fitted or counts}
    spread = max(
        (abs(b.result.gum.value / constant.gum.value - 1) for b in bins if b.half in ranges),
        default=0.0,
    )
    title = f"Calibration of a {procedure.kind}: {procedure.method}"
    budgets: dict[float, Gum] = {zenith_bin.zenith: zenith_bin.result.gum for zenith_bin in bins}
    written = calibration_file(title, unit, constant.gum, spread, ranges, curves, budgets)
    field, used = _field_use(written, curves, settings), int(fits.screen.kept.sum())
    finding = _finding(constant, basis, len(first.residuals), field)
    dataset, rows = _dataset(fits, bins, constant)
    notes = [f"Dropped {count:,} {reason}." for reason, count in fits.screen.dropped.items()]
    notes += on_autocorrelation(first).notes
    if procedure.type_a == "habte":
        notes.append(
            "The Type A uncertainty of the responsivity function R(z) follows Habte (2014), "
            "which counts the residual scatter twice."
        )
    if procedure.kind == "pyranometer" and not ranges:
        notes.append(
            "The dependence of the responsivity on the zenith angle was not measured. A budget "
            "for field measurements must add an uncertainty for it."
        )
    return Calibration(
        title=title,
        trials=min(each.mc.trials for each in (constant, *(b.result for b in bins))),
        warnings=tuple(warnings),
        finding=finding,
        outputs=outputs,
        notes=notes,
        scenario=scenario,
        settings=settings.portable,
        options=asdict(procedure),
        dataset=dataset,
        rows=rows,
        calibration_file=replace(written, notes=[finding]),
        records=RecordCounts(len(records), used, fits.screen.dropped),
        residual_sd=first.residual_sd,
        constant=ConstantResponse(basis, ranges, spread if ranges else None),
        functions=curves,
        field=field,
        bins=bins,
    )


def evaluate_calibration(
    request: Request, procedure: Procedure, instruments: Scenario | None, settings: Settings
) -> Calibration:
    """Read a calibration's data files, and return the responsivity with its uncertainty.

    `request` names the files, and `procedure` holds the method and its options. `instruments` is a
    scenario whose sources of uncertainty replace the default ones, or None.
    """
    data = replace(request.data, axis=ROWS if procedure.method == INDOOR else None)
    records = read_records(
        replace(
            request,
            data=data,
            required=procedure.columns,
            column_options=procedure.column_options,
            unanswered=partial(unanswered, procedure),
        )
    )
    with located(named(data)):
        return _calibrate(records, procedure, instruments, settings)
