"""The report as one HTML page that needs nothing else, and as a table in a notebook."""

import base64
import io
import json
import os
import re
import time
from collections.abc import Iterable, Mapping
from typing import Any

import jinja2

from mcunc.base.fields import whole
from mcunc.base.plain import Json
from mcunc.report.document import Document, Table, printable
from mcunc.report.style import Panel

_PHONE_CHARACTERS = 40  # of a table's type, across 360 pixels


def _is_wide(table: Table) -> bool:
    """Return True if the table is too wide for a phone, even when its words wrap.

    Numbers wrap too, in a table of at most three columns.
    """

    def width(column: int) -> int:
        cells = {row[column] for row in table.rows}
        is_whole = table.align[column] == "r" and len(table.headings) > 3
        pieces = cells if is_whole else " ".join(cells).split()
        return max(map(len, [*pieces, *table.headings[column].split(), ""])) + 1

    return sum(map(width, range(len(table.headings)))) > _PHONE_CHARACTERS


def _labels(table: Table) -> str:
    """Return the headings as CSS strings, which a phone shows above each table cell."""
    escaped = (re.sub(r"[^\w ]", lambda c: f"\\{ord(c[0]):x} ", text) for text in table.headings)
    return ";".join(f"--h{n}:'{text}'" for n, text in enumerate(escaped, 1))


def _date() -> str:
    """Return today's date in UTC, or that of SOURCE_DATE_EPOCH, which makes a report repeatable."""
    epoch = os.environ.get("SOURCE_DATE_EPOCH")
    seconds = whole("SOURCE_DATE_EPOCH", epoch, 0, 10**11) if epoch else time.time()
    return time.strftime("%Y-%m-%d", time.gmtime(seconds))


def _render(name: str, document: Document, **more: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mcunc.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["wide"], environment.filters["labels"] = _is_wide, _labels
    template = environment.get_template(name)
    return printable(template.render(document=document, warnings=document.warnings, **more))


def page_html(
    document: Document,
    panels: Iterable[Panel],
    about: Mapping[str, Any],
    options: Mapping[str, Json],
    fields: Mapping[str, object] | None = None,
) -> str:
    """Return a report as a self-contained HTML page, with each panel as an SVG figure.

    `about` (the provenance) and `options` are printed so that the result can be reproduced.
    `fields` are the laboratory's own, such as the instrument and the operator.
    """
    from mcunc.report.drawing import write_figure

    figures = []
    for panel in panels:
        write_figure([panel], svg := io.BytesIO(), "svg")
        figures.append({"title": panel.title, "svg": base64.b64encode(svg.getvalue()).decode()})
    given = {key: value for key, value in options.items() if value is not None}
    shown = json.dumps(given, ensure_ascii=False) if given else ""
    blocks = *document.lead, *document.body, *document.details, *document.appendix
    columns = max((len(block.headings) for block in blocks if isinstance(block, Table)), default=0)
    return _render(
        "page.html",
        document,
        figures=figures,
        about=about,
        checksums={**document.checksums, **about["checksums"]},
        method=document.method or about.get("method", "").splitlines(),  # A Dataset has the text.
        options=shown,
        columns=columns,
        fields=fields or {},
        date=_date(),
    )


def notebook_html(document: Document) -> str:
    """Return a report as a fragment of HTML for a notebook, without figures."""
    return _render("notebook.html", document)
