"""Ready-made sources of uncertainty for radiometers and data loggers.

The user states a radiometer's ISO 9060 class, or one of the four types of Reda (2011), such as
"thermopile pyranometer". The list of sources that this selects is called a preset. The user's own
sources add to the preset, or replace its sources of the same name.
"""

import calendar
import datetime
import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mcunc.base import fields
from mcunc.base.errors import InputError, Remark, listed, located, quoted, unknown
from mcunc.model.distributions.named import SIZE_KEYS
from mcunc.model.equations.expression import Step, canonical, is_name, parse, split_equation
from mcunc.model.scenario.correlation import (
    SYSTEMATIC,
)
from mcunc.model.scenario.scenario import Input, Scenario, checksums_of
from mcunc.model.scenario.source import REPORT_KEYS, Size, Source, loosely
from mcunc.model.units.units import IRRADIANCE, W_PER_M2, try_unit

CLASSES = {"pyranometer": ("A", "B", "C"), "pyrheliometer": ("AA", "A", "B", "C")}
# The limits of ISO 9060:2018 for each of CLASSES, in W/m² for the sources in _IN_WATTS and in % for
# the others. They were written from memory, and not checked against the standard. The calibration
# is an expanded uncertainty from NREL's SUNI tool, and its value for class AA is our assumption.
_LIMITS: dict[str, dict[str, tuple[float, ...]]] = {
    "pyranometer": {
        "calibration": (2, 3, 4),
        "zero offset": (10, 21, 41),
        "ageing": (0.8, 1.5, 3),
        "non-linearity": (0.5, 1, 3),
        "directional": (10, 20, 30),
        "spectral": (0.5, 1, 5),
        "temperature": (1, 2, 4),
        "tilt": (0.5, 2, 5),
        "signal processing": (2, 5, 10),
    },
    "pyrheliometer": {
        "calibration": (0.4, 0.8, 1, 3.5),
        "zero offset": (0.2, 2, 4, 7),
        "ageing": (0.01, 0.5, 1, 2),
        "non-linearity": (0.01, 0.2, 0.5, 2),
        "spectral": (0.01, 0.2, 1, 2),
        "temperature": (0.01, 0.5, 1, 5),
        "tilt": (0.01, 0.2, 0.5, 2),
        "signal processing": (0.1, 1, 5, 10),
    },
}
SHADED = "shaded pyranometer"
_ROLES = {"dni": "pyrheliometer", "dhi": SHADED}  # by the name of the input, or of its column
_IN_WATTS = ("zero offset", "directional", "signal processing")
TYPES = (
    "thermopile pyranometer",
    "semiconductor pyranometer",
    "thermopile pyrheliometer",
    "semiconductor pyrheliometer",
)
_REDA_TABLE_3 = {  # expanded uncertainties in %, for each of TYPES
    "calibration": (3, 5, 2, 3),
    "zenith response": (2, 2, 0.5, 1),
    "azimuth response": (1, 1, 0, 0),
    "spectral": (1, 5, 1.5, 8),
    "tilt": (0.2, 0.2, 0, 0),
    "non-linearity": (0.5, 1, 0.5, 1),
    "temperature": (1, 1, 1, 1),
    "ageing": (0.2, 0.5, 0.1, 0.5),
}
_CERTIFICATE = re.compile(
    r"[ck]alib|[cz]ertif|[eé]talonn|traceab|(?<![a-z])(cal|cert|wrr|borcal)(?![a-z])"
)
_DEFAULT = "default"  # as an instrument's "calibration", it confirms that of the class or type
_AFTER_CALIBRATION = re.compile(r"drift|ag(e)?ing|stabil|since|logger|daq|voltmeter|amplifier")
_KEYS = (
    *("class", "kind", "type", "calibration", "age", "calibrated", "date", "zenith", "beam"),
    *("shaded", "tilted", "drop", "offsets_on"),
)


