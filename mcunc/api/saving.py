"""Write a result in the form that a file's suffix asks for."""

from pathlib import Path

from mcunc.base.errors import InputError, listed
from mcunc.base.plain import plain
from mcunc.io import writing
from mcunc.io.scenarios.writing import scenario_text
from mcunc.propagation.evaluation import Evaluation
from mcunc.scenario.scenario import Scenario

SUFFIXES = (".json", ".csv", ".nc", ".html", ".png", ".svg", ".pdf", ".toml")


def check_target(path: Path) -> str:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name must end in {listed(SUFFIXES, 'or')}")
    writing.require_writable(path)
    return path.suffix.lower()


def write(what: Evaluation | Scenario, path: Path) -> None:
    suffix = check_target(path)
    if isinstance(what, Scenario) and suffix != ".toml":
        raise InputError(f"{path}: a scenario is saved as .toml")
    if isinstance(what, Evaluation) and suffix == ".toml":
        what = what.product
    with writing.whole_or_nothing(path) as draft:
        if isinstance(what, Scenario):
            draft.write_text(scenario_text(what, path.parent), encoding="utf-8", errors="replace")
        elif suffix == ".json":
            draft.write_text(writing.json_text(what), encoding="utf-8")
        elif suffix == ".csv":
            writing.write_csv(what, draft)
        elif suffix == ".nc":
            writing.write_netcdf(what, draft)
        elif suffix == ".html":
            from mcunc.display.page import page_html

            about = {**what.heading, **writing.provenance(what)}
            page = page_html(what.document(), what.panels(), about, plain(what.options))
            draft.write_text(page, encoding="utf-8")
        else:
            from mcunc.display.figures import write_figure

            write_figure(list(what.panels()), draft, suffix[1:])
