"""A series' uncertainties as obsarray reads them: one component for each independent error."""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import listed
from mcunc.gum.budget import combined_uncertainty, contribution, independent_terms
from mcunc.gum.derivatives import differentiate
from mcunc.model.distributions.standard import Gaussian, is_students
from mcunc.model.scenario.identity import Identities
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.source import (
    GROUPS,
    OF_DATA,
    RANDOM,
    SYSTEMATIC,
    Component,
    Effect,
)
from mcunc.model.system.account import sizes_of
from mcunc.model.system.screening import draw_groups
from mcunc.model.system.system import Block, Variate
from mcunc.model.units.units import try_unit
from mcunc.propagation.series import SeriesOutput

if TYPE_CHECKING:
    import xarray as xr

Attributes = dict[str, Any]
_PACKED = 10_000  # values, beyond which a variable is compressed


class _Error(NamedTuple):
    label: str
    key: str  # the same for each variable, and each file, that the error is in
    sizes: Floats  # with their signs, on all the records
    effect: Effect
    law: Attributes


def _law(distribution: str, dof: float, kind: str, joint: str) -> Attributes:
    law = {"mcunc_distribution": distribution, "mcunc_type": kind}
    law |= {"mcunc_joint": joint} if joint and math.isfinite(dof) else {}
    return law | ({"mcunc_dof": dof} if math.isfinite(dof) else {})


def _law_of(block: Block, variates: Sequence[Variate], joint: str) -> Attributes:
    def name(variate: Variate) -> str:
        if variate.distribution == Gaussian() or is_students(variate.distribution):
            return "normal" if variate.distribution == Gaussian() else "t"
        return (
            variate.distribution_name
            if not variate.distribution.mean
            else f"biased {variate.distribution}"
        )

    names = dict.fromkeys(map(name, variates))
    is_plain = len(variates) == 1 or block.is_group or list(names) == ["normal"]
    kind = max(variate.type for variate in variates)
    return _law(
        listed(names) if is_plain else f"correlated {listed(names)}", block.dof, kind, joint
    )


def _key(variates: Sequence[Variate], part: int, scenario: Scenario) -> str:
    """An error of a chained file is the same in every scenario. Others are this scenario's."""
    origin, name, _ = variates[0].identity
    if len(variates) == 1 and origin == OF_DATA and "/" not in name:
        return name
    identities = [(v.origin or v.identity[0], *v.identity[1:]) for v in variates]
    is_own = any(origin in ("", OF_DATA) for origin, _, _ in identities)
    own = Identities().of(scenario)[:2] if is_own else None
    return hashlib.sha256(ascii((identities, part, own)).encode()).hexdigest()[:16]


def _errors_of(output: SeriesOutput, scenario: Scenario) -> Iterator[_Error]:
    system = output.system
    (target,) = system.outputs.values()
    sensitivities = differentiate(system, target.node)[1]
    for block in system.independent_sets:
        variates = [system.variates[member] for member in block.members]
        if not any(
            term.input_index in sensitivities for variate in variates for term in variate.terms
        ):
            continue
        parts = [contribution(variate, sensitivities) for variate in variates]
        joint = _key(variates, 0, scenario) * (len(variates) > 1)
        # The parts of an earlier result are independent already, and keep their names and keys.
        are_parts = all(variate.identity[0] == OF_DATA for variate in variates)
        are_parts &= np.array_equal(block.correlation, np.eye(len(variates)))
        for part, sizes in enumerate(independent_terms(block, parts)):
            own, number = ([variates[part]], 0) if are_parts else (variates, part)
            label = listed((variate.label for variate in own), most=3)
            if len(variates) == 1 or np.any(sizes):
                yield _Error(
                    label + f", part {part + 1}" * (len(own) > 1),
                    _key(own, number, scenario),
                    output.on_all_records(np.broadcast_to(sizes, system.size).astype(float)),
                    variates[0].effect,
                    _law_of(block, own, joint),
                )


def _correlation(effect: Effect, records: Records) -> Floats:
    groups, known = draw_groups(effect, records)
    if effect.matrix:
        matrix = effect.matrix.stated[np.ix_(groups, groups)]
    elif effect.decays:
        matrix = np.exp(-np.abs(groups[:, None] - groups) / effect.milliseconds)
    else:
        matrix = groups[:, None] == groups
    matrix = matrix * np.outer(known, known)
    np.fill_diagonal(matrix, 1)
    return matrix.astype(np.int8) if matrix.dtype == bool else matrix


def _spelled(text: object) -> str:
    return re.sub(r"[^0-9A-Za-z_]+", "_", str(text)).strip("_")[:100]


def _in_words(effect: Effect) -> str:
    if effect.decays:
        return f"The correlation between records is exp(-|dt| / {effect.step:g} s)."
    if effect.matrix:
        return "The correlation between records is that of a matrix."
    return "Errors are equal within one such group and independent between."