def _decimal_year(key: str, given: object) -> float:
    """Return the date `given` as a decimal year, such as 2024.5.

    `key` is the name of the option that holds the date, for use in an error message.
    """
    try:
        day = datetime.date.fromisoformat(str(given)[:10])
    except ValueError:
        raise InputError(f'"{key}" must be a date like 2024-05-31, not {quoted(given)}') from None
    return day.year + (day.timetuple().tm_yday - 0.5) / (365 + calendar.isleap(day.year))


def percentage(key: str, given: object) -> str:
    """Return `given` if it is a text with a percentage, such as "2%".

    Otherwise raise an InputError that names `key`, the scenario key or option that was given.
    """
    if not (isinstance(given, str) and parse(given).has_percent):
        raise InputError(f'"{key}" must be a percentage like "2%", not {quoted(given)}')
    return given


def _age_factor(options: Mapping[str, Any]) -> str:
    """Return text like " * (2)", which turns a drift per year into the drift since calibration.

    The number is the age of the calibration in years, from the user's `options`. If the age differs
    between records, the text holds a formula instead of a number. If no age or calibration date is
    given, one year is assumed and the text is "".
    """
    if "calibrated" not in options:
        age = fields.formula("age", options.get("age", 1))
        return "" if age == 1 else f" * ({age})"
    if "age" in options:
        raise InputError(
            'the instrument has both "age" (in years) and "calibrated" (a date). Both set the '
            "time since its calibration, so keep only one"
        )
    then = _decimal_year("calibrated", options["calibrated"])
    if "date" in options:
        return f" * {abs(_decimal_year('date', options['date']) - then):.4f}"
    return f" * abs(decimal_year - {then:.4f})"


def _may_be_certificate(source: Source) -> bool:
    """Return whether a source of uncertainty seems to come from a calibration certificate.

    The result is True for a name like "calibration" or "certificate", but False for a name like
    "calibration drift". For a source with no name, the result is True if the source is Type B, is
    systematic, and has a normal or t distribution.
    """
    name = source.name.lower()
    if re.fullmatch(r"(source [0-9]+)?", name):
        is_normal = source.distribution in ("normal", "t") and source.correlation == SYSTEMATIC
        return is_normal and source.evaluation_type == "B"
    return bool(_CERTIFICATE.search(name) and not _AFTER_CALIBRATION.search(name))


def _merged_sources(
    preset: Mapping[str, Source], stated: Sequence[Source], options: Mapping[str, Any]
) -> list[Source]:
    """Combine a radiometer's standard sources of uncertainty with those that the user has stated.

    `preset` holds the standard sources, such as those of an ISO 9060 class. A source in `stated`
    replaces the standard source of the same name, or else is added. Raise InputError if the
    calibration uncertainty might be counted twice. `options` holds the user's settings for the
    radiometer, such as {"class": "A"}.
    """
    spellings = {loosely(name): name for name in preset}
    by_name = {spellings.pop(loosely(source.name), source.name): source for source in stated}
    if len(by_name) < len(stated):
        raise InputError(
            "two sources of this input have names that match the same source of the instrument's "
            "class or type. Rename one of the two"
        )
    if "calibration" in by_name and options.get("calibration", _DEFAULT) != _DEFAULT:
        message = (
            'the calibration uncertainty is stated twice: by the instrument\'s key "calibration", '
            "and by a source with that name. Keep only one"
        )
        raise InputError(Remark(message).about("calibration stated twice"))
    if "calibration" in preset and "calibration" not in (*by_name, *options):
        for source in filter(_may_be_certificate, stated):
            name = quoted(source.name) if source.name else "with no name"
            message = (
                f"the source {name} looks like a calibration certificate, but the instrument's "
                "class or type already includes a calibration uncertainty. To replace that "
                'uncertainty by your source, set name = "calibration" in the source. To count '
                f'both, set calibration = "{_DEFAULT}" in the instrument\'s settings'
            )
            raise InputError(Remark(message).about("second calibration"))
    renamed = {name: replace(source, name=name) for name, source in by_name.items()}
    return [*{**preset, **renamed}.values()]


