"""Read the uncertainty components of a netCDF variable, as obsarray, punpy and mcunc write them.

The variable's attribute "unc_comps" names its components. Each component is another variable, which
holds a standard uncertainty for each record. The component's attributes state how its errors are
correlated between records: random, systematic, or by a correlation matrix.

A stored matrix is often not quite positive definite. It is repaired if rounding can explain the
fault, and is refused otherwise.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, Questions, counted, quoted
from mcunc.io import migrations
from mcunc.io.cf import UNIT_ATTRIBUTE
from mcunc.io.tables.numerals import GAP_MARKS
from mcunc.model.scenario.correlation import (
    RANDOM,
    SYSTEMATIC,
    PerBin,
)
from mcunc.model.scenario.records import COLUMN_ATTRIBUTE
from mcunc.model.scenario.source import GROUPS, Component
from mcunc.model.units.units import try_unit

# A change of a correlation coefficient above _UNNOTICED gets a warning, and one above _ROUNDED is
# refused. obsarray may round coefficients to 0.01.
_UNNOTICED, _ROUNDED = 1e-4, 0.02
_LEAST_EIGENVALUE, _NEGLIGIBLE = 1e-10, 1e-13
_DISTRIBUTIONS = {
    **dict.fromkeys(("gaussian", "normal"), "normal"),
    **dict.fromkeys(("tophat", "rectangular", "uniform"), "rectangular"),
    **{name: name for name in ("triangular", "arcsine", "t")},
}
_SHARED_ERROR = r"(?i)(?<![a-z])(?:sys|syst|systematic|cal|calib\w*|bias|common)(?![a-z])"
_FORMS = {"random": RANDOM, "systematic": SYSTEMATIC}


def factor_of(correlation: Floats) -> Floats:
    """Return the lower triangular L for which L Lᵀ is the (n, n) `correlation` matrix (Cholesky).

    Entries of L smaller than 1e-13 in magnitude are set to zero.
    """
    factor = np.linalg.cholesky(correlation)
    return np.where(np.abs(factor) > _NEGLIGIBLE, factor, 0)


def _positive_definite(matrix: Floats) -> Floats:
    """Return `matrix` if it is positive definite, or else a nearby correlation matrix that is.

    The repair treats the smallest eigenvalues as rounding errors, and sets them to 1e-10. The
    matrix is then rescaled to have a diagonal of 1.
    """
    try:
        if np.diag(factor_of(matrix)).min() ** 2 > _LEAST_EIGENVALUE / 2:
            return matrix
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(matrix)
    values = np.where(values > max(-values[0], _LEAST_EIGENVALUE), values, _LEAST_EIGENVALUE)
    rows = vectors * np.sqrt(values)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    repaired = rows @ rows.T
    np.fill_diagonal(repaired, 1)
    return np.asarray(repaired)


def _correlation_matrix(name: str, stated: Floats, warnings: list[str]) -> Floats:
    """Check the (n, n) correlation matrix `stated`, and return a positive definite version of it.

    Stored coefficients may be rounded, so small corrections are allowed. A correction above 1e-4
    adds a message to `warnings`, and one above 0.02 raises InputError. The messages call the matrix
    `name`.
    """
    # A record whose diagonal element is missing is taken as uncorrelated with all others.
    known = np.abs(np.diag(stated)) < 9.9e36
    matrix = np.where(np.outer(known, known), stated, np.eye(len(stated)))
    faults = {
        "has missing values": not known.any() or not np.isfinite(matrix).all(),
        "has entries outside the range -1 to 1": np.any(np.abs(matrix) > 1 + _ROUNDED),
        "has a diagonal that is not 1": np.any(np.abs(np.diag(matrix) - 1) > _ROUNDED),
        "is not symmetric": np.any(np.abs(matrix - matrix.T) > _ROUNDED),
    }
    if fault := next((fault for fault, applies in faults.items() if applies), None):
        raise InputError(
            f"{quoted(name)} is not a correlation matrix: it {fault}. Correct the matrix in the "
            "file"
        )
    repaired = (matrix + matrix.T) / 2
    np.fill_diagonal(repaired, 1)
    repaired = _positive_definite(repaired)
    if (change := np.abs(repaired - matrix).max()) > _ROUNDED:
        raise InputError(
            f"the correlations in {quoted(name)} contradict each other. The matrix is not "
            "positive semi-definite, and the fault is too large to come from rounding. Correct "
            "the coefficients in the file"
        )
    if change > _UNNOTICED:
        warnings.append(
            f"{name} is not quite a correlation matrix, probably because of rounding. mcunc uses "
            f"a valid matrix whose coefficients differ by {change:.2g} at most. Nothing needs to "
            "be done."
        )
    return repaired


@dataclass(frozen=True, eq=False)
class Stated:
    """One uncertainty component of a data series, as a netCDF file states it.

    `sizes` holds the standard uncertainty of each value in the series. `variable` is the name of
    these uncertainties in the file.
    """

    component: Component
    variable: str
    sizes: Floats  # shape (records,); in the variable's unit, or fractions if `is_relative`
    is_relative: bool = False
    # A name, and each record's group number. The records of a group share one error.
    groups: tuple[str, Floats] | None = None
    matrix: Floats | None = None  # the correlation coefficients between the records


def _names_in(stated: Any) -> list[str]:
    """Return the names in a netCDF attribute, which is a list or one text like "a, b"."""
    texts = map(str, np.ravel(stated))
    return [word for text in texts for word in re.findall(r"[^\s,;\[\]'\"]+", text)]


def _unit(attrs: Mapping[str, Any]) -> str:
    return str(attrs.get(UNIT_ATTRIBUTE, attrs.get("units", ""))).strip()


class _ComponentReader:
    """A reader of the uncertainty components of the variable `name` in an xarray Dataset.

    `along` is the variable's first dimension, and `is_from_mcunc` is True if mcunc wrote the
    variable. Warnings for the user are appended to `warnings`.
    """

    def __init__(self, dataset: Any, name: str, warnings: list[str]) -> None:
        self.dataset, self.name, self.warnings = dataset, name, warnings
        self.attrs, self.along = dataset[name].attrs, next(iter(dataset[name].dims), "")
        self.is_from_mcunc = f"{name}_u_gum" in dataset.variables or COLUMN_ATTRIBUTE in self.attrs

    def names(self) -> list[str]:
        stated = migrations.component_lists(self.attrs)
        texts = [str(text) for names in stated for text in np.ravel(names)]
        variables = self.dataset.variables
        return list(
            dict.fromkeys(x for t in texts for x in ([t] if t in variables else _names_in(t)))
        )

    def _variable(self, name: str) -> Any:
        if name not in self.dataset.variables:
            raise InputError(
                f"{quoted(name)} is not in the file, or is too large to be read. Check that the "
                "file has a variable of this name. If the variable is a correlation matrix, it "
                f"must not cover more than {limits.MATRIX_RECORDS:,} records"
            )
        if (variable := self.dataset.variables[name]).dtype.kind not in "fiub":
            raise InputError(
                f"the variable {quoted(name)} must hold numbers, but holds other data. Store its "
                "values as numbers"
            )
        return variable

    def _along_records(self, name: str) -> Floats:
        """Return the netCDF variable `name` with one value per record, and NaN where missing."""
        if (variable := self._variable(name)).dims not in ((), (self.along,)):
            raise InputError(
                f"the variable {quoted(name)} must have {self.along} as its only dimension, as "
                f"{self.name} has. Give the variable one value for each record"
            )
        values = np.broadcast_to(variable.to_numpy().astype(float), self.dataset[self.name].shape)
        is_gap = np.abs(values) > 9.9e36  # netCDF's own fill value
        if not self.is_from_mcunc:
            is_gap |= np.isin(values.astype(np.float32), np.array(GAP_MARKS, np.float32))
        return np.where(is_gap, np.nan, values)

    def _unit_conversion(self, name: str, attrs: Mapping[str, Any]) -> tuple[float, bool]:
        """Return (factor, is_relative) to convert the unit of the uncertainty component `name`.

        `attrs` are the component's netCDF attributes. Normally the factor converts the
        uncertainties to the unit of the measured quantity, and is_relative is False. For a relative
        uncertainty in %, the result is (0.01, True).
        """
        unit, wanted = _unit(attrs), _unit(self.attrs)
        if unit.lower() in ("%", "percent") and not self.is_from_mcunc:
            if try_unit(wanted) == try_unit("%"):
                self.warnings.append(
                    f"{name} is in %, and so is {self.name}. As in obsarray, {name} is taken as "
                    "relative to the value, and not percentage points: 4 % of a value of 50 % is "
                    "2 percentage points. If you mean percentage points, remove the unit of "
                    f"{name}."
                )
            return 0.01, True
        if unit in ("", wanted):
            return 1.0, False
        ours, theirs = try_unit(wanted or "1"), try_unit(unit)
        if ours is None or theirs is None or ours.dimension != theirs.dimension:
            raise InputError(
                f"the uncertainty is in {quoted(unit)}, which cannot be converted to the unit of "
                + (f"{self.name}, {quoted(wanted)}" if wanted else self.name)
                + f". State the uncertainty in % or in the same unit as {self.name}"
            )
        return theirs.factor / ours.factor, False

    def _matrix(self, parameters: Any) -> Floats:
        """Read a correlation matrix from the netCDF file, with the shape (records, records).

        `parameters` is the value of an attribute that holds the name of the matrix variable.
        """
        count, names = self.dataset.sizes[self.along], _names_in(parameters)
        if len(names) != 1:
            raise InputError(
                "this component's correlation has the form err_corr_matrix, so its "
                "err_corr_*_params attribute must name one variable. Set that attribute to the "
                "name of the variable that holds the matrix"
            )
        if count > limits.MATRIX_RECORDS:
            raise InputError(
                f"a correlation matrix is limited to {limits.MATRIX_RECORDS:,} records, but "
                f"{quoted(names[0])} has {count:,}. Use fewer records, or describe the errors as "
                "random or systematic instead of by a matrix"
            )
        if (matrix := self._variable(names[0])).shape != (count, count):
            size = " by ".join(map(str, matrix.shape)) or "one value"
            raise InputError(
                f"the correlation matrix {quoted(names[0])} is {size}, but must be {count} by "
                f"{count}. Give the matrix one row and one column for each of the "
                f"{counted(count, 'record')} along {self.along}"
            )
        return _correlation_matrix(names[0], matrix.to_numpy().astype(float), self.warnings)

    def _with_obsarray_correlation(self, stated: Stated, attrs: Mapping[str, Any]) -> Stated:
        """Return the uncertainty component `stated`, with its correlation between records added.

        The correlation is read from netCDF attributes in `attrs` such as err_corr_1_form, as the
        package obsarray writes them. The errors may be random, systematic, or correlated by a
        matrix.
        """
        prefixes = [
            key.removesuffix("dim")
            for key, dims in attrs.items()
            if re.fullmatch(r"err_corr_[0-9]+_dim", key) and self.along in _names_in(dims)
        ]
        if len(prefixes) > 1 or not (prefixes or self._variable(stated.variable).dims):
            raise InputError(
                f"this component must state one form of correlation along {self.along}, but "
                "states none or several. Give it only one pair of attributes for that dimension: "
                f'err_corr_1_dim = "{self.along}", and err_corr_1_form = "systematic" or "random"'
            )
        described = f"{stated.variable} {attrs.get('long_name', '')}"
        if not prefixes and re.search(_SHARED_ERROR, described):
            raise InputError(
                f"this component states no correlation along {self.along}. The obsarray "
                "convention would then make its error random, but the component's name suggests a "
                "systematic error. To say which is right, give the component the attributes "
                f'err_corr_1_dim = "{self.along}" and err_corr_1_form = "systematic" or "random"'
            )
        if not prefixes:
            self.warnings.append(
                f"{stated.variable} states no correlation along {self.along}. As in the package "
                "obsarray, its error is taken as random, so the error largely averages out in a "
                f"total. If the error is systematic, give {stated.variable} the attributes "
                f'err_corr_1_dim = "{self.along}" and err_corr_1_form = "systematic".'
            )
        form = (
            " ".join(_names_in(attrs.get(f"{prefixes[0]}form", ""))).lower()
            if prefixes
            else "random"
        )
        if form == "err_corr_matrix":
            return replace(stated, matrix=self._matrix(attrs.get(f"{prefixes[0]}params", "")))
        if form not in _FORMS:
            raise InputError(
                f"this component's correlation along {self.along} has the form {quoted(form)}. "
                "mcunc can read only the forms random, systematic and err_corr_matrix. Describe "
                "the correlation in one of these forms"
            )
        return replace(stated, component=replace(stated.component, effect=_FORMS[form]))

    def _bins(self, step: str, column: str) -> Floats:
        """Return the bin number floor(x / `step`) of each record, where x is its value in `column`.

        This is for errors that are equal within a bin, such as one error for each 10° of zenith
        angle.
        """
        name = migrations.binned_variable(self.dataset, column)
        return np.floor(self._along_records(name) / fields.positive("step", step))

    def with_correlation(self, stated: Stated, attrs: Mapping[str, Any]) -> Stated:
        """Return the uncertainty component `stated`, with its correlation between records added.

        The correlation is read from the component's netCDF attributes, `attrs`. For example, the
        errors may be random, systematic, or equal within each day.
        """
        kind, _, rest = str(attrs.get("mcunc_effect", "")).partition(" ")
        if kind not in ("per", "decay"):
            return self._with_obsarray_correlation(stated, attrs)
        groups, (step, _, column) = None, rest.partition(" of ")
        if name := str(attrs.get("mcunc_groups", "")):
            groups = name, self._along_records(name)
        elif column:
            groups = f"{GROUPS}{step}_of_{column}", self._bins(step, column)
        effect = PerBin(groups[0], 1) if groups and column else {kind: rest}
        return replace(stated, component=replace(stated.component, effect=effect), groups=groups)

    def _distribution_keys(
        self, name: str, attrs: Mapping[str, Any], *, has_matrix: bool
    ) -> dict[str, Any]:
        """Return an uncertainty component's distribution, degrees of freedom and type (A or B).

        They are read from the component's netCDF attributes, `attrs`, and are returned as a dict
        like {"distribution": "normal", "dof": 9, ...}. An unsupported distribution is replaced by a
        normal one, with a warning. If the component has a correlation matrix (`has_matrix`), only
        the normal distribution is supported.
        """
        text = str(attrs.get("mcunc_distribution", attrs.get("pdf_shape", "gaussian")))
        kind, dof = _DISTRIBUTIONS.get(text.strip().lower()), attrs.get("mcunc_dof")
        if kind is None or (has_matrix and kind != "normal") or (kind == "t" and dof is None):
            matrix = " together with a correlation matrix" if has_matrix else ""
            self.warnings.append(
                f"{name} has the distribution {quoted(text)}{matrix}, which mcunc cannot sample "
                "from the information in this file. mcunc uses a normal distribution with the "
                "same standard uncertainty instead. Nothing needs to be done, unless this "
                "component dominates the uncertainty: the coverage interval is then only "
                "approximate."
            )
            kind = "normal"
        elif kind == "rectangular" and not self.is_from_mcunc:
            self.warnings.append(
                f"{name} is rectangular, and its values are taken as standard uncertainties, as "
                "in the package obsarray. The package punpy takes them as half-widths, so punpy's "
                "distribution is √3 times narrower. If the values are half-widths, divide them by "
                "√3."
            )
        keys = {"distribution": kind, "dof": dof, "u_is_sd": dof is not None and kind == "normal"}
        return keys | {"type": attrs.get("mcunc_type")}

    def _restated_by(self, name: str, attrs: Mapping[str, Any]) -> tuple[str, ...]:
        """Return `name` and the names of the combined uncertainties that include this component.

        All are names of netCDF variables. A budget that used the component `name` together with
        such a combined uncertainty would count the component twice.
        """
        if "mcunc_restated_by" in attrs or not self.is_from_mcunc:
            return (name, *_names_in(attrs.get("mcunc_restated_by", "")))
        effect = attrs.get("mcunc_effect", attrs.get("err_corr_1_form"))
        merged = f"u_{self.name}_" + re.sub(r"\W+", "_", str(effect))
        return name, merged, f"{self.name}_u", f"{self.name}_u_gum"

    def read(self, name: str) -> Stated:
        """Return the uncertainty component that the netCDF variable `name` holds."""
        attrs = self._variable(name).attrs
        factor, is_relative = self._unit_conversion(name, attrs)
        sign = -1 if np.array_equal(attrs.get("mcunc_sign"), -1) else 1
        component = Component(
            str(attrs.get("mcunc_source", name)),
            u=1.0,
            key=str(attrs.get("mcunc_error", "")),
            joint=str(attrs.get("mcunc_joint", "")),
            restated_by=self._restated_by(name, attrs),
        )
        sizes = self._along_records(name)
        if not self.is_from_mcunc and (count := int(np.sum(sizes < 0))):
            self.warnings.append(
                f"{name} is negative in {counted(count, 'record')}. As in obsarray, the error is "
                "given the opposite sign there. If a negative number marks a missing value, "
                "declare it as the variable's _FillValue."
            )
        stated = self.with_correlation(
            Stated(component, name, sign * factor * sizes, is_relative), attrs
        )
        keys = self._distribution_keys(name, attrs, has_matrix=stated.matrix is not None)
        return replace(stated, component=replace(stated.component, **keys))


def component_names(dataset: Any, name: str) -> list[str]:
    """Return the names of the netCDF variables that hold the uncertainty components of `name`."""
    return _ComponentReader(dataset, name, []).names()


def correlation_along(
    dataset: Any, name: str, component: str, dim: str, warnings: list[str]
) -> Stated:
    """Return how the errors of one uncertainty component are correlated along the dimension `dim`.

    `name` is a measured variable in the xarray `dataset`, and `component` is the variable that
    holds one of its uncertainties. For example, the errors may be random along "time" and
    systematic along "wavelength".
    """
    attrs = dict(dataset.variables[component].attrs)
    attrs |= {
        key.removesuffix(f"_{dim}"): x for key, x in attrs.items() if key.startswith("mcunc_")
    }
    stated = Stated(Component(component, u=1.0), component, np.empty(0))
    named = [word for key, x in attrs.items() if key.endswith("_dim") for word in _names_in(x)]
    if dim not in (*named, *dataset.variables[component].dims):
        return stated  # The component does not vary along `dim`, so it is fully correlated.
    line = dataset.isel({other: 0 for other in dataset[name].dims if other != dim})
    return _ComponentReader(line, name, warnings).with_correlation(stated, attrs)


def components_of(dataset: Any, name: str, warnings: list[str]) -> Iterator[Stated]:
    """Yield each uncertainty component of the one-dimensional variable `name` in `dataset`.

    Warnings are appended to `warnings`. Faulty components are reported together in one InputError.
    """
    reader, questions = _ComponentReader(dataset, name, warnings), Questions()
    names = reader.names()
    limits.require_few_sources(len(names))
    for component in names:
        with questions.about(f"{name}: component {quoted(component)}"):
            yield reader.read(component)
    questions.ask()
    if reader.is_from_mcunc:
        warnings += migrations.merged_source_warnings(dataset, names)
