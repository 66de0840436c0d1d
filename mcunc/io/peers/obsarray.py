"""Read the uncertainty components of a netCDF variable, as obsarray, punpy and mcunc write them.

A stored correlation matrix may be estimated from draws, rounded, or have gaps. It is made positive
definite if rounding explains the change, and refused otherwise.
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

_UNNOTICED, _ROUNDED = 1e-4, 0.02  # changes of an entry; obsarray may round to 0.01
_LEAST_EIGENVALUE, _NEGLIGIBLE = 1e-10, 1e-13
_DISTRIBUTIONS = {
    **dict.fromkeys(("gaussian", "normal"), "normal"),
    **dict.fromkeys(("tophat", "rectangular", "uniform"), "rectangular"),
    **{name: name for name in ("triangular", "arcsine", "t")},
}
_SHARED_ERROR = r"(?i)(?<![a-z])(?:sys|syst|systematic|cal|calib\w*|bias|common)(?![a-z])"
_FORMS = {"random": RANDOM, "systematic": SYSTEMATIC}


def factor_of(correlation: Floats) -> Floats:
    """Return the lower Cholesky factor of an (n, n) correlation matrix, with tiny entries
    zeroed.
    """
    factor = np.linalg.cholesky(correlation)
    return np.where(np.abs(factor) > _NEGLIGIBLE, factor, 0)


def _definite(matrix: Floats) -> Floats:
    """Return a positive definite correlation matrix near `matrix`.

    Eigenvalues no larger in magnitude than the most negative one are taken as rounding errors too.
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
    """Return the stored (n, n) matrix, made positive definite, or raise InputError.

    NaN on the diagonal marks a record with no variance, which is taken as uncorrelated.
    """
    known = np.abs(np.diag(stated)) < 9.9e36
    matrix = np.where(np.outer(known, known), stated, np.eye(len(stated)))
    faults = {
        "has gaps": not known.any() or not np.isfinite(matrix).all(),
        "has entries beyond -1 to 1": np.any(np.abs(matrix) > 1 + _ROUNDED),
        "has a diagonal that is not 1": np.any(np.abs(np.diag(matrix) - 1) > _ROUNDED),
        "is not symmetric": np.any(np.abs(matrix - matrix.T) > _ROUNDED),
    }
    if fault := next((fault for fault, applies in faults.items() if applies), None):
        raise InputError(f"{quoted(name)} is no correlation matrix: it {fault}")
    repaired = (matrix + matrix.T) / 2
    np.fill_diagonal(repaired, 1)
    repaired = _definite(repaired)
    if (change := np.abs(repaired - matrix).max()) > _ROUNDED:
        raise InputError(
            f"the correlations in {quoted(name)} contradict each other (the matrix is not positive "
            "semi-definite, by more than rounding explains)"
        )
    if change > _UNNOTICED:
        warnings.append(
            f"{name} is not quite a correlation matrix, as happens by rounding. One is used that "
            f"differs from it by {change:.2g} at most."
        )
    return repaired


@dataclass(frozen=True, eq=False)
class Stated:
    """One uncertainty component, with its standard uncertainty in each record of its file."""

    component: Component
    variable: str
    sizes: Floats  # shape (records,); in the variable's unit, or fractions if `is_relative`
    is_relative: bool = False
    groups: tuple[str, Floats] | None = None  # a name, and the draw that each record has
    matrix: Floats | None = None


def _words(stated: Any) -> list[str]:
    """Return the names in an attribute, which may be one text: netCDF 3 has no lists of texts."""
    texts = map(str, np.ravel(stated))
    return [word for text in texts for word in re.findall(r"[^\s,;\[\]'\"]+", text)]


def _unit(attrs: Mapping[str, Any]) -> str:
    return str(attrs.get(UNIT_ATTRIBUTE, attrs.get("units", ""))).strip()


