"""One item of a project, as a scenario that gives what suncal gives."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.errors import InputError, Questions, quoted
from mcunc.equations.units import PLAIN, Unit
from mcunc.gum.budget import combined_uncertainty
from mcunc.gum.derivatives import differentiate
from mcunc.io.peers.suncal.documents import entries_of, text_of
from mcunc.io.peers.suncal.inputs import Variable, correlations_of, variable_of
from mcunc.io.peers.suncal.model import Model
from mcunc.io.peers.suncal.units import Units
from mcunc.io.peers.translation import Translation
from mcunc.scenario.scenario import Input, Output, Scenario
from mcunc.scenario.unknowns import Unknown
from mcunc.system.assembly import assemble


def _variables(item: dict[str, Any], units: Units, translation: Translation) -> dict[str, Variable]:
    variables, questions, entries = dict[str, Variable](), Questions(), entries_of(item, "inputs")
    limits.require_few_inputs(len(entries))
    for stated in entries:
        name = text_of(stated, "name")
        with questions.about(f"input {name}"):
            if not name or name in variables:
                raise InputError(f'each input needs its own "name", and this has {quoted(name)}')
            variables[name] = variable_of(translation.renamed(name), stated, units, translation)
        limits.require_few_sources(sum(len(own.sources) for own in variables.values()))
    questions.ask()
    return variables


def _scenario(model: Model, *, with_units: bool, labels_all: bool = False) -> Scenario:
    def about(description: str, unit: Unit) -> str:
        return (
            f"{description} (in {unit})".strip()
            if unit != PLAIN and not with_units
            else description
        )

    inputs = {
        own.name: Input(
            None if any(source.readings for source in own.sources) else own.value,
            own.sources,
            unit=str(own.unit) if with_units else None,
            description=about(own.description, own.unit),
        )
        for own in model.variables.values()
    }
    outputs = {}
    for own in model.results:
        # On bare numbers a unit is a label, but a ratio like % or an angle may be converted to.
        is_label = own.unit != PLAIN and (
            labels_all or not (own.unit.is_ratio or own.unit.is_angle)
        )
        unit = str(own.unit) if with_units or is_label else None
        outputs[own.name] = Output(
            unit, own.limits, about(own.description, PLAIN if unit else own.unit)
        )
    equations = [own.written if with_units else own.in_numbers for own in model.results]
    unknowns = {
        own.name: Unknown(own.near, unit=str(own.unit) if with_units else None)
        for own in model.results
        if own.near is not None
    }
    return Scenario(equations, inputs, outputs=outputs, unknowns=unknowns)


@np.errstate(all="ignore")
def _agree(a: Scenario, b: Scenario) -> bool:
    """In every output's estimate and u."""
    figures = []
    for system in map(assemble, (a, b)):
        found = (differentiate(system, target.node) for target in system.outputs.values())
        figures.append([(value, combined_uncertainty(system, c)[0][0]) for value, c in found])
    (values, us), (others, other_us) = np.array(figures).transpose(0, 2, 1)
    slack = 1e-6 * np.nan_to_num(us, posinf=0)
    is_same = np.allclose(us, other_us, rtol=1e-7, atol=0, equal_nan=True)
    return bool(is_same and np.all(np.abs(values - others) <= 1e-12 * np.abs(values) + slack))


def _with_units_if_alike(model: Model, translation: Translation) -> Scenario:
    """Our rules on units look for what is meant, as with /100 beside %. suncal's do not."""
    in_numbers = _scenario(model, with_units=False)
    if all(own.unit == PLAIN for own in model.variables.values()):
        return in_numbers
    with_units, why = _scenario(model, with_units=True), "would read it another way"
    try:
        if _agree(with_units, in_numbers):
            return with_units
    except InputError as error:
        why = f"find fault with it ({error})"
    with suppress(InputError):  # a fault of both is told when it is evaluated
        assemble(in_numbers)
        translation.warnings.append(
            f"Units are converted as suncal converts them, by factors written into the equations, "
            f"since mcunc's own rules {why}. Check that no conversion is made twice."
        )
        if _agree(labelled := _scenario(model, with_units=False, labels_all=True), in_numbers):
            return labelled
    return in_numbers


def budget_of(item: dict[str, Any], translation: Translation) -> Scenario:
    units, functions = Units(text_of(item, "unitdefs")), entries_of(item, "functions")
    if not any(text_of(function, "expr") for function in functions):
        raise InputError('has no "functions"; a model that is a Python function is not in the file')
    if len(functions) > limits.OUTPUTS:
        raise InputError(f"a scenario may have {limits.OUTPUTS} outputs at most")
    variables, questions = _variables(item, units, translation), Questions()
    model = Model(dict(variables), units, translation)
    with questions.about("correlations"):
        correlations = correlations_of(item, variables, translation)
    with questions.about():
        model.add(functions)
    questions.ask()
    return replace(
        _with_units_if_alike(model, translation),
        correlations=correlations,
        run=translation.settings(item.get("samples"), item.get("seed")),
    )
