"""The files in which `solve` can write its result: a table, a workbook, JSON and a web page."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from optauction.cli.inputs import Inputs
from optauction.errors import InputError

if TYPE_CHECKING:
    from optauction.mechanism.bidders import Auction
    from optauction.mechanism.outcome import Outcome


def check_formats(csv: Path | None, output: Path | None, report: Path | None) -> None:
    """Refuse now what could not be written after the solve."""
    if output is not None and output.suffix.lower() not in (".xlsx", ".csv", ".json"):
        raise InputError(f"the output {output} has no known suffix; end it in .xlsx, .csv or .json")
    if report is not None and report.suffix.lower() not in (".html", ".htm", ""):
        raise InputError(f"the report {report} would be a web page; end its name in .html")
    if any(path is not None and is_workbook(path) for path in (csv, output)):
        from optauction.analysis.reports.workbook import check_available

        check_available()


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def write_results(
    auction: "Auction",
    outcome: "Outcome",
    inputs: Inputs,
    csv: Path | None,
    output: Path | None,
    report: Path | None,
) -> None:
    from optauction.formats.tables.outcome_table import outcome_csv
    from optauction.formats.writing import write_whole

    if report is not None:
        from optauction.analysis.reports.page import report_page

        names = list(dict.fromkeys(path.name for path in (inputs.file, *inputs.paths)))
        page = report_page(auction, outcome, names, _given(inputs), inputs.unused_columns, inputs.in_metres)
        write_whole(report, page, inputs.paths)
    for path in filter(None, (csv, output)):
        content: str | bytes
        if is_workbook(path):
            from optauction.analysis.reports.workbook import outcome_workbook

            content = outcome_workbook(auction, outcome, inputs.unused_columns)
        elif path is output and path.suffix.lower() == ".json":
            content = json.dumps(outcome.to_dict(), indent=2) + "\n"
        else:
            content = outcome_csv(outcome)
        write_whole(path, content, inputs.paths)


def _given(inputs: Inputs) -> dict[str, str]:
    """The input options. A file goes by its name alone, since the page is sent on."""
    names = {str(path): path.name for path in inputs.paths}
    given = {}
    for name, value in inputs.options.items():
        if value:
            text = ", ".join(value) if isinstance(value, list) else "yes" if value is True else value
            given[f"--{name.replace('_', '-')}"] = names.get(str(Path(text)), text)
    return given
