"""Write a report as a self-contained HTML page, or as HTML for a notebook."""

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
from mcunc.report.document import UNBROKEN, Document, Table, printable
from mcunc.report.style import Panel

_PHONE_CHARACTERS = 40  # that fit across a screen of 360 pixels
# The names of the fields that every printed page repeats.
_IDENTIFIER = re.compile(r"(?i)s[eé]ri|\bs/?n\b|[cz]ertifi|\b(id|no|nr|number)\b")


def _glued(text: object) -> str:
    """Return `text` with no-break spaces where a line must not break, as before a unit."""
    return UNBROKEN.sub("\N{NO-BREAK SPACE}", str(text))


def _is_wide(table: Table) -> bool:
    """Return whether a table is too wide for a phone's screen,
    even if its text wraps between words.
    """

    def width(column: int) -> int:
        cells = {_glued(row[column]) for row in table.rows}
        is_whole = table.align[column] == "r" and len(table.headings) > 3
        pieces = cells if is_whole else re.split("[ \n]", " ".join(cells))
        return max(map(len, [*pieces, *table.headings[column].split(), ""])) + 1

    return sum(map(width, range(len(table.headings)))) > _PHONE_CHARACTERS


def _css_text(text: str) -> str:
    return re.sub(r"[^\w ]", lambda c: f"\\{ord(c[0]):x} ", text)


def _labels(table: Table) -> str:
    """Return a table's column headings as CSS variables, like "--h1:'Source';--h2:'u'".

    On a narrow screen, the style sheet uses them to label each cell.
    """
    return ";".join(f"--h{n}:'{_css_text(text)}'" for n, text in enumerate(table.headings, 1))


def _date() -> str:
    """Return the report's date in UTC: today, or the date
    in the environment variable SOURCE_DATE_EPOCH.
    """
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
    environment.filters["css"] = _css_text
    environment.filters["glued"] = _glued
    # A browser would break "2e-05" at its hyphen.
    environment.tests["unbroken"] = lambda text: len(text) < 33 and re.search(r"\de-\d", text)
    template = environment.get_template(name)
    return printable(template.render(document=document, warnings=document.warnings, **more))


def page_html(
    document: Document,
    panels: Iterable[Panel],
    about: Mapping[str, Any],
    options: Mapping[str, Json],
    fields: Mapping[str, object] | None = None,
) -> str:
    """Return a report as a self-contained HTML page, with each plot in `panels` embedded as SVG.

    `about` (the seed, versions, checksums and scenario) and `options` are printed so that the
    result can be reproduced. `fields` are the laboratory's own entries for the heading, such as the
    instrument and the operator.
    """
    from mcunc.report.drawing import write_figure

    figures = []
    for panel in panels:
        write_figure([panel], svg := io.BytesIO(), "svg")
        encoded = base64.b64encode(svg.getvalue()).decode()
        figures.append({"name": panel.name, "title": panel.title, "svg": encoded})
    fields = {**document.fields, **(fields or {})}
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
        fields=fields,
        identifiers=[
            f"{name}: {text}" for name, text in fields.items() if _IDENTIFIER.search(name)
        ],
        date=_date(),
    )


def notebook_html(document: Document) -> str:
    """Return a report as a fragment of HTML for a notebook, without figures."""
    return _render("notebook.html", document)