@dataclass(frozen=True)
class Instrument:
    """The sources of uncertainty of one radiometer.

    `absolute` holds the sources that ISO 9060 states in W/m², such as the zero offset. `relative`
    holds all other sources. `options` holds the user's settings for the radiometer, such as
    {"class": "A"}.
    """

    relative: list[Source]
    absolute: list[Source]  # in W/m^2
    options: Mapping[str, Any]

    @classmethod
    def read(cls, name: str, given: object, entry: Input, role: str = "") -> "Instrument":
        """Return the sources of uncertainty of the radiometer that the user describes by `given`.

        `given` is an ISO 9060 class such as "A", a type such as "thermopile pyranometer", or a dict
        of options. `entry` is the input quantity to which the radiometer belongs, and `name` is
        that quantity's name. `role` is the default kind of radiometer, such as "pyrheliometer".
        """
        # The input's own sources are included too, and replace preset sources of the same name.
        if isinstance(given, str):
            given = {
                "type" if " " in given.strip() and "class" not in given.lower() else "class": given
            }
        options = fields.table("instrument", given, _KEYS)
        if ("class" in options) == ("type" in options):
            raise InputError(
                'an instrument needs either a "class" or a "type", but not both. Write, for '
                'example, class = "A" (ISO 9060) or type = "thermopile pyranometer"'
            )
        role = _ROLES.get(name.lower()) or _ROLES.get(str(entry.column).lower()) or role
        usual = {"kind": role.removeprefix("shaded ") or "pyranometer", "shaded": role == SHADED}
        preset = (
            _sources_of_class(name, usual | options)
            if "class" in options
            else _sources_of_type(options)
        )
        if options.get("calibration", _DEFAULT) != _DEFAULT:
            stated = percentage("calibration", options["calibration"])
            preset["calibration"] = replace(preset["calibration"], expanded=stated)
        for dropped in fields.texts("drop", options.get("drop", ())):
            if dropped not in preset:
                raise unknown("source", dropped, preset)
            del preset[dropped]
        if entry.chain and options.get("calibration", _DEFAULT) == _DEFAULT:
            preset.pop("calibration", None)  # "from" supplies the calibration
        sources = _merged_sources(preset, entry.sources, options)
        in_watts = [s for s in sources if s.name in _IN_WATTS and "class" in options]
        return cls([s for s in sources if s not in in_watts], in_watts, options)

    def beam(self, irradiance: str | None, zenith: str) -> Size:
        """Return a formula, as text, for the direct normal irradiance (DNI) in W/m².

        The formula is needed because a pyranometer's directional error is proportional to DNI. If
        DNI is neither stated nor measured, it is estimated from the formulas `irradiance` (the
        pyranometer's reading) and `zenith` (the solar zenith angle).
        """
        if "beam" in self.options:
            return fields.formula("beam", self.options["beam"])
        if irradiance is None:
            return "max(known(dni, 1000), 0)"
        if "zenith" in self.options:
            zenith = str(fields.formula("zenith", self.options["zenith"]))
        return f"max(known(dni, min({irradiance} / max(cosd({zenith}), 0.02), 1000)), 0)"


