"""Write the uncertainty of a data series as netCDF variables that the obsarray package can read.

Each independent source of uncertainty becomes one variable, called a component. That variable holds
the source's contribution to the standard uncertainty at each point of the series.
"""

import hashlib
import math
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import listed
from mcunc.gum.budget import combined_uncertainty, contribution, independent_terms
from mcunc.gum.derivatives import differentiate
from mcunc.model.distributions.standard import Gaussian, is_students
from mcunc.model.scenario.correlation import (
    RANDOM,
    SYSTEMATIC,
    ErrorCorrelation,
    PerBin,
    Product,
)
from mcunc.model.scenario.identity import Identities
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.source import GROUPS, OF_DATA, Component
from mcunc.model.system.account import sizes_of
from mcunc.model.system.system import Block, Variate
from mcunc.model.units.units import try_unit
from mcunc.propagation.series import SeriesOutput

if TYPE_CHECKING:
    import xarray as xr

Attributes = dict[str, Any]
_PACKED = 10_000  # A variable with more values than this is compressed.


class _IndependentError(NamedTuple):
    label: str
    key: str  # identifies the same error in other variables and files
    uncertainties: Floats  # the signed contribution c·u in each record
    effect: ErrorCorrelation
    distribution_attributes: Attributes


def _distribution_attributes(distribution: str, dof: float, kind: str, joint: str) -> Attributes:
    distribution_attributes = {"mcunc_distribution": distribution, "mcunc_type": kind}
    distribution_attributes |= {"mcunc_joint": joint} if joint and math.isfinite(dof) else {}
    return distribution_attributes | ({"mcunc_dof": dof} if math.isfinite(dof) else {})


def _distribution_of(block: Block, variates: Sequence[Variate], joint: str) -> Attributes:
    def name(variate: Variate) -> str:
        if variate.distribution == Gaussian() or is_students(variate.distribution):
            return "normal" if variate.distribution == Gaussian() else "t"
        return ("biased " if variate.distribution.bias else "") + variate.distribution_name

    names = dict.fromkeys(map(name, variates))
    is_plain = len(variates) == 1 or block.is_group or list(names) == ["normal"]
    kind = max(variate.type for variate in variates)
    return _distribution_attributes(
        listed(names) if is_plain else f"correlated {listed(names)}", block.dof, kind, joint
    )


def _key(variates: Sequence[Variate], part: int, scenario: Scenario) -> str:
    """Return a text that identifies one independent error, to be stored in a netCDF file.

    When mcunc reads such files, it treats variables with equal identifiers as having the same
    error.
    """
    # `variates` holds either one source of uncertainty or a group of correlated sources. A group is
    # stored as several independent errors, and `part` is the index of the error.
    origin, name, _ = variates[0].identity
    if len(variates) == 1 and origin == OF_DATA and "/" not in name:
        return name
    identities = [(v.origin or v.identity[0], *v.identity[1:]) for v in variates]
    is_of_scenario = any(origin in ("", OF_DATA) for origin, _, _ in identities)
    scope = Identities().of(scenario)[:2] if is_of_scenario else None
    return hashlib.sha256(ascii((identities, part, scope)).encode()).hexdigest()[:16]


def _errors_of(output: SeriesOutput, scenario: Scenario) -> Iterator[_IndependentError]:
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
        for part, uncertainties in enumerate(independent_terms(block, parts)):
            members, number = ([variates[part]], 0) if are_parts else (variates, part)
            label = listed((variate.key for variate in members), most=3)
            if len(variates) == 1 or np.any(uncertainties):
                yield _IndependentError(
                    label + f", part {part + 1}" * (len(members) > 1),
                    _key(members, number, scenario),
                    output.on_all_records(
                        np.broadcast_to(uncertainties, system.size).astype(float)
                    ),
                    variates[0].effect,
                    _distribution_of(block, members, joint),
                )


def _spelled(text: object) -> str:
    return re.sub(r"[^0-9A-Za-z_]+", "_", str(text)).strip("_")[:100]


