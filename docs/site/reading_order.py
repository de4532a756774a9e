"""The book's order, which is written once: as the last section of nbs/index.ipynb."""

import json
import posixpath
import re
from pathlib import Path
from typing import NamedTuple

TOUR = "nbs/index.ipynb"
HEADING = "## The reading order"


class Entry(NamedTuple):
    """A page's name in the sidebar, and its path from the top of the checkout."""

    title: str
    path: str


def markdown_of(notebook: Path) -> str:
    """The prose of a notebook."""
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    return "\n\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def reading_order(checkout: Path) -> dict[str, list[Entry]]:
    """The pages of each part. A `###` heading starts a part, and a list item that starts with a link is a page."""
    _, found, section = markdown_of(checkout / TOUR).partition(HEADING)
    if not found:
        raise SystemExit(f"{TOUR} has no section '{HEADING}', from which the sidebar is made")
    parts = {"Start here": [Entry("The tour", TOUR)]}
    for part in section.split("\n### ")[1:]:
        links = re.findall(r"^(?:-|\d+\.) \[(.+?)\]\((.+?)\)", part, re.MULTILINE)
        parts[part.splitlines()[0]] = [Entry(title, posixpath.normpath(f"nbs/{link}")) for title, link in links]
    return parts