def _sources_of_class(name: str, options: Mapping[str, Any]) -> dict[str, Source]:
    """Return the sources of uncertainty of the ISO 9060 class in `options`, keyed by source name.

    The calibration is normal with k = 2, and each limit of the class is rectangular. `name` is the
    input quantity that the radiometer measures.
    """
    kind = fields.choice("kind", options["kind"], CLASSES)
    stated = fields.text("class", options["class"]).lower().removeprefix("class")
    column = CLASSES[kind].index(fields.choice(f"{kind} class", stated, CLASSES[kind]))
    limits = {source: row[column] for source, row in _LIMITS[kind].items()}
    stated_as: dict[str, Size] = {
        source: float(limit) if source in _IN_WATTS else f"{limit:g}%"
        for source, limit in limits.items()
    }
    stated_as["ageing"] = f"{stated_as['ageing']}{_age_factor(options)}"
    if "directional" in stated_as:
        stated_as["directional"] = f"{limits['directional']:g} * {name}_beam / 1000"
    if fields.flag("shaded", options.get("shaded", False)):
        stated_as.pop("directional", None)
    if not fields.flag("tilted", options.get("tilted", kind == "pyrheliometer")):
        del stated_as["tilt"]
    calibration = Source("calibration", expanded=stated_as.pop("calibration"), k=2)
    others = {key: Source(key, "rectangular", half_width=limit) for key, limit in stated_as.items()}
    return {"calibration": calibration, **others}


def _sources_of_type(options: Mapping[str, Any]) -> dict[str, Source]:
    """Return the sources of uncertainty of the radiometer type in `options`, keyed by source name.

    The values are the expanded uncertainties (k = 1.96) of Reda (2011), Table 3.
    """
    for key in ("kind", "zenith", "beam", "shaded", "tilted", "offsets_on"):
        if key in options:
            raise InputError(
                f'"{key}" applies only to an instrument with a "class", and this one has a '
                f'"type". Remove "{key}". To leave out a source of uncertainty, write, for '
                'example, drop = ["tilt"]'
            )
    column = TYPES.index(fields.choice("type", options["type"], TYPES))
    ageing = _age_factor(options)
    return {
        name: Source(name, expanded=f"{row[column]:g}%{ageing if name == 'ageing' else ''}", k=1.96)
        for name, row in _REDA_TABLE_3.items()
        if row[column]
    }


def is_irradiance(entry: Input) -> bool:
    """Return whether the unit of an input is W/m²."""
    unit = try_unit(entry.unit)
    return unit is not None and (unit.dimension, unit.factor) == (IRRADIANCE.dimension, 1)


def _with_percentages_of(source: Source, irradiance: str | None) -> Source:
    """Return `source` with each percentage rewritten as a formula that uses `irradiance`.

    With irradiance = "G", "2%" becomes "2*abs(G)*0.01". The source can then be attached to another
    input quantity, such as an offset of 0 W/m², and still mean 2 % of G.
    """

    def restated(size: Any) -> Any:
        if isinstance(size, tuple):
            return tuple(map(restated, size))
        if not (isinstance(size, str) and parse(size).has_percent):
            return size
        if irradiance is None:
            raise InputError(
                f"the source {quoted(source.name)} replaces a limit of the ISO 9060 class that is "
                "in W/m^2, so it cannot be a percentage. State it in W/m^2, or give the source "
                "another name"
            )
        return size.replace("%", f"*abs({irradiance})*0.01")

    return replace(source, **{key: restated(getattr(source, key)) for key in (*SIZE_KEYS, "d")})


def attach(name: str, instrument: Instrument, inputs: dict[str, Input], offsets_on: str) -> None:
    """Add a radiometer's sources of uncertainty to the input quantities `inputs`, in place.

    Relative sources, such as the calibration, go to `inputs[name]`. Sources in W/m², such as the
    zero offset, must go to an input in W/m². `offsets_on` names the default input for these sources
    when `inputs[name]` has another unit.
    """
    inputs[name] = replace(inputs[name], sources=instrument.relative)
    if not instrument.absolute:
        return
    receiver = instrument.options.get(
        "offsets_on", name if is_irradiance(inputs[name]) else offsets_on
    )
    if (
        not isinstance(receiver, str)
        or receiver not in inputs
        or not is_irradiance(inputs[receiver])
    ):
        message = (
            "an ISO 9060 class has limits in W/m^2, such as the zero offset, and they need an "
            'input in W/m^2. If this input is an irradiance, set its unit = "W/m^2". Otherwise '
            'add an input of 0 W/m^2 to the equation, as in "G = V/R + offset", and set '
            'offsets_on = "offset" in the instrument\'s settings'
        )
        raise InputError(Remark(message).about("no offset"))
    irradiance = name if is_irradiance(inputs[name]) else "reading" if offsets_on else None
    moved = (
        s if receiver == name else _with_percentages_of(s, irradiance) for s in instrument.absolute
    )
    inputs[receiver] = replace(inputs[receiver], sources=(*inputs[receiver].sources, *moved))
    if any(source.name == "directional" for source in instrument.absolute):
        beam = instrument.beam(irradiance, "Z" if "Z" in inputs else "known(zenith, 90)")
        about = "the beam, which scales the directional error"
        inputs.setdefault(f"{name}_beam", Input(beam, unit=W_PER_M2, description=about))


