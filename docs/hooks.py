"""MkDocs hooks that bring the README, the changelog and the licence into the site.

The Markdown files link to each other by their paths in the repository. In the site they all lie
in one folder, so those links are rewritten.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parent.parent
NAMES_IN_SITE = {"README.md": "index.md", "CHANGELOG.md": "CHANGELOG.md", "LICENSE": "LICENSE.txt"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the files that lie outside docs/."""
    for name, name_in_site in NAMES_IN_SITE.items():
        text = (ROOT / name).read_text(encoding="utf-8")
        files.append(
            File.generated(config, name_in_site, content=text, inclusion=InclusionLevel.INCLUDED)
        )
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Return the page with each link's path in the repository replaced by its path in the site."""
    return re.sub(
        r"\]\((?:\.\./|docs/)?([^)#]+)",
        lambda link: "](" + NAMES_IN_SITE.get(link[1], link[1]),
        markdown,
    )
