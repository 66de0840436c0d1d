"""The report as one HTML page that needs nothing else, and as a table in a notebook."""

import base64
import io
import json
from typing import Any

import jinja2

from mcunc.display.document import Table
from mcunc.display.text import printable
from mcunc.io.writing import provenance
from mcunc.propagation.evaluation import Evaluation, plain
from mcunc.report.content import document_of


def _render(name: str, result: Evaluation, **more: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mcunc.display"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.tests["table"] = lambda block: isinstance(block, Table)
    template = environment.get_template(name)
    return printable(
        template.render(document=document_of(result), warnings=result.warnings, **more)
    )


def _figures(result: Evaluation) -> list[dict[str, Any]]:
    from mcunc.display.figures import panels_of, write_figure

    figures = []
    for panel in panels_of(result):
        write_figure([panel], svg := io.BytesIO(), "svg")
        figures.append({"title": panel.title, "svg": base64.b64encode(svg.getvalue()).decode()})
    return figures


def page_html(result: Evaluation) -> str:
    options = {k: v for k, v in plain(getattr(result, "_options", {})).items() if v is not None}
    return _render(
        "page.html",
        result,
        figures=_figures(result),
        about={**result._heading(), **provenance(result)},
        options=json.dumps(options, ensure_ascii=False) if options else "",
    )


def notebook_html(result: Evaluation) -> str:
    return _render("notebook.html", result)