# A product, which maps each factor to its exponent. A factor is (its text, the names that it uses).
_Term = dict[tuple[str, frozenset[str]], int]
_MOST_TERMS = 64  # a product that would give more terms is not multiplied out


def _multiplied_out(step: Step, operands: Sequence[list[_Term]]) -> list[_Term]:
    """Apply one arithmetic operation, `step`, to symbolic sums, and multiply out the brackets.

    Each sum is a list of products. For example, multiplying [a, b] by [c] gives [a*c, b*c]. Minus
    signs are ignored. An expression such as cos(a) is treated as a single variable.
    """
    if step.op in ("+", "-", "negate") and sum(map(len, operands)) <= _MOST_TERMS:
        return [term for operand in operands for term in operand]
    is_product = step.op == "*" or (step.op == "/" and len(operands[1]) == 1)
    if is_product and len(operands[0]) * len(operands[1]) <= _MOST_TERMS:
        sign = 1 if step.op == "*" else -1
        return [
            {x: power for x in a | b if (power := a.get(x, 0) + sign * b.get(x, 0))}
            for a, b in itertools.product(*operands)
        ]
    if step.op == "number" and step.number == 1:
        return [{}]
    names = frozenset(
        n for operand in operands for term in operand for _, used in term for n in used
    )
    if step.op == "/":  # by a sum, which then counts as one factor
        divisor = _multiplied_out(Step("sum", 1), operands[1:])
        return _multiplied_out(step, [operands[0], divisor])
    return [{(f"{step} of {hash(repr(operands))}", names): 1}]


def _sums_in(equations: Sequence[str]) -> Iterator[list[_Term]]:
    """Yield each subexpression of the equations as a list of terms, with brackets multiplied out.

    For example, (a + b)*c gives the terms a*c and b*c. Each term is a dict that maps its factors to
    their exponents. The terms are used to check that a zero offset is added correctly.
    """
    results: dict[str, list[_Term]] = {}
    for left, right in map(split_equation, equations):
        stack: list[list[_Term]] = []
        for step in parse(f"{right} - ({left})" if not is_name(left) else right).steps:
            if step.op == "name":
                stack.append(results.get(step.name) or [{(step.name, frozenset([step.name])): 1}])
            else:
                operands = [stack.pop() for _ in range(step.arguments)][::-1]
                stack.append(_multiplied_out(step, operands))
            yield stack[-1]
        results[canonical(left)] = stack[-1]


def require_added_offsets(
    name: str, receiver: str, equations: Sequence[str], unknowns: Collection[str]
) -> None:
    """Raise InputError unless the `equations` add a radiometer's zero offset to its irradiance.

    `name` is the input quantity that has the radiometer's uncertainties, and `receiver` is the
    input quantity for the offset, in W/m². For example, with the offset x, "G = V/R + x" is
    accepted. "G = (V - Rnet*x)/R" is refused, because it multiplies the offset by Rnet/R.
    """
    # The irradiance is any term that depends on `name`, or on an unknown of implicit equations.
    offset, measured = (receiver, frozenset([receiver])), {name, *unknowns}
    is_used = False
    for terms in _sums_in(equations):
        readings = [t for t in terms if offset not in t and any(measured & used for _, used in t)]
        is_used |= bool(readings)
        for term in (term for term in terms if term.get(offset) == 1):
            factors = {item for item in term.items() if item[0] != offset}
            if any(factors < reading.items() for reading in readings):
                return
    if is_used:  # A file that only defines inputs has no equation to judge by.
        raise InputError(
            f'"offsets_on" cannot be {quoted(receiver)}, because the equations do not add '
            f"{receiver} to the irradiance that {name} measures. The instrument's offsets, in "
            "W/m^2, would be scaled wrongly. Add an input of 0 W/m^2 to the irradiance, as in "
            '"G = V/R + offset", and set offsets_on = "offset"'
        )


