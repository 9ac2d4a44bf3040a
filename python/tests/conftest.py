"""The tests run on the installed package, as a user has it."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "examples"))


@pytest.fixture(autouse=True)
def own_folders(tmp_path_factory, monkeypatch):
    """Each test has a working directory, and must leave no temporary file or lab."""
    temporary, labs = tmp_path_factory.mktemp("tmp"), tmp_path_factory.mktemp("labs")
    labs.chmod(0o700)
    monkeypatch.chdir(tmp_path_factory.mktemp("work"))
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setenv("OPTIQ_LAB_DIR", str(labs))
    monkeypatch.setattr("tempfile.tempdir", None)
    yield
    assert [name for name in os.listdir(temporary) if name.startswith("optiq")] == []
    assert os.listdir(labs) == []
