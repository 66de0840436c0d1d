"""The built-in measurement models, such as G = V / R, which the user selects by name.

To add a model, add one entry to the dictionary MODELS.
"""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from mcunc.base import fields
from mcunc.base.errors import InputError, listed, unknown
from mcunc.model.equations.expression import parse, parse_equation
from mcunc.model.scenario.scenario import Check, Input, Output, Scenario, formulas_of
from mcunc.model.units.units import W_PER_M2
from mcunc.radiometry.instruments import SHADED

SIGNAL, RESPONSIVITY = "uV", "uV/(W/m^2)"
STEFAN_BOLTZMANN = 5.670374419e-8


@dataclass(frozen=True)
class Model:
    """A built-in measurement model: its equation, units, validity checks and default estimates.

    `unit` is the unit of the output quantity. `units` gives each input quantity's unit, for use
    where the user states none. `defaults` gives the estimates of the optional inputs.
    """

    equation: str
    unit: str
    units: Mapping[str, str]
    checks: tuple[Check, ...] = ()
    defaults: Mapping[str, float] = field(default_factory=dict)
    instrument: str = ""  # the kind of radiometer, if its offsets can be added to the output

    @property
    def roles(self) -> dict[str, str]:
        """The default kind of radiometer for each input that is a direct or diffuse irradiance.

        For example, {"N": "pyrheliometer"} says that a pyrheliometer measures the input N.
        """
        roles = {"N": "pyrheliometer", "D": SHADED, "D_measured": SHADED}
        return {name: role for name, role in roles.items() if name in self.units}

    @property
    def output(self) -> str:
        """The name of the output quantity, which is the left side of the equation."""
        return parse_equation(self.equation)[0]


def _positive(name: str, what: str) -> Check:
    """Return the condition "`name` > 0", which the inputs of a model must satisfy.

    `name` is a variable or a formula, such as "R". `what` is its description for the error message,
    such as "a responsivity".
    """
    return Check(f"{name} > 0", f"{what} must be above zero")


_SUN_UP = Check("cos(Z) > 1e-9", "the sun is at or below the horizon")
_RESPONSIVE = _positive("R", "a responsivity")
_BEAM = _positive("N", "the beam irradiance")
_THERMAL = {"Rnet": RESPONSIVITY, "Wnet": W_PER_M2}
_NO_THERMAL = {"Rnet": 0.0, "Wnet": 0.0}
_COMPONENTS = {"N": W_PER_M2, "Z": "deg", "D": W_PER_M2}
_RATIO = Model(
    "G = V / R", W_PER_M2, {"V": SIGNAL, "R": RESPONSIVITY}, (_RESPONSIVE,), {}, "pyranometer"
)

MODELS = {
    "pyranometer": replace(  # Reda 2011, eq. 1
        _RATIO,
        equation="G = (V - Rnet*Wnet) / R",
        units={"V": SIGNAL, **_THERMAL, "R": RESPONSIVITY},
        defaults=_NO_THERMAL,
    ),
    "pyrheliometer": replace(_RATIO, instrument="pyrheliometer"),
    "photodiode": _RATIO,
    "component_sum": Model("G = N*cos(Z) + D", W_PER_M2, _COMPONENTS, (_SUN_UP,)),
    "beam": Model(
        "N = (G - D) / cos(Z)",
        W_PER_M2,
        {"G": W_PER_M2, "D": W_PER_M2, "Z": "deg"},
        (_SUN_UP,),
    ),
    "outdoor_calibration": Model(  # Habte 2014, Table 1
        "R = (V - Rnet*Wnet) / (N*cos(Z) + D)",
        RESPONSIVITY,
        {"V": SIGNAL, **_THERMAL, **_COMPONENTS},
        (_SUN_UP, _positive("N*cos(Z) + D", "the reference irradiance")),
        _NO_THERMAL,
    ),
    "shade_unshade": Model(  # Myers 2005, 3.3.2
        "R = (V_unshaded - V_shaded) / (N*cos(Z))",
        RESPONSIVITY,
        {"V_unshaded": SIGNAL, "V_shaded": SIGNAL, "N": W_PER_M2, "Z": "deg"},
        (_SUN_UP, _BEAM),
    ),
    "pyrheliometer_calibration": Model(
        "R = V / N", RESPONSIVITY, {"V": SIGNAL, "N": W_PER_M2}, (_BEAM,)
    ),
    "longwave_responsivity": Model(  # Myers 2005, 3.3.4
        "Rnet = V / (sigma*(T_bb^4 - T_case^4))",
        RESPONSIVITY,
        {"V": SIGNAL, "T_bb": "K", "T_case": "K", "sigma": "W/(m^2 K^4)"},
        (
            Check(
                "T_bb^3*sigma > 0 and T_case^3*sigma > 0", "a temperature is below absolute zero"
            ),
            Check("T_bb != T_case", "the blackbody and the case must differ in temperature"),
        ),
        {"sigma": STEFAN_BOLTZMANN},
    ),
    "indoor_transfer": Model(  # Myers 2005, 3.5; each signal is lit minus shaded
        "R = R_ref * (V1 + V2) / (V_ref1 + V_ref2)",
        RESPONSIVITY,
        {"R_ref": RESPONSIVITY, **dict.fromkeys(("V1", "V2", "V_ref1", "V_ref2"), SIGNAL)},
        (
            _positive("R_ref", "a responsivity"),
            _positive("V_ref1 + V_ref2", "the reference signal"),
        ),
    ),
    "shadow_band": Model(  # Kratzenberg 2006 adds C; most stations multiply by f
        "D = f*D_measured + C",
        W_PER_M2,
        {"D_measured": W_PER_M2, "f": "", "C": W_PER_M2},
        (_positive("f", "the correction factor"),),
        {"f": 1.0, "C": 0.0},
    ),
    "collector_efficiency": Model(  # Kratzenberg 2006, eq. 5
        "eta = m*c_p*(T_out - T_in) / (G*A)",
        "",
        {
            "m": "kg/s",
            "c_p": "J/(kg K)",
            "T_out": "degC",
            "T_in": "degC",
            "G": W_PER_M2,
            "A": "m^2",
        },
        (_positive("G", "the irradiance"), _positive("A", "the area")),
    ),
}


