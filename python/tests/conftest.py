import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also test PyTorch, JAX and Dask")


def pytest_ignore_collect(collection_path, config):
    if collection_path.name == "integrations" and not config.getoption("--all"):
        return True
    return None


@pytest.fixture
def command():
    """Runs the chebgrad command of this package, and returns its JSON."""

    def run(*arguments):
        line = [sys.executable, "-m", "chebgrad", *map(str, arguments), "--json"]
        done = subprocess.run(line, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def data():
    def find(name):
        path = Path(os.environ.get("CHEBGRAD_DATA", ROOT.parent / "shared/data")) / name
        if not path.exists():
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"no data at {path}")
        return path

    return find
