"""The uncertainty that a data file states for one of its own columns."""

from dataclasses import dataclass

from mcunc.scenario.source import Source

OF_DATA = "\0data"  # in place of a file's content, in the identity of such an error
# In our netCDF files: the components that obsarray has no form for, and how variables' names begin.
OTHER_COMPONENTS, GROUPS = "mcunc_other_unc_comps", "err_group_"
_ROWS = "\0\0rows"


@dataclass(frozen=True)
class Component(Source):
    """A source with u = 1, which the signed values of the column `sizes` multiply."""

    sizes: str = ""
    key: str = ""  # components that have the same one are one error
    joint: str = ""  # parts of one term in the degrees of freedom have the same
    restated_by: tuple[str, ...] = ()  # columns that give the same uncertainty, or all of it


def sizes_column(column: str, component: str = "") -> str:
    """A name that no scenario can ask for."""
    return f"\0{column}\0{component}"


def rows_column(column: str, component: str) -> str:
    """Of each record's row in the component's correlation matrix."""
    return _ROWS + sizes_column(column, component)


def column_of_rows(name: str) -> str | None:
    """The column whose matrix rows these are, if they are such."""
    return name.removeprefix(_ROWS).split("\0")[1] if name.startswith(_ROWS) else None
