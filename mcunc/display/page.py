"""The report as one HTML page that needs nothing else, and as a table in a notebook."""

import base64
import io
import json
from collections.abc import Iterable, Mapping

import jinja2

from mcunc.base.plain import Json
from mcunc.display.document import Document, Table
from mcunc.display.style import Panel
from mcunc.display.text import printable


def _render(name: str, document: Document, **more: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mcunc.display"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.tests["table"] = lambda block: isinstance(block, Table)
    template = environment.get_template(name)
    return printable(template.render(document=document, warnings=document.warnings, **more))


def page_html(
    document: Document,
    panels: Iterable[Panel],
    about: Mapping[str, object],
    options: Mapping[str, Json],
) -> str:
    """`about` and `options` are what it takes to reproduce the result."""
    from mcunc.display.figures import write_figure

    figures = []
    for panel in panels:
        write_figure([panel], svg := io.BytesIO(), "svg")
        figures.append({"title": panel.title, "svg": base64.b64encode(svg.getvalue()).decode()})
    given = {key: value for key, value in options.items() if value is not None}
    shown = json.dumps(given, ensure_ascii=False) if given else ""
    return _render("page.html", document, figures=figures, about=about, options=shown)


def notebook_html(document: Document) -> str:
    return _render("notebook.html", document)
