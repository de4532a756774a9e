"""Print what `make test-floors` installs: the tests' tools and, given "yes", each requirement pinned to its floor."""

import sys
from configparser import ConfigParser
from pathlib import Path

TOOLS = "papermill ipykernel pytest pytest-xdist hypothesis playwright efficientnet_lite_pytorch"


def floors():
    settings = ConfigParser(default_section="none")
    settings.read(Path(__file__).parent.parent / "settings.ini", encoding="utf-8")
    lists = [settings["DEFAULT"]["requirements"], settings["extras"]["heic"], settings["extras"]["cluster"]]
    return " ".join(lists).replace(">=", "==").replace("[distributed]", "").split()


if __name__ == "__main__":
    print(TOOLS, *(floors() if sys.argv[1] == "yes" else []))
