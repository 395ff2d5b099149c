"""The public benchmark files, which are other people's and so live outside the checkout."""

import csv
import shlex
from dataclasses import dataclass
from pathlib import Path

import optauction as oa

ROOT = Path(__file__).resolve().parents[1]
DEFAULT_FOLDER = ROOT.parent / "shared" / "data"
HARD = "expected-hard.csv"
_ANSWERS = ("objective_value", "revenue", "core_revenue")


class Absent(Exception):
    """The public files are not there. The message says where they were looked for."""


@dataclass(frozen=True)
class Case:
    folder: Path
    file: str
    options: str = ""
    objective_value: float | None = None
    revenue: float | None = None
    core_revenue: float | None = None

    @property
    def name(self) -> str:
        return f"{self.file} {self.options}".strip()

    def load(self):
        options = {}
        for words in map(shlex.split, f" {self.options}".split(" --")[1:]):
            options[words[0].replace("-", "_")] = words[1] if words[1:] else True
        if not (self.folder / self.file).exists():
            raise Absent(f"{self.file} is not in {self.folder}; name the public files' folder with --data")
        return oa.load(self.folder / self.file, **options)


def cases(folder: Path, table: str = "expected.csv") -> list[Case]:
    """The rows of a table of known answers: a file, its command-line options, its optimum and revenues."""
    index = folder / table
    if not index.is_file():
        raise Absent(f"the public benchmark files are not in {folder}; name their folder with --data")
    with index.open(newline="") as file:
        return [
            Case(
                folder,
                row["file"],
                row["options"],
                *(float(row[key]) if row.get(key) else None for key in _ANSWERS),
            )
            for row in csv.DictReader(file)
        ]