def logger_sources(given: object) -> list[Source]:
    """Return the sources of uncertainty of a data logger.

    `given` is the half-width of a rectangular distribution, such as "0.01% + 1", or a table with
    the entries of a data sheet: "reading" (a percentage), "offset", "resolution" and "noise".
    Numbers are in the unit of the input quantity that the logger records.
    """
    if not isinstance(given, Mapping):
        return [Source("logger", "rectangular", half_width=fields.formula("logger", given))]
    sheet = fields.table("logger", given, ("reading", "offset", "resolution", "noise"))
    parts = [percentage("reading", sheet["reading"])] if "reading" in sheet else []
    parts += [repr(fields.number("offset", sheet["offset"]))] if "offset" in sheet else []
    sources = logger_sources(" + ".join(parts)) if parts else []
    if "resolution" in sheet:
        half_step = fields.positive("resolution", sheet["resolution"]) / 2
        sources.append(Source("resolution", "rectangular", half_width=half_step, effect="random"))
    if "noise" in sheet:
        sources.append(Source("noise", u=sheet["noise"], effect="random"))
    return sources


def with_instruments(scenario: Scenario, instruments: Scenario | None) -> Scenario:
    """Return a measurement with its default sources of uncertainty replaced by the user's own.

    `scenario` describes the measurement. `instruments` is the content of the file given with
    --instruments, or None for no change. Inputs are matched by name. Their sources of uncertainty
    and the correlations come from the file, but their estimates do not change.
    """
    if instruments is None:
        return scenario
    inputs: dict[str, Input] = dict(scenario.inputs)
    warnings, file = list(scenario.warnings), Path(instruments.file).name or "the instruments"
    with located(instruments.file):
        stated: Mapping[str, Input] = instruments.inputs
        for name, entry in stated.items():
            existing = inputs.get(name)
            if existing is None and entry.sources:
                raise InputError(
                    f"{name} is not an input of this evaluation. Rename or remove {name} in the "
                    f"file of instruments. The inputs are {listed(scenario.inputs)}"
                )
            if entry.chain:
                raise InputError(
                    f'inputs.{name}: "from" cannot be used in a file of instruments. State this '
                    "input's sources of uncertainty directly"
                )
            if existing and entry.unit and try_unit(entry.unit) != try_unit(existing.unit):
                raise InputError(
                    f"inputs.{name}: the unit {quoted(entry.unit)} is not the unit that this "
                    f"evaluation uses for {name}. State its uncertainties in "
                    f"{existing.unit or 'no unit'}"
                )
            if existing and entry.value is not None and entry.value != existing.value:
                warnings.append(
                    f"The value of {name} in {file} is not used. Only its sources of uncertainty "
                    "are taken from that file."
                )
            inputs[name] = entry
            if existing:
                texts = {key: getattr(entry, key) or getattr(existing, key) for key in REPORT_KEYS}
                inputs[name] = replace(existing, sources=entry.sources, **texts)
    if instruments.equations:
        warnings.append(
            f"The equations of {file} are not used. Only sources of uncertainty and correlations "
            "are taken from that file."
        )
    return replace(
        scenario,
        inputs=inputs,
        warnings=warnings,
        correlations=instruments.correlations,
        groups=instruments.groups,
        checksums={**scenario.checksums, **checksums_of(instruments)},
    )
