"""Fixtures that several test files share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from PIL import Image

from siqa_nb.cli.main import main
from siqa_nb.data.demo import DemoSize, build_demo
from siqa_nb.media.samples import motorcycle

CHECKOUT = Path(__file__).parent.parent
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# These files train networks or start programs. Begun last, one of them would leave the other cores idle.
SLOW = {"command", "compare", "databases", "devices", "jobs", "packaging", "protocols", "siqa_lite", "training"}


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in SLOW)


@pytest.fixture(scope="session")
def data():
    folder = (CHECKOUT / os.environ.get("SIQA_TEST_DATA", "../shared/data")).resolve()
    if not folder.is_dir():
        pytest.skip("the reference data is absent; set SIQA_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def pair():
    return motorcycle()


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    return build_demo(DemoSize(scenes=4, shape=(168, 192), symmetric=3, asymmetric=1), tmp_path_factory.mktemp("demo"))


@pytest.fixture
def save(tmp_path):
    def save_picture(name, pixels, **options):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(np.asarray(pixels).astype(np.uint8)).save(tmp_path / name, **options)
        return tmp_path / name

    return save_picture


@pytest.fixture
def siqa_command(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def papermill():
    def run(folder, *parameters):
        command = [sys.executable, "-m", "papermill", CHECKOUT / "nbs/tables.ipynb", "out.ipynb", "--log-output"]
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = {**os.environ, "PATH": path}
        return subprocess.run(
            [*command, *map(str, parameters)], cwd=folder, env=environment, capture_output=True, text=True
        )

    return run
