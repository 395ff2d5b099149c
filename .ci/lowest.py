"""Prints each dependency of pyproject.toml and of its extras for users, pinned to its declared minimum."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for_users = [
    requirements
    for extra, requirements in project["optional-dependencies"].items()
    if extra not in ("test", "docs", "lint")
]
for requirements in (project["dependencies"], *for_users):
    for requirement in requirements:
        print(requirement.replace(">=", "==", 1))
