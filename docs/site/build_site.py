"""`make docs`: build the site from stored outputs. Run it at the top of a checkout, with a number of processes."""

import gc
import shutil
import sys
from pathlib import Path

from links import broken_links
from sources import site_sources
from sphinx.cmd.build import build_main


def _stage(sources: dict[str, bytes], work: Path, site: Path) -> None:
    """Write only what has changed, so that Sphinx reads only that again."""
    folder = work / "source"
    before = {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    # Every page holds the sidebar, which comes from the list of files and from the end of the README.
    if before.keys() != sources.keys() or before["README.md"] != sources["README.md"] or not site.exists():
        before = {}
        for stale in (work, site):
            shutil.rmtree(stale, ignore_errors=True)
    for path, content in sources.items():
        if before.get(path) != content:
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)


def build(checkout: Path, jobs: str = "1") -> int:
    """Build `build/site` in so many processes, and return the exit status."""
    site, work = checkout / "build/site", checkout / "build/site-work"
    _stage(site_sources(checkout), work, site)
    shutil.copytree(work / "source/record", site / "record", dirs_exist_ok=True)
    options = ["--quiet", "--fail-on-warning", "--conf-dir", Path(__file__).parent, "--doctree-dir", work / "read"]
    if status := build_main([*map(str, options), "--jobs", jobs, str(work / "source"), str(site)]):
        # Sphinx warns only of the pages that it reads, so a second run would pass.
        shutil.rmtree(work / "read", ignore_errors=True)
        return status
    shutil.copyfile(site / "README.html", site / "index.html")
    faults = broken_links(site)
    print("\n".join(faults) or f"The site is {site / 'index.html'}")
    return 1 if faults else 0


if __name__ == "__main__":
    gc.set_threshold(200_000)  # at Python's default, a quarter of the build goes to looking for garbage
    sys.exit(build(Path.cwd(), *sys.argv[1:]))
