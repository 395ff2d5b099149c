"""The package builds from any clone, and installs and works where numba does not."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
OPTIONAL = [text for extra in EXTRAS.keys() - {"test", "docs", "lint"} for text in EXTRAS[extra]]
DECLARED = {each.name: each for each in map(Requirement, PROJECT["dependencies"] + OPTIONAL)}


def test_no_file_of_the_package_is_a_symbolic_link():
    """A clone without them would hold, and ship, a one-line path in its place."""
    assert not [path for path in (ROOT / "optauction").rglob("*") if path.is_symlink()]


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_wheel"),
    [
        ("linux", "x86_64", "3.11", True),
        ("linux", "aarch64", "3.13", True),
        ("darwin", "arm64", "3.12", True),
        ("win32", "AMD64", "3.12", True),
        ("darwin", "x86_64", "3.12", False),
        ("win32", "ARM64", "3.12", False),
        ("linux", "ppc64le", "3.12", False),
        ("linux", "x86_64", "3.99", False),
    ],
)
def test_numba_is_required_only_where_it_has_a_wheel(system, machine, python, has_wheel):
    place = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert DECLARED["numba"].marker.evaluate(place) == has_wheel


def test_every_mechanism_works_without_numba(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('not for this machine')")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [tmp_path, ROOT]))}
    command = [sys.executable, "-P", ROOT / "tests" / "installed.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "interference core proved" in done.stdout


def test_the_lowest_versions_pin_every_dependency():
    printed = subprocess.check_output([sys.executable, ROOT / ".ci" / "lowest.py"], text=True)
    pins = {pin.name: str(pin.specifier) for pin in map(Requirement, printed.splitlines())}
    assert pins == {name: f"=={min(each.specifier, key=str).version}" for name, each in DECLARED.items()}


def test_the_manual_names_the_licence_of_every_dependency():
    named = re.findall(r"`([\w-]+)`", (ROOT / "docs" / "dependencies.md").read_text())
    assert DECLARED.keys() <= set(named)
