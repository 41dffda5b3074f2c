"""MkDocs hooks that fill the manual's two generated pages: the commands and the changelog."""

import re
import subprocess
import sys
from pathlib import Path

from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]


def _command_reference() -> str:
    """Return the help of every command as Markdown, which Typer writes."""
    command = [sys.executable, "-m", "typer", "napari_deshadow.cli", "utils", "docs"]
    text = subprocess.check_output([*command, "--name", "deshadow"], encoding="utf-8")
    # The page has its own title. The overview before the first command would only repeat the rest.
    text = text[text.index("## `deshadow ") :]
    return re.sub(r"^## `(.*)`", r"## \1", text, flags=re.MULTILINE)


def _changelog() -> str:
    """Return the changelog, with its links made relative to the manual's folder."""
    return (ROOT / "CHANGELOG.md").read_text("utf-8").replace("](docs/", "](")


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Add the generated text to the page that it belongs to."""
    if page.file.src_uri == "commands.md":
        return markdown + _command_reference()
    if page.file.src_uri == "changelog.md":
        return _changelog()
    return markdown
