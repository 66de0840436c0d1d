"""The uncertainty that a data file states for one of its own columns."""

from dataclasses import dataclass

from mcunc.scenario.source import Source

OF_DATA = "\0data"  # in place of a file's content, in the identity of such an error
# In our netCDF files: the components that obsarray has no form for, and how variables' names begin.
OTHER_COMPONENTS, GROUPS = "mcunc_other_unc_comps", "err_group_"


@dataclass(frozen=True, repr=False)
class Component(Source):
    """A source with u = 1, which the signed values of the column `sizes` multiply."""

    sizes: str = ""
    key: str = ""  # components that have the same one are one error
    restated_by: tuple[str, ...] = ()  # columns that give the same uncertainty, or all of it


def sizes_column(column: str, component: str = "") -> str:
    """A name that no scenario can ask for."""
    return f"\0{column}\0{component}"
