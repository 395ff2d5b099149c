"""MkDocs hooks, which let the pages stay plain Markdown that also reads well in a clone."""

import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import optauction

ROOT = Path(__file__).parents[1]
CHOICES = re.compile(r"(?<=\w : )\{(.*?)\}")
DOCSTRINGS_MARK = "<!-- The site lists the docstrings here. -->"
# Users meet these classes as results, and never need to import them.
RESULT_CLASSES = (
    "optauction.analysis.auditing.report.AuditReport",
    "optauction.analysis.auditing.report.Performance",
    "optauction.analysis.auditing.report.Violation",
    "optauction.analysis.derivation.result.DerivedAuction",
    "optauction.analysis.review.checking.report.CheckReport",
    "optauction.analysis.review.checking.report.Finding",
    "optauction.analysis.review.explaining.explanation.Cause",
    "optauction.analysis.review.explaining.explanation.Explanation",
    "optauction.analysis.simulation.result.Estimate",
    "optauction.analysis.simulation.result.Simulation",
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Copy the notebooks and examples into the site, since the pages link to them."""
    for path in sorted(ROOT.glob("models/*/*.*")):
        if path.is_file():
            files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Point links at those copies, and list every public name for mkdocstrings."""
    markdown = re.sub(r"\]\(((?:\.\./)*)\.\./models/", r"](\1models/", markdown)
    names = sorted(set(optauction.__all__) - {"__version__"}, key=lambda name: (name[0].isupper(), name))
    targets = [*(f"optauction.{name}" for name in names), *RESULT_CLASSES]
    return markdown.replace(DOCSTRINGS_MARK, "\n\n".join(f"::: {target}" for target in targets))


class ChoicesHaveNoDefault(griffe.Extension):
    """Keep griffe from calling the first of a docstring's choices, as in {"a", "b"}, the default."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is not None:
            obj.docstring.value = CHOICES.sub(
                lambda found: found[1].replace(", ", " or "), obj.docstring.value
            )
