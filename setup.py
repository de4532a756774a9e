"""Hand setuptools the requirements, which stand where `nbdev-requirements` looks for them."""

import tomllib
from pathlib import Path

from setuptools import setup

project = tomllib.loads(Path(__file__).with_name("pyproject.toml").read_text("utf-8"))
setup(install_requires=project["tool"]["nbdev"]["requirements"])