class _ComponentReader:
    def __init__(self, dataset: Any, name: str, warnings: list[str]) -> None:
        self.dataset, self.name, self.warnings = dataset, name, warnings
        self.attrs, self.along = dataset[name].attrs, next(iter(dataset[name].dims), "")
        self.is_ours = f"{name}_u_gum" in dataset.variables or COLUMN_ATTRIBUTE in self.attrs

    def names(self) -> list[str]:
        stated = migrations.component_lists(self.attrs)
        texts = [str(text) for names in stated for text in np.ravel(names)]
        variables = self.dataset.variables
        return list(dict.fromkeys(x for t in texts for x in ([t] if t in variables else _words(t))))

    def _variable(self, name: str) -> Any:
        if name not in self.dataset.variables:
            raise InputError(
                f"{quoted(name)} is not in the file, or is too large to be read (a correlation "
                f"matrix may have {limits.MATRIX_RECORDS:,} records)"
            )
        if (variable := self.dataset.variables[name]).dtype.kind not in "fiub":
            raise InputError(f"{quoted(name)} holds no numbers")
        return variable

    def _along_records(self, name: str) -> Floats:
        if (variable := self._variable(name)).dims not in ((), (self.along,)):
            raise InputError(
                f"{quoted(name)} must lie along {self.along} alone, as {self.name} does"
            )
        values = np.broadcast_to(variable.to_numpy().astype(float), self.dataset[self.name].shape)
        is_gap = np.abs(values) > 9.9e36  # netCDF's own fill value
        if not self.is_ours:
            is_gap |= np.isin(values.astype(np.float32), np.array(GAP_MARKS, np.float32))
        return np.where(is_gap, np.nan, values)

    def _factor(self, name: str, attrs: Mapping[str, Any]) -> tuple[float, bool]:
        """Return the factor to the variable's unit and False, or to a fraction and True."""
        unit, wanted = _unit(attrs), _unit(self.attrs)
        if unit.lower() in ("%", "percent") and not self.is_ours:
            if try_unit(wanted) == try_unit("%"):
                self.warnings.append(
                    f"{name} is in %, and so is {self.name}. As in obsarray, it is a share of the "
                    "value, and not percentage points."
                )
            return 0.01, True
        if unit in ("", wanted):
            return 1.0, False
        ours, theirs = try_unit(wanted or "1"), try_unit(unit)
        if ours is None or theirs is None or ours.dimension != theirs.dimension:
            raise InputError(
                f"it is in {quoted(unit)}, and must be in % or in the unit of {self.name}"
                + (f", {quoted(wanted)}" if wanted else "")
            )
        return theirs.factor / ours.factor, False

    def _matrix(self, parameters: Any) -> Floats:
        count, names = self.dataset.sizes[self.along], _words(parameters)
        if len(names) != 1:
            raise InputError("its form is err_corr_matrix, whose parameter must name one variable")
        if count > limits.MATRIX_RECORDS:
            raise InputError(
                f"a correlation matrix may have {limits.MATRIX_RECORDS:,} records at most, and "
                f"{quoted(names[0])} has {count:,}"
            )
        if (matrix := self._variable(names[0])).shape != (count, count):
            size = " by ".join(map(str, matrix.shape)) or "one value"
            raise InputError(
                f"its matrix {quoted(names[0])} is {size}, and mcunc needs one between the "
                f"{counted(count, 'record')} of {self.along} alone"
            )
        return _correlation_matrix(names[0], matrix.to_numpy().astype(float), self.warnings)

    def _their_form(self, stated: Stated, attrs: Mapping[str, Any]) -> Stated:
        """Return `stated` with the error correlation that obsarray's attributes give."""
        prefixes = [
            key.removesuffix("dim")
            for key, dims in attrs.items()
            if re.fullmatch(r"err_corr_[0-9]+_dim", key) and self.along in _words(dims)
        ]
        if len(prefixes) > 1 or not (prefixes or self._variable(stated.variable).dims):
            raise InputError(f"it must state one form of correlation along {self.along}")
        described = f"{stated.variable} {attrs.get('long_name', '')}"
        if not prefixes and re.search(_SHARED_ERROR, described):
            raise InputError(
                f"it states no correlation along {self.along}, which in obsarray means random, but "
                f'its name says otherwise; give it the attributes err_corr_1_dim = "{self.along}" '
                'and err_corr_1_form = "systematic" or "random"'
            )
        if not prefixes:
            self.warnings.append(
                f"{stated.variable} states no correlation along {self.along}. As in obsarray, it "
                "is taken as random, which makes it small in a total."
            )
        form = (
            " ".join(_words(attrs.get(f"{prefixes[0]}form", ""))).lower() if prefixes else "random"
        )
        if form == "err_corr_matrix":
            return replace(stated, matrix=self._matrix(attrs.get(f"{prefixes[0]}params", "")))
        if form not in _FORMS:
            raise InputError(
                f"its correlation along {self.along} has the form {quoted(form)}, and mcunc takes "
                "random, systematic and err_corr_matrix"
            )
        return replace(stated, component=replace(stated.component, effect=_FORMS[form]))

    def _bins(self, step: str, column: str) -> Floats:
        """Return the number of each record's bin, for bins of the width `step` in `column`."""
        name = migrations.binned_variable(self.dataset, column)
        return np.floor(self._along_records(name) / fields.positive("step", step))

    def with_form(self, stated: Stated, attrs: Mapping[str, Any]) -> Stated:
        """Return `stated` with its error correlation, from mcunc's attributes or obsarray's."""
        kind, _, rest = str(attrs.get("mcunc_effect", "")).partition(" ")
        if kind not in ("per", "decay"):
            return self._their_form(stated, attrs)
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
        text = str(attrs.get("mcunc_distribution", attrs.get("pdf_shape", "gaussian")))
        kind, dof = _DISTRIBUTIONS.get(text.strip().lower()), attrs.get("mcunc_dof")
        if kind is None or (has_matrix and kind != "normal") or (kind == "t" and dof is None):
            matrix = ", with a correlation matrix" if has_matrix else ""
            self.warnings.append(
                f"{name} is {quoted(text)}{matrix}, and is drawn as a normal with the same u."
            )
            kind = "normal"
        elif kind == "rectangular" and not self.is_ours:
            self.warnings.append(
                f"{name} is rectangular, and its values are taken as standard uncertainties, as in "
                "obsarray. punpy draws a tophat with those for half-widths, which is √3 narrower."
            )
        keys = {"distribution": kind, "dof": dof, "u_is_sd": dof is not None and kind == "normal"}
        return keys | {"type": attrs.get("mcunc_type")}

    def _restated_by(self, name: str, attrs: Mapping[str, Any]) -> tuple[str, ...]:
        if "mcunc_restated_by" in attrs or not self.is_ours:
            return (name, *_words(attrs.get("mcunc_restated_by", "")))
        effect = attrs.get("mcunc_effect", attrs.get("err_corr_1_form"))
        merged = f"u_{self.name}_" + re.sub(r"\W+", "_", str(effect))
        return name, merged, f"{self.name}_u", f"{self.name}_u_gum"

    def read(self, name: str) -> Stated:
        attrs = self._variable(name).attrs
        factor, is_relative = self._factor(name, attrs)
        sign = -1 if np.array_equal(attrs.get("mcunc_sign"), -1) else 1
        component = Component(
            str(attrs.get("mcunc_source", name)),
            u=1.0,
            key=str(attrs.get("mcunc_error", "")),
            joint=str(attrs.get("mcunc_joint", "")),
            restated_by=self._restated_by(name, attrs),
        )
        sizes = self._along_records(name)
        if not self.is_ours and (count := int(np.sum(sizes < 0))):
            self.warnings.append(
                f"{name} is negative in {counted(count, 'record')}. As in obsarray, the error has "
                "the opposite sign there; if that marks a gap, give the variable a _FillValue."
            )
        stated = self.with_form(Stated(component, name, sign * factor * sizes, is_relative), attrs)
        keys = self._distribution_keys(name, attrs, has_matrix=stated.matrix is not None)
        return replace(stated, component=replace(stated.component, **keys))