class Components:
    """Adds them to a dataset. The matrix and the groups of an effect are written once."""

    def __init__(self, dataset: "xr.Dataset", records: Records) -> None:
        self._dataset, self._records, self._axis = dataset, records, records.axis_name
        self._forms: dict[Effect, Attributes] = {}

    def _add(self, name: str, values: Any, attrs: Attributes) -> str:
        while name in self._dataset.variables:
            name += "_"
        axes = [f"other_{self._axis}", self._axis][-values.ndim :]
        self._dataset[name] = axes, values, attrs
        if values.size > _PACKED:
            self._dataset[name].encoding |= {
                "zlib": True,
                "complevel": 1,
                "shuffle": values.ndim < 2,
            }
        return name

    def _stated(self, form: str, *parameters: str) -> Attributes:
        # punpy would draw a "tophat" with u for its half-width.
        attrs = {"dim": self._axis, "form": form, "params": list(parameters), "units": []}
        return {"pdf_shape": "gaussian"} | {f"err_corr_1_{key}": x for key, x in attrs.items()}

    def _form(self, effect: Effect) -> Attributes:
        if effect in (SYSTEMATIC, RANDOM):
            return self._stated(effect.kind)
        records, attrs = self._records, {"mcunc_effect": str(effect), "comment": _in_words(effect)}
        if not (effect.decays or effect.matrix):
            groups, known = draw_groups(effect, records)
            name = effect.name if effect.name.startswith(GROUPS) else GROUPS + _spelled(effect)
            about = {"long_name": f"group of records that share an error {effect}"}
            attrs["mcunc_groups"] = self._add(name, np.where(known, groups, np.nan), about)
        if len(records) > limits.MATRIX_RECORDS:
            # obsarray then counts the component in each record's u, and refuses a covariance.
            absent = f"err_corr_{_spelled(effect)}_too_large_to_store"
            return attrs | self._stated("err_corr_matrix", absent)
        about = {"long_name": f"correlation of an error {effect}", "units": "1"}
        name = self._add(f"err_corr_{_spelled(effect)}", _correlation(effect, records), about)
        return attrs | self._stated("err_corr_matrix", name)

    def _component(self, variable: str, unit: str, error: _Error) -> str:
        if error.effect not in self._forms:
            self._forms[error.effect] = self._form(error.effect)
        sign = -1 if np.nansum(error.sizes) < 0 else 1
        attrs = {
            "long_name": f"{variable}: linear standard uncertainty from {error.label}",
            # obsarray would take % for a share of the value.
            **(
                {"mcunc_units": unit} if try_unit(unit) == try_unit("%") else {"units": unit or "1"}
            ),
            **self._forms[error.effect],
            **error.law,
            "mcunc_source": error.label,
            "mcunc_error": error.key,
            "mcunc_sign": np.int8(sign),
        }
        return self._add(f"u_{variable}_{_spelled(error.label)}", sign * error.sizes, attrs)

    def _merged(self, name: str, output: SeriesOutput) -> dict[Effect, str]:
        """Each record's u from all the sources of one effect. These are not components."""
        merged, system = {}, output.system
        (target,) = system.outputs.values()
        sensitivities = differentiate(system, target.node)[1]
        felt = (
            v for v in system.variates if any(term.input_index in sensitivities for term in v.terms)
        )
        for effect in dict.fromkeys(variate.effect for variate in felt):
            u = combined_uncertainty(system, sensitivities, effect.__eq__)[0]
            is_extreme = effect in (SYSTEMATIC, RANDOM)
            attrs = {
                "long_name": f"{name}: linear standard uncertainty from the {effect} errors",
                "units": output.unit or "1",
                **(self._stated(effect.kind) if is_extreme else {"mcunc_effect": str(effect)}),
                "comment": "A sum in quadrature. The correlations are those of the components.",
            }
            variable = f"u_{name}_" + re.sub(r"\W+", "_", str(effect))
            merged[effect] = self._add(variable, output.on_all_records(u), attrs)
        return merged

    def add_outputs(self, outputs: Mapping[str, SeriesOutput], scenario: Scenario) -> None:
        merged = {name: self._merged(name, output) for name, output in outputs.items()}
        for name, output in outputs.items():
            names = [self._component(name, output.unit, e) for e in _errors_of(output, scenario)]
            self._dataset[name].attrs["unc_comps"] = names
            ancillary = [f"{name}_u", *merged[name].values(), *names]
            self._dataset[name].attrs["ancillary_variables"] = " ".join(ancillary)

    def add_stated(self, variable: str, column: str, components: Sequence[Component]) -> None:
        """Those that came with a column of the data."""
        unit, names = self._records.units.get(column, ""), []
        for own in components:
            sizes = sizes_of(own, column, self._records, None)
            is_t = own.distribution == "normal" and own.dof and not own.u_is_sd
            shape = "t" if is_t else own.distribution
            law = _law(shape, own.degrees_of_freedom, own.evaluation_type, own.joint)
            error = _Error(own.name, own.key, sizes, own.lasts, law)
            names.append(self._component(variable, unit, error))
            self._dataset[names[-1]].attrs["mcunc_restated_by"] = " ".join(own.restated_by)
        self._dataset[variable].attrs["unc_comps"] = names
