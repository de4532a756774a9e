"""Every module and exported name of a release imports from where it was, and we use none of the old paths."""

import importlib
import json
import re
import subprocess
import sys
from pathlib import Path

from siqa_nb.moved import MOVED_MODULES, MOVED_NAMES

CHECKOUT = Path(__file__).parent.parent


def test_every_released_name_imports():
    files = sorted(CHECKOUT.glob("tests/released/names-*.json"))
    released = [(module, names) for file in files for module, names in json.loads(file.read_text()).items()]
    assert len(released) > 200
    for module, names in released:
        assert set(names.split()) <= set(getattr(found := importlib.import_module(module), "__all__", [])), module
        assert [name for name in names.split() if not hasattr(found, name)] == [], module


def test_an_old_path_gives_the_very_thing_at_the_new_one():
    for old, new in MOVED_MODULES.items():
        assert importlib.import_module(old) is importlib.import_module(new)
    for paths in MOVED_NAMES.items():
        old, new = (
            getattr(importlib.import_module(path.rpartition(".")[0]), path.rpartition(".")[2]) for path in paths
        )
        assert old is new


def test_an_old_path_works_as_a_programs_first_import():
    forms = [
        "from siqa_nb.media.boxes import find_boxes",
        "from siqa_nb.core import digests",
        "import siqa_nb.media.tiff",
    ]
    subprocess.run([sys.executable, "-c", "\n".join([*forms, "siqa_nb.media.tiff.read_tiff"])], check=True)


def test_the_project_uses_no_old_path():
    files = [
        file
        for pattern in ("nbs/**/*.ipynb", "tests/**/*.py", "docs/**/*.*", "*.md")
        for file in CHECKOUT.glob(pattern)
    ]
    texts = [
        file.read_text(errors="replace")
        for file in [*files, CHECKOUT / "Makefile"]
        if file.stem not in ("moved", "test_old_paths")
    ]
    text, used = "\n".join(texts).replace('\\n",\n    "', "\n"), set()
    for module, names in re.findall(r"from (siqa_nb[\w.]*) import (\([^)]*\)|[\w, ]+)", text):
        used |= {f"{module}.{name}" for name in re.findall(r"\w+", names)}
    used |= {*re.findall(r"siqa_nb\.\w+\.\w+", text)}
    assert len(used) > 500 and not used & {*MOVED_MODULES, *MOVED_NAMES}