def component_names(dataset: Any, name: str) -> list[str]:
    """Return the names of the variables that hold the components of the variable `name`."""
    return _ComponentReader(dataset, name, []).names()


def correlation_along(
    dataset: Any, name: str, component: str, dim: str, warnings: list[str]
) -> Stated:
    """Return the error correlation that a component of the variable `name` has along `dim`.

    Along a dimension that the component neither has nor names, its error is systematic.
    """
    attrs = dict(dataset.variables[component].attrs)
    attrs |= {
        key.removesuffix(f"_{dim}"): x for key, x in attrs.items() if key.startswith("mcunc_")
    }
    stated = Stated(Component(component, u=1.0), component, np.empty(0))
    named = [word for key, x in attrs.items() if key.endswith("_dim") for word in _words(x)]
    if dim not in (*named, *dataset.variables[component].dims):
        return stated
    line = dataset.isel({other: 0 for other in dataset[name].dims if other != dim})
    return _ComponentReader(line, name, warnings).with_form(stated, attrs)


def components_of(dataset: Any, name: str, warnings: list[str]) -> Iterator[Stated]:
    """Yield the components of the one-dimensional variable `name`, adding to `warnings`."""
    reader, questions = _ComponentReader(dataset, name, warnings), Questions()
    names = reader.names()
    limits.require_few_sources(len(names))
    for component in names:
        with questions.about(f"{name}: component {quoted(component)}"):
            yield reader.read(component)
    questions.ask()
    if reader.is_ours:
        warnings += migrations.merged_source_warnings(dataset, names)
