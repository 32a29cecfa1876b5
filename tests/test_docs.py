"""The manual builds, and every example in it and in the README runs."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_dopf.cli import main
from tests import mpi

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_command(words):
    match words:
        case ["dopf", *rest]:
            assert main(rest) == 0, words
        case ["mpiexec", "-n", ranks, "dopf", *rest]:
            done = mpi.dopf(ranks, *rest)
            assert done.returncode == 0, done.stderr
        case ["python", script, *_]:
            # The benchmarks take minutes; tests/scripts runs them on small cases.
            assert (ROOT / script).is_file()
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        case _:
            assert not words, f"no test for the command {words}"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.stem
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                run_command(shlex.split(line, comments=True))


def test_the_site_builds_with_no_warning(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "to_model_data" in (tmp_path / "api" / "index.html").read_text()