class Components:
    """A writer that adds a variable for each uncertainty component to the Dataset of a series.

    The variables follow the convention of the obsarray package, which also states how each
    component's errors are correlated along the series.
    """

    def __init__(self, dataset: "xr.Dataset", records: Records) -> None:
        self._dataset, self._records = dataset, records
        self._forms: dict[ErrorCorrelation, Attributes] = {}

    def _add(self, name: str, dims: Sequence[str], values: Any, attrs: Attributes) -> str:
        """Add a variable to the Dataset, and return its name: `name`,
        with "_" appended if that name is in use.
        """
        while name in self._dataset.variables:
            name += "_"
        self._dataset[name] = dims, values, attrs
        if values.size > _PACKED:
            is_matrix = dims[0].startswith("other_")
            self._dataset[name].encoding |= {"zlib": True, "complevel": 1, "shuffle": not is_matrix}
        return name

    def _add_by_record(self, name: str, values: Floats, attrs: Attributes) -> str:
        return self._add(name, self._records.dims, self._records.shaped(values), attrs)

    def _along(self, effect: ErrorCorrelation, records: Records, suffix: str) -> Attributes:
        """Return the netCDF attributes that describe how errors are correlated between data points.

        `effect` is the correlation to describe, such as "the same error within each day".
        """
        # The caller adds the prefix of the obsarray package to the attributes' names. If obsarray
        # needs a correlation matrix that is small enough to store, the matrix is added to the
        # Dataset here.
        dims, spelled = records.dims, _spelled(f"{effect}{suffix}")
        attrs: Attributes = {"dim": dims[0] if len(dims) == 1 else list(dims), "units": []}
        attrs |= {"form": effect.netcdf_form, "params": []}
        if effect in (SYSTEMATIC, RANDOM):
            return attrs
        attrs |= {f"mcunc_effect{suffix}": str(effect), f"comment{suffix}": effect.in_words}
        if effect.shares_draws:
            groups, known = effect.groups(records)
            name = next((n for n in effect.columns if n.startswith(GROUPS)), GROUPS + spelled)
            about = {"long_name": f"group of records that share an error {effect}"}
            values = records.shaped(np.where(known, groups, np.nan))
            attrs[f"mcunc_groups{suffix}"] = self._add(name, dims, values, about)
        if len(records) > limits.MATRIX_RECORDS or len(dims) > 1:
            # obsarray then counts the component in each record's u, and refuses a covariance.
            return attrs | {"params": [f"err_corr_{spelled}_too_large_to_store"]}
        about = {"long_name": f"correlation of an error {effect}", "units": "1"}
        matrix, both = effect.matrix(records), (f"other_{dims[0]}", dims[0])
        return attrs | {"params": [self._add(f"err_corr_{spelled}", both, matrix, about)]}

    def _form(self, effect: ErrorCorrelation) -> Attributes:
        """Return netCDF attributes that say how an uncertainty component's errors are correlated.

        `effect` is the correlation, such as random or systematic. The attributes describe it for
        each dimension of the data.
        """
        records = self._records
        if effect not in self._forms:
            if records.grid and not isinstance(effect, PerBin):
                parts = dict(effect.parts) if isinstance(effect, Product) else {}
                rest = RANDOM if effect == RANDOM else SYSTEMATIC
                forms = [
                    self._along(parts.get(name, rest), records.axes[name], f"_{name}")
                    for name in records.dims
                ]
            else:
                forms = [self._along(effect, records, "")]
            # punpy would draw a "tophat" with u for its half-width.
            self._forms[effect] = {"pdf_shape": "gaussian"} | {
                f"err_corr_{n}_{key}" if key in ("dim", "form", "params", "units") else key: value
                for n, form in enumerate(forms, start=1)
                for key, value in form.items()
            }
        return self._forms[effect]

    def _component(self, variable: str, unit: str, error: _IndependentError) -> str:
        sign = -1 if np.nansum(error.uncertainties) < 0 else 1
        attrs = {
            "long_name": f"{variable}: linear standard uncertainty from {error.label}",
            # obsarray would take % for a share of the value.
            **(
                {"mcunc_units": unit} if try_unit(unit) == try_unit("%") else {"units": unit or "1"}
            ),
            **self._form(error.effect),
            **error.distribution_attributes,
            "mcunc_source": error.label,
            "mcunc_error": error.key,
            "mcunc_sign": np.int8(sign),
        }
        return self._add_by_record(
            f"u_{variable}_{_spelled(error.label)}", sign * error.uncertainties, attrs
        )

    def _merged(self, name: str, output: SeriesOutput) -> dict[ErrorCorrelation, str]:
        """Add variables like u_G_random and u_G_systematic to the Dataset, for the output `name`.

        For example, u_G_random is the standard uncertainty of G from all the random errors
        together. Return {kind of error correlation: name of the variable}.
        """
        merged, system = {}, output.system
        (target,) = system.outputs.values()
        sensitivities = differentiate(system, target.node)[1]
        contributing = (
            v for v in system.variates if any(term.input_index in sensitivities for term in v.terms)
        )
        for effect in dict.fromkeys(variate.effect for variate in contributing):
            u = combined_uncertainty(system, sensitivities, partial(operator.eq, effect))[0]
            is_extreme = effect in (SYSTEMATIC, RANDOM)
            attrs = {
                "long_name": f"{name}: linear standard uncertainty from the {effect} errors",
                "units": output.unit or "1",
                **(self._form(effect) if is_extreme else {"mcunc_effect": str(effect)}),
                "comment": "A sum in quadrature. The correlations are those of the components.",
            }
            variable = f"u_{name}_" + re.sub(r"\W+", "_", str(effect))
            merged[effect] = self._add_by_record(variable, output.on_all_records(u), attrs)
        return merged

    def add_outputs(self, outputs: Mapping[str, SeriesOutput], scenario: Scenario) -> None:
        """Add to the Dataset a variable for each uncertainty component of each of the `outputs`.

        The Dataset must already hold the outputs' estimates.
        """
        merged = {name: self._merged(name, output) for name, output in outputs.items()}
        for name, output in outputs.items():
            names = [self._component(name, output.unit, e) for e in _errors_of(output, scenario)]
            self._dataset[name].attrs["unc_comps"] = names
            ancillary = [f"{name}_u", *merged[name].values(), *names]
            self._dataset[name].attrs["ancillary_variables"] = " ".join(ancillary)

    def add_stated(self, variable: str, column: str, components: Sequence[Component]) -> None:
        """Copy to the result's Dataset the uncertainties that are stated for a `column` of the
        input data.

        Each of the `components` becomes one variable. `variable` is the column's name in the
        Dataset.
        """
        unit, names = self._records.units.get(column, ""), []
        for component in components:
            uncertainties = sizes_of(component, column, self._records, None)
            is_t = component.distribution == "normal" and component.dof and not component.u_is_sd
            name, dof = "t" if is_t else component.distribution, component.degrees_of_freedom
            distribution_attributes = _distribution_attributes(
                name, dof, component.evaluation_type, component.joint
            )
            effect = component.correlation.resolved(self._records)
            error = _IndependentError(
                component.name, component.key, uncertainties, effect, distribution_attributes
            )
            names.append(self._component(variable, unit, error))
            self._dataset[names[-1]].attrs["mcunc_restated_by"] = " ".join(component.restated_by)
        self._dataset[variable].attrs["unc_comps"] = names
