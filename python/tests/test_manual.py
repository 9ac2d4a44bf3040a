"""The code in the manual runs as it is written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    return "".join(block for block in found if "pip install" not in block)


def run(*command):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_tutorial_ends_in_its_plot():
    printed = run(
        "sh", "-e", "-c", "trap 'optiq lab down' EXIT\n" + blocks("docs/tutorial.md", "sh")
    )
    assert "3 received" in printed and "verdict" in printed
    run(sys.executable, "-c", blocks("docs/tutorial.md", "python"))
    assert "</svg>" in Path("all_reduce.svg").read_text()


@pytest.mark.parametrize(("page", "words"), [("docs/python.md", "150 150"), ("README.md", "delay")])
def test_the_pages_python(page, words):
    assert words in run(sys.executable, "-c", blocks(page, "python"))
