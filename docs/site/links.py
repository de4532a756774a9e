"""Check the built pages, among them the record's reports, which Sphinx only copies."""

import os
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    """A page's anchors, the addresses that it links to, and those that it loads."""

    def __init__(self, file: Path) -> None:
        super().__init__()
        self.anchors, self.linked, self.loaded = {""}, set[str](), set[str]()
        self.feed(file.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if value and name == "id":
                self.anchors.add(value)
            elif value and name in ("href", "src"):
                (self.linked if tag == "a" else self.loaded).add(value)


def broken_links(site: Path) -> list[str]:
    """Each link that leads nowhere in `site`, and each script, style or picture that would need the network."""
    site = site.resolve()
    pages = {file: _Page(file) for file in site.rglob("*.html") if "_static" not in file.relative_to(site).parts}
    files, faults = set(site.rglob("*")), []
    for file, page in pages.items():
        for address in sorted(page.linked | page.loaded):
            parts = urlsplit(address)
            if parts.scheme or parts.netloc:
                if parts.netloc and address in page.loaded:
                    faults.append(f"{file.relative_to(site)} loads {address} from the network")
                continue
            target = Path(os.path.normpath(file.parent / unquote(parts.path))) if parts.path else file
            if target not in files or (target in pages and unquote(parts.fragment) not in pages[target].anchors):
                faults.append(f"{file.relative_to(site)} has a broken link to {address}")
    return faults