def find_model(name: object) -> Model:
    """Return the built-in model with this name, ignoring case. Spaces and hyphens count as "_"."""
    spelled = re.sub(r"[-\s]+(and[-\s]+)?", "_", fields.text("model", name).strip().lower())
    if spelled not in MODELS:
        raise unknown("model", name, MODELS)
    return MODELS[spelled]


def completed_inputs(model: Model, inputs: Mapping[str, Input]) -> dict[str, Input]:
    """Return the user's `inputs`, completed with the model's default units and optional inputs.

    Raise InputError if an input quantity that the model needs is missing.
    """
    lacking = [name for name in model.units if name not in inputs and name not in model.defaults]
    if "Wnet" in model.units and ("Rnet" in inputs) != ("Wnet" in inputs):
        lacking.append("Wnet" if "Rnet" in inputs else "Rnet")
    if lacking:
        raise InputError(
            f'the model is "{model.equation}", but the scenario does not define all of its input '
            f"quantities. Add inputs for {listed(lacking)}"
        )
    defaults = {name: Input(value) for name, value in model.defaults.items() if name not in inputs}
    return {
        name: replace(entry, unit=model.units.get(name)) if entry.unit is None else entry
        for name, entry in {**inputs, **defaults}.items()
    }


def _require_inputs_used(model: Model, scenario: Scenario) -> None:
    """Raise InputError if an unused input quantity seems to be the user's mistake.

    For example, the user may have typed "Rnett" for the input "Rnet" of the built-in `model`.
    """
    # An unused input is accepted if it has no uncertainty and resembles no optional input.
    formulas = [text for entry in scenario.inputs.values() for text in formulas_of(entry)]
    formulas += [check.condition for check in scenario.checks]
    formulas += [unknown.near for unknown in scenario.unknowns.values()]
    used = {name for text in formulas if isinstance(text, str) for name in parse(text).names}
    used |= {name for names in scenario.sorted_equations.needs.values() for name in names}
    used |= {name for table in (scenario.totals, scenario.fit) if table for name in table.names}
    used |= {*scenario.declared_outputs, "Z"}  # only an instrument's class needs the zenith angle
    optional = {name.lower(): name for name in model.defaults}
    strays = []
    for name, entry in scenario.inputs.items():
        if name in used or entry.origin:
            continue
        if meant := difflib.get_close_matches(name.lower(), optional, n=1):
            strays.append(f"{name} (did you mean {optional[meant[0]]}?)")
        elif entry.sources or entry.chain:
            strays.append(name)
    if strays:
        raise InputError(
            f'the model is "{model.equation}", and nothing uses {listed(strays)}. Correct the '
            "name of each unused input, or remove the input. To use an extra input, add an "
            'equation for it under "equations"'
        )


def apply_model(model: Model, scenario: Scenario) -> Scenario:
    """Complete a measurement that uses a built-in model, such as G = V / R.

    `scenario` must already contain the equation. The returned copy also has the unit of the output,
    and the model's conditions on its inputs, such as R > 0.
    """
    _require_inputs_used(model, scenario)
    outputs = dict(scenario.declared_outputs)
    if not outputs and len(tuple(fields.items("equations", scenario.equations))) == 1:
        outputs[model.output] = Output()
    if model.output in outputs and outputs[model.output].unit is None:
        outputs[model.output] = replace(outputs[model.output], unit=model.unit)
    return replace(scenario, outputs=outputs, checks=(*model.checks, *scenario.checks))
