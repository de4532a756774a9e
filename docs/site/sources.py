"""What Sphinx reads: the checkout's pages under their own paths, so that one link works there and on the site."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from reading_order import Entry, reading_order

import siqa_nb

_COPIED = ["README.md", "NOTICE", "LICENSE", "CITATION.cff", "docs/*", "nbs/**/*", "record/**/*"]
_IMPORTS = re.compile(r"(?:#\|.*\n|\n|import .*\n|from \S+ import (?:\([^)]*\)|.*)\n)+")


def _for_reading(cell: dict[str, Any]) -> dict[str, Any]:
    """Fold what a first reading can skip."""
    source = "".join(cell["source"]) if cell["cell_type"] == "code" else ""
    if source and _IMPORTS.fullmatch(source + "\n"):
        folded = "the library's imports" if source.startswith("#|") else "the examples' imports"
    elif re.search(r"^@kernel", source, re.MULTILINE):
        folded = "the compiled code"
    elif source and cell["metadata"].get("jupyter", {}).get("source_hidden"):
        folded = "the code"
    else:
        return cell
    prompts = {"code_prompt_show": f"Show {folded}", "code_prompt_hide": f"Hide {folded}"}
    return cell | {"metadata": {"tags": ["hide-input"], "mystnb": prompts}}


def _notebook(content: bytes) -> bytes:
    notebook = json.loads(content)
    kept = (cell for cell in notebook["cells"] if not re.fullmatch(r"#\| *default_exp \S+", "".join(cell["source"])))
    notebook["cells"] = [_for_reading(cell) for cell in kept]
    notebook["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    return json.dumps(notebook).encode()


def _toctree(entries: Iterable[Entry], *options: str) -> str:
    lines = [f"{title} </{path}>" if title else f"/{path}" for title, path in entries]
    return "\n".join(["", "```{toctree}", *options, "", *lines, "```", ""])


def _machinery(pages: Iterable[str]) -> dict[str, str]:
    """A page of contents for each folder, with the pages that the reading order does not name."""
    folders: dict[str, list[Entry]] = {}
    for page in sorted(pages):
        folders.setdefault(Path(page).parent.as_posix(), []).append(Entry("", page))
    return {
        f"machinery/{folder}.md": f"# {folder.removeprefix('nbs/')}\n\n"
        f"The pages of `{folder}/` that are not in the [reading order](/nbs/index.ipynb#the-reading-order). "
        "[Development](/docs/development.md#layers) says what each folder is for.\n" + _toctree(entries, ":titlesonly:")
        for folder, entries in folders.items()
    }


def _reference() -> str:
    sections = []
    for name in siqa_nb.__all__:
        directive = "autoclass" if isinstance(getattr(siqa_nb, name), type) else "autofunction"
        sections.append(f"\n## {name}\n\n```{{eval-rst}}\n.. {directive}:: siqa_nb.{name}\n```\n")
    return "".join(sections)


def _reports(paths: Iterable[str]) -> str:
    runs = [Path(path).parent.name for path in paths if Path(path).match("record/*/index.html")]
    return "\n## The reports\n\n" + "".join(f"- [{run}]({run}/index.html)\n" for run in sorted(runs))


def site_sources(checkout: Path) -> dict[str, bytes]:
    """The content of every source file, by its path."""
    found = {file.relative_to(checkout).as_posix(): file for pattern in _COPIED for file in checkout.glob(pattern)}
    files = {path: file.read_bytes() for path, file in found.items() if file.is_file() and "/." not in path}
    files |= {path: _notebook(content) for path, content in files.items() if path.endswith(".ipynb")}

    parts = reading_order(checkout)
    placed = {"README.md", *(entry.path for entries in parts.values() for entry in entries)}
    machinery = _machinery(path for path in files if path.endswith((".md", ".ipynb")) and path not in placed)
    parts[list(parts)[-1]] += [Entry("", path) for path in machinery]
    sidebar = "".join(_toctree(entries, ":hidden:", f":caption: {part}") for part, entries in parts.items())

    added = {"README.md": sidebar, "docs/reference.md": _reference(), "record/README.md": _reports(files), **machinery}
    return files | {path: files.get(path, b"") + text.encode() for path, text in added.items()}
